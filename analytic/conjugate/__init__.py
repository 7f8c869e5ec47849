"""The exact answer to a regression under a conjugate or semi-conjugate prior.

`posterior.py` has the posterior, and `conditionals.py` serves the check of a sampler.
"""
