"""Variable selection, by enumeration."""
