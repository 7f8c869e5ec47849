"""The example data sets; SOURCES.md gives their credit."""
