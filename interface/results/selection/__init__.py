"""The result of variable selection."""
