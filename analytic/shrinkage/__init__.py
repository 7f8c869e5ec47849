"""The exact answers to ridge and spike-and-slab regression.

    y = Z (flat coefficients) + X b + N(0, sigma^2 I)
    b_j ~ N(0, sigma_b^2) with probability pi, and else b_j = 0

Z's coefficients have flat priors, and the entries of b are called the effects. Ridge has pi = 1.
Given the ratio of the two variances, and which effects are in, all else has a closed form. So both
answers are one quadrature over that ratio (`variance_ratio.py`). At each of its nodes, `ridge.py`
needs only an SVD, and `spike_slab.py` sums over all models.
"""
