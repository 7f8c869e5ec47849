"""Simulation-based calibration: the truth's rank among a correct sampler's draws is uniform.

Each run draws true parameters from the prior and data from them, samples that problem's posterior,
and records where the truth falls among the draws.
"""

from typing import Any

import numpy as np

from postodds.problem.arrays import Floats
from postodds.validation.calibration.runs import draws_of
from postodds.validation.families.family import Family, Rng
from postodds.validation.families.posed import PosedProblem

# The length of a run's one chain, thinned heavily since the draws must be nearly independent.
_LENGTHS = {
    "gibbs": {"warmup": 500, "n_draws": 99, "thin": 50},
    "pymc": {"warmup": 300, "n_draws": 39, "thin": 10},
}


def rank_run(
    family: Family[Any, Any], prior: str, engine: str, update: str | None, rng: Rng
) -> dict[str, Any]:
    """Make one run, and return a dict whose "ranks" holds the truth's rank for each quantity.

    `family` is the kind of model, and `prior` names one of its simulators. `engine` is "gibbs" or
    "pymc". `update` is the kind of Gibbs step, or None for the default.
    """
    cases = family.cases
    problem, truth = cases.simulators[prior].draw(rng)
    engines = PosedProblem(family, problem).engines(update=update)
    draws = draws_of(engines, rng, engine, chains=1, **_LENGTHS[engine])

    chain = {name: draws.variables[name].to_numpy()[0] for name in truth}
    truth_as_chain = {name: np.array([value]) for name, value in truth.items()}
    drawn_values = cases.ranked(problem, chain)
    true_values = cases.ranked(problem, truth_as_chain)
    record = {
        "ranks": {
            name: fractional_rank(rng, true_values[name][0], drawn_values[name])
            for name in true_values
        }
    }
    if cases.extra_records:
        record |= cases.extra_records(problem, truth)
    return record


def fractional_rank(rng: Rng, value: float, draws: Floats) -> float:
    """Return the value's rank among the draws, spread so that it should be uniform on (0, 1).

    Ties, as indicators and spikes have, are broken at random.
    """
    n_below = np.count_nonzero(draws < value)
    n_tied = np.count_nonzero(draws == value)
    return float((n_below + rng.random() * (n_tied + 1)) / (len(draws) + 1))
