"""Matching people, markers and alleles between files."""
