"""Sums over all subsets of a regression's columns."""
