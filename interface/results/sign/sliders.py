"""The sign test's answer over a fine grid of priors, for a report's sliders to look up."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit, log_expit

from postodds.output.numbers import from_log, number, probability
from postodds.problem.families.sign import SignPrior
from postodds.results.sign.sensitivity import Sensitivity

_TAU_MULTIPLES = np.logspace(-2, 2, 81)
_PI_NULLS = np.arange(1, 100) / 100


def sliders_of(prior: SignPrior, sensitivity: Callable[..., Sensitivity]) -> dict[str, Any]:
    """The page computes nothing, and the sliders start at the result's own prior."""
    grid = sensitivity(
        (prior.tau * _TAU_MULTIPLES).tolist(), sorted({*_PI_NULLS.tolist(), prior.pi_null})
    )
    odds = grid._log_odds(grid.tau)[0]
    return {
        "tau": [number(tau, 3) for tau in grid.tau],
        "pi_null": [number(pi_null) for pi_null in grid.pi_null],
        "bayes_factor": [from_log(log) for log in grid._log_bayes_factors(grid.tau)[0]],
        "p_null": [list(map(probability, log_expit(row), log_expit(-row))) for row in odds],
        "share": expit(odds).round(3).tolist(),
        "start": [len(_TAU_MULTIPLES) // 2, grid.pi_null.index(prior.pi_null)],
        "has_spike": prior.pi_zero > 0,
    }
