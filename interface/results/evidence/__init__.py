"""Marginal likelihoods, alone and compared."""
