"""The scales that make the estimates likeliest, with theta and mu integrated out."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from postodds.analytic.hierarchical.given_scales import GivenScales, RotatedEstimates
from postodds.analytic.hierarchical.posterior import PooledPosterior
from postodds.problem.arrays import Floats
from postodds.problem.families.hierarchical import HierarchicalProblem

_STEP = 0.4
# A scale must gain more than rounding does, or it is 0.
_LEAST_GAIN = 1e-9


def maximise_scales(problem: HierarchicalProblem) -> PooledPosterior:
    """Its `log_marginal` is the likelihood at those scales."""
    data, count = RotatedEstimates(problem), len(problem.se)
    low, high = np.sqrt(data.variances.min() / count) / 100, 10 * np.abs(problem.estimate).max()
    grid = np.append(0, np.exp(np.arange(np.log(low), np.log(max(high, 10 * low)), _STEP)))

    def best_tau_group(tau: float) -> tuple[float, float]:
        def heights(tau_groups: Floats) -> Floats:
            return GivenScales(data, tau, tau_groups).log_likelihood

        return _peak(heights, grid) if problem.groups else (0.0, heights(np.zeros(1))[0])

    tau, height = _peak(lambda taus: np.array([best_tau_group(t)[1] for t in taus]), grid)
    scales = np.array([[tau], [best_tau_group(tau)[0]]])
    return PooledPosterior(problem, data, scales[0], scales[1], np.ones((1, 1)), float(height))


def _peak(heights: Callable[[Floats], Floats], grid: Floats) -> tuple[float, float]:
    """There can be several, so each that the grid shows is climbed."""
    known = heights(grid)
    best, rises = (0.0, float(known[0])), np.diff(known, append=-np.inf)
    for k in map(int, 1 + np.flatnonzero((rises[:-1] > _LEAST_GAIN / 10) & (rises[1:] <= 0))):
        bounds, options = grid[[k - 1, min(k + 1, len(grid) - 1)]], {"xatol": 1e-9 * grid[k]}
        found = minimize_scalar(
            lambda s: -heights(np.array([s]))[0], bounds=bounds, options=options
        )
        if -found.fun > best[1] + _LEAST_GAIN:
            best = float(found.x), -float(found.fun)
    return best
