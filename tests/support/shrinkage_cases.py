"""Ridge and spike-and-slab on real data, on more columns than rows, and on correlated ones."""

import numpy as np

import postodds as po


def pose(case, kind, pima):
    if case == "pima":
        prior = kind(effect_prior=(4, 10), residual_prior=(4, 400))
        return po.Regression(
            "glu ~ npreg + bp + skin + bmi + ped + age", pima, prior=prior, standardize=True
        )
    rng = np.random.default_rng(0)
    n, m, shared = {"wide": (6, 8, 0), "correlated": (60, 6, 3)}[case]
    x = rng.normal(size=(n, m)) + shared * rng.normal(size=(n, 1))
    return po.Regression(x[:, 0] - x[:, 1] / 2 + rng.normal(size=n), x, prior=kind())
