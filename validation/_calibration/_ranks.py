"""Simulation-based calibration: the truth's rank among a correct sampler's draws is uniform."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from postodds.analytic._least_squares import least_squares
from postodds.analytic._sign_evidence import sign_evidence
from postodds.models._engines import Engines
from postodds.models._families import Problem
from postodds.problem._arrays import Floats
from postodds.problem._design import Design
from postodds.problem._sign import SignProblem
from postodds.validation._calibration._cases import Rng
from postodds.validation._calibration._priors import SIMULATORS

# Warm-up, draws and thinning of one chain. The draws must be nearly independent.
_PLANS = {"gibbs": (500, 99, 50), "pymc": (300, 39, 10)}


def rank_run(
    prior: str, engines_for: Callable[[Problem], Engines], engine: str, rng: Rng
) -> dict[str, Any]:
    problem, truth = SIMULATORS[prior](rng)
    warmup, draws, thin = _PLANS[engine]
    tree = engines_for(problem).sample(
        engine, int(rng.integers(2**31)), draws, warmup, 1, thin, False
    )
    if tree.attrs["interrupted"]:
        raise KeyboardInterrupt
    drawn = _quantities(
        {name: tree["posterior"][name].to_numpy()[0] for name in truth}, problem.design
    )
    true = _quantities({name: np.array([value]) for name, value in truth.items()}, problem.design)
    ranks = {name: fractional_rank(rng, true[name][0], drawn[name]) for name in true}
    if not isinstance(problem, SignProblem):
        return {"ranks": ranks}
    return {"ranks": ranks, "p_null": _p_null(problem), "null": bool(truth["null"])}


def fractional_rank(rng: Rng, value: float, draws: Floats) -> float:
    """Uniform on (0, 1). Ties, as indicators and spikes have, are broken at random."""
    below, tied = np.count_nonzero(draws < value), np.count_nonzero(draws == value)
    return float((below + rng.random() * (tied + 1)) / (len(draws) + 1))


def _quantities(values: Mapping[str, Floats], design: Design) -> dict[str, Floats]:
    """The log-likelihood exposes a sampler that ignores the data, or has wrong correlations."""
    beta, sigma = values["beta"], values["sigma"]
    squares = ((design.y - beta @ design.x.T) ** 2).sum(axis=1)
    found = {"Intercept": beta[:, 0], "x1": beta[:, 1]}
    found |= {name: each * 1.0 for name, each in values.items() if each.ndim == 1}
    if "included" in values:
        found |= {"x1 in": values["included"][:, 0] * 1.0, "size": values["included"].sum(axis=1)}
    return found | {"log-likelihood": -design.n * np.log(sigma) - squares / (2 * sigma**2)}


def _p_null(problem: SignProblem) -> float:
    fit, prior = least_squares(problem.design.x, problem.design.y), problem.prior
    evidence = sign_evidence(fit.estimate[0], fit.se[0], fit.dof, prior.tau)
    return float(evidence.p_null(prior.pi_null, prior.pi_zero))
