"""Outlying rows, and whether they decide a sign test."""
