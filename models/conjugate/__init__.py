"""The samplers of conjugate regression."""
