"""The many series, or the published estimates, of a scan."""
