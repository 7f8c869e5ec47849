"""Conjugate regression, exactly."""
