"""The exact answer to variable selection under a g-prior, by enumerating every model.

Start at `posterior.py`. `projection.py` removes the columns with flat priors, `enumeration.py` sums
over the models, and `model_average.py` turns a sample of them into whole distributions. `rank.py`
checks the columns. `conditionals.py` and `neighbours.py` serve the check of a sampler.
"""
