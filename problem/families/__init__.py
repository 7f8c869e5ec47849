"""For each model family, its priors and its problem.

A "problem" is all that defines a posterior: the checked data, and a prior with its defaults filled
in. To "pose" one is to build it from a user's arguments. The exact answer and the samplers both
start from it, and serve to check each other, so it does none of their algebra.
"""
