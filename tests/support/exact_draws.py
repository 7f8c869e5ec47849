"""Independent draws from a regression under Jeffreys's prior, by a route that postodds lacks."""

import numpy as np
from scipy import stats

import postodds as po

PIMA = po.load_example("pima")[:40]
TERMS = ["npreg", "bp", "age"]
QUESTION = po.Regression("glu", PIMA, x=TERMS)
X, Y = np.column_stack([np.ones(len(PIMA)), PIMA[TERMS]]), PIMA.glu.to_numpy(float)


def from_normals(normals, x=X, y=Y):
    """The last of the normals gives sigma, and the others beta."""
    estimate, rss = np.linalg.lstsq(x, y)[:2]
    scores = np.linspace(-7, 7, 1401)
    squares = stats.chi2(len(y) - x.shape[1]).isf(stats.norm.sf(scores))
    sigma = np.sqrt(rss / np.interp(normals[..., -1], scores, squares))
    root = np.linalg.inv(np.linalg.qr(x, "r"))
    return {"beta": estimate + sigma[..., None] * normals[..., :-1] @ root.T, "sigma": sigma}


def exact_draws(seed=0, n_draws=3000, x=X, y=Y):
    normals = np.random.default_rng(seed).normal(size=(4, n_draws, x.shape[1] + 1))
    return from_normals(normals, x, y)


def arrays(tree):
    return {name: values.to_numpy().copy() for name, values in tree.posterior.data_vars.items()}


def with_moments_of(original, values):
    return original.mean() + original.std() * (values - values.mean()) / values.std()


def to_digits(values, digits):
    return np.char.mod(f"%.{digits}g", values).astype(float)
