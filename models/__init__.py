"""Sampled answers: PyMC models, Gibbs kernels and the chain driver. Internal."""

__all__: list[str] = []
