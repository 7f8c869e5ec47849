"""Simulated regressions whose intercept has a chosen t-statistic."""

from dataclasses import dataclass

import numpy as np


def regression(n, p, t, seed=0):
    """Uncentred, correlated covariates. The intercept's SE is 1 and its estimate is `t`."""
    rng = np.random.default_rng([seed, n, p])
    x = 2 + 0.8 * rng.normal(size=(n, 1)) + 0.6 * rng.normal(size=(n, p))
    design, noise = np.column_stack([np.ones(n), x]), rng.normal(size=n)
    fit, rss = np.linalg.lstsq(design, noise)[:2]
    se = np.sqrt(rss[0] / (n - p - 1) * np.linalg.inv(design.T @ design)[0, 0])
    return (noise - fit[0] + x @ rng.normal(size=p)) / se + t, x


@dataclass(frozen=True)
class Case:
    n: int
    p: int
    t: float
    tau: float
    pi_null: float
    pi_zero: float = 0.0

    def data(self):
        return regression(self.n, self.p, self.t)

    @property
    def prior(self):
        return {"tau": self.tau, "pi_null": self.pi_null, "pi_zero": self.pi_zero}


CASES = [
    Case(6, 0, 0.8, 2, 0.5),
    Case(6, 0, -1.5, 10, 0.05, 0.02),
    Case(6, 2, 1.0, 3, 0.7),
    Case(6, 2, 2.0, 1, 0.95, 0.5),
    Case(12, 2, 4.0, 0.5, 0.5),
    Case(25, 20, 1.0, 2, 0.7),
    Case(60, 2, -0.5, 100, 0.05),
    Case(60, 2, 2.5, 30, 0.95, 0.9),
    Case(200, 20, 1.5, 3, 0.95, 0.3),
    Case(300, 2, 0.3, 0.01, 0.3),
    Case(600, 2, 4.0, 4, 0.5, 0.25),
    Case(600, 2, 7.5, 4, 0.5),
    Case(5000, 0, -7.5, 4, 0.5),
    Case(5000, 20, 1.0, 3, 0.05),
]
