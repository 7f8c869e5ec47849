"""The samplers of variable selection."""
