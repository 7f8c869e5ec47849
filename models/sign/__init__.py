"""The samplers of the sign test."""
