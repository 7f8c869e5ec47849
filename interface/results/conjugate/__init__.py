"""The result of a conjugate regression."""
