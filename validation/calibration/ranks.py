"""Simulation-based calibration: the truth's rank among a correct sampler's draws is uniform."""

from typing import Any

import numpy as np

from postodds.problem.arrays import Floats
from postodds.validation.calibration.runs import draws_of
from postodds.validation.families.family import Family, Rng
from postodds.validation.families.posed import PosedProblem

# Warm-up, draws and thinning of one chain. The draws must be nearly independent.
_PLANS = {"gibbs": (500, 99, 50), "pymc": (300, 39, 10)}


def rank_run(
    family: Family[Any, Any], prior: str, engine: str, update: str | None, rng: Rng
) -> dict[str, Any]:
    cases, (warmup, n_draws, thin) = family.cases, _PLANS[engine]
    problem, truth = cases.simulators[prior].draw(rng)
    engines = PosedProblem(family, problem).engines(update=update)
    draws = draws_of(engines, rng, engine, n_draws, warmup, 1, thin).variables
    drawn = cases.ranked(problem, {name: draws[name].to_numpy()[0] for name in truth})
    true = cases.ranked(problem, {name: np.array([value]) for name, value in truth.items()})
    ranks = {name: fractional_rank(rng, true[name][0], drawn[name]) for name in true}
    return {"ranks": ranks} | (cases.extra_records(problem, truth) if cases.extra_records else {})


def fractional_rank(rng: Rng, value: float, draws: Floats) -> float:
    """Uniform on (0, 1). Ties, as indicators and spikes have, are broken at random."""
    below, tied = np.count_nonzero(draws < value), np.count_nonzero(draws == value)
    return float((below + rng.random() * (tied + 1)) / (len(draws) + 1))
