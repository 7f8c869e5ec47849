"""Drawing parameters from a prior and data from them, written apart from every sampler.

A flat intercept and 1 / sigma^2 can't be drawn from. They are the invariant priors for shifts
and changes of scale, so where the rest of the prior scales with sigma, fixing the intercept and
sigma leaves the ranks exactly uniform. In the sign test tau doesn't, and n must be large.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from postodds.models._families import Problem
from postodds.problem._arrays import Floats
from postodds.problem._conjugate import Jeffreys, SemiConjugate, Zellner, pose_conjugate
from postodds.problem._design import Design
from postodds.problem._selection import model_space, pose_selection
from postodds.problem._shrinkage import pose_shrinkage
from postodds.problem._shrinkage_priors import Hyper, Ridge, SpikeSlab
from postodds.problem._sign import SignPrior, SignProblem
from postodds.validation._calibration._cases import Rng, correlated_columns, design_of

type Truth = dict[str, Any]
type Simulation = tuple[Problem, Truth]

ROWS, COLUMNS = 15, 4
RIDGE = Hyper(v=6.0, s=1.5, v_b=5.0, s_b=0.4, pi=1.0, a=0.0, b=0.0)
SPIKE_SLAB = RIDGE._replace(pi=0.4, a=2.0, b=3.0)
_SIGN_ROWS = 2000


def shrinkage_draw(rng: Rng, h: Hyper) -> Truth:
    sigma, sigma_b = _sd(rng, h.v, h.s), _sd(rng, h.v_b, h.s_b)
    pi = rng.beta(h.a, h.b) if h.a else h.pi
    included = rng.random(COLUMNS) < pi
    truth = {"beta": included * rng.normal(0, sigma_b, COLUMNS), "sigma": sigma, "sigma_b": sigma_b}
    return truth | ({} if h.is_ridge else {"pi": pi, "included": included})


def _sd(rng: Rng, v: float, s: float) -> float:
    return float(np.sqrt(v * s / rng.chisquare(v)))


def _columns(rng: Rng, rows: int = ROWS) -> Floats:
    return 1 + correlated_columns(rng, rows, COLUMNS, 0.6)


def _observed(rng: Rng, x: Floats, truth: Truth) -> Design:
    return design_of(x, rng.normal(truth["beta"][0] + x @ truth["beta"][1:], truth["sigma"]))


def _g_prior_draw(rng: Rng, x: Floats, g: float, sigma: float) -> Floats:
    """Least squares on pure noise has the covariance (X'X)^-1."""
    return np.asarray(np.sqrt(g) * sigma * np.linalg.lstsq(x, rng.normal(size=len(x)))[0])


def _sign(rng: Rng) -> Simulation:
    prior, x = SignPrior(tau=0.06, pi_null=0.7, pi_zero=0.2), _columns(rng, _SIGN_ROWS)
    alpha = rng.choice([-1, 0, 1], p=prior.weights) * abs(rng.normal(0, prior.tau))
    truth = {"beta": np.append(alpha, np.ones(COLUMNS)), "sigma": 1.0, "null": alpha <= 0}
    return SignProblem(_observed(rng, x, truth), prior), truth


def _conjugate(name: str, rng: Rng) -> Simulation:
    x, residual = _columns(rng), (RIDGE.v, RIDGE.s)
    sigma, prior = (
        _sd(rng, *residual),
        {
            "jeffreys": Jeffreys(),
            "semi-conjugate": SemiConjugate(mean=0.5, sd=0.7, residual_prior=residual),
            "zellner": Zellner(g=5, residual_prior=residual),
        }[name],
    )
    beta = rng.normal(0.5, 0.7, COLUMNS + 1)
    if name == "zellner":
        beta = _g_prior_draw(rng, np.column_stack([np.ones(ROWS), x]), 5, sigma)
    truth = {"beta": beta, "sigma": sigma}
    return pose_conjugate(_observed(rng, x, truth), prior), truth  # type: ignore[arg-type]


def _selection(name: str, rng: Rng) -> Simulation:
    x, beta = _columns(rng), np.zeros(COLUMNS + 1)
    g = {"g": ROWS, "hyper-g": rng.random() ** -2 - 1, "zellner-siow": ROWS / rng.chisquare(1)}[
        name
    ]
    included = rng.random(COLUMNS) < rng.beta(2, 3)
    beta[1:][included] = _g_prior_draw(rng, (x - x.mean(axis=0))[:, included], g, 1.0)
    truth = {"beta": beta, "sigma": 1.0, "included": included} | ({} if name == "g" else {"g": g})
    design = _observed(rng, x, truth)
    space = model_space(design, None, None, (2, 3), None, (), True)
    return pose_selection(design, name, None, space), truth


def _shrinkage(h: Hyper, rng: Rng) -> Simulation:
    truth = shrinkage_draw(rng, h)
    truth["beta"] = np.append(0, truth["beta"])
    variances: Any = {"residual_prior": (h.v, h.s), "effect_prior": (h.v_b, h.s_b)}
    prior = Ridge(**variances) if h.is_ridge else SpikeSlab(pi_prior=(h.a, h.b), **variances)
    return pose_shrinkage(_observed(rng, _columns(rng), truth), prior, (), None), truth


SIMULATORS: dict[str, Callable[[Rng], Simulation]] = {
    "sign": _sign,
    **{name: partial(_conjugate, name) for name in ("jeffreys", "semi-conjugate", "zellner")},
    **{name: partial(_selection, name) for name in ("g", "hyper-g", "zellner-siow")},
    "ridge": partial(_shrinkage, RIDGE),
    "spike-slab": partial(_shrinkage, SPIKE_SLAB),
}
