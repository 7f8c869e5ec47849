"""Comparisons of whole distributions. They can show a difference, and ask for no longer run."""
