"""Random regressions, for the calibration of linear models.

A flat intercept and 1 / sigma^2 can't be drawn from. They are the invariant priors for shifts
and changes of scale, so where the rest of the prior scales with sigma, fixing the intercept and
sigma leaves the ranks exactly uniform.
"""

from typing import Any

import numpy as np

from postodds.problem.arrays import Floats
from postodds.problem.design.design import Design, numeric_design
from postodds.validation.families.family import Rng, Truth

ROWS, COLUMNS = 15, 4
RESIDUAL_PRIOR = (6.0, 1.5)


def correlated_columns(rng: Rng, n: int, p: int, correlation: float) -> Floats:
    shared, own = rng.normal(size=(n, 1)), rng.normal(size=(n, p))
    return np.asarray(np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own)


def design_of(x: Floats, y: Floats) -> Design:
    return numeric_design("y", y, [f"x{j + 1}" for j in range(x.shape[1])], x)


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def any_of(rng: Rng, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def random_design(
    rng: Rng, columns: tuple[int, int], plain: bool, one_scale: bool = False
) -> Design:
    """Uncentred, correlated columns in any units; effects from nil to clear; errors normal or t.

    With `one_scale` the columns share their units, and may outnumber the rows.
    """
    p, decades = int(rng.integers(*columns, endpoint=True)), 0.3 if plain else 3
    n = round(log_uniform(rng, 8 if one_scale and not plain else p + 6, 120 if plain else 1000))
    x = correlated_columns(rng, n, p, rng.uniform(0, 0.6 if plain else 0.9)) + rng.normal(size=p)
    t = rng.normal(0, 3, p + 1) * (rng.random(p + 1) < 0.6)
    noise = rng.standard_t(any_of(rng, 4, 1000, 1000), n)
    y = (t[0] + x @ t[1:]) / np.sqrt(n) + noise
    units = 10 ** rng.uniform(-decades, decades, p + 2)
    return design_of(x * (units[1] if one_scale else units[2:]), y * units[0])


def wide_design(rng: Rng, n: int, p: int, effects: int) -> Design:
    """Each column is correlated with its neighbour, and a few explain about half the variance."""
    noise, beta = rng.normal(size=(n, p + 1)), np.zeros(p)
    x = noise[:, 1:] + rng.uniform(0, 1) * noise[:, :-1]
    beta[rng.choice(p, effects, replace=False)] = rng.normal(size=effects) / np.sqrt(effects)
    return design_of(x, x @ beta + rng.normal(size=n))


def prior_sd_draw(rng: Rng, v: float, s: float) -> float:
    return float(np.sqrt(v * s / rng.chisquare(v)))


def simulated_columns(rng: Rng, rows: int = ROWS) -> Floats:
    return 1 + correlated_columns(rng, rows, COLUMNS, 0.6)


def simulated_design(rng: Rng, x: Floats, truth: Truth) -> Design:
    return design_of(x, rng.normal(truth["beta"][0] + x @ truth["beta"][1:], truth["sigma"]))


def g_prior_draw(rng: Rng, x: Floats, g: float, sigma: float) -> Floats:
    """Least squares on pure noise has the covariance (X'X)^-1."""
    return np.asarray(np.sqrt(g) * sigma * np.linalg.lstsq(x, rng.normal(size=len(x)))[0])
