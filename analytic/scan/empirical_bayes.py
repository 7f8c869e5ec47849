"""The sign test's prior that makes many estimates likeliest, as if they were independent.

At one tau the log likelihood is concave in the three weights, so they are found as roots
of its slope. Over tau it can have several peaks, so a grid comes before the search.

The data can't tell alphas of exactly zero from tiny ones, yet a tiny positive alpha counts as a
discovery. So where pi_null and pi_zero are both estimated, a penalty counts a few more series
as exactly zero (Stephens, 2017).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import xlogy

from postodds.analytic.sign.likelihoods import Likelihoods
from postodds.problem.arrays import Floats
from postodds.problem.families.sign import SignPrior

_NODES_A_DECADE = 4


@dataclass(frozen=True)
class FittedPrior:
    prior: SignPrior
    at_boundary: tuple[str, ...]


def spike_penalty(series: int) -> float:
    """Stephens's 9, and more in a large panel, whose correlated errors can mimic tiny alphas."""
    return max(9.0, series / 20)


def fit_prior(
    likelihoods: Likelihoods,
    tau: float | None,
    pi_null: float | None,
    pi_zero: float | None,
    penalised: bool = True,
) -> FittedPrior:
    """Estimate whichever of `tau`, `pi_null` and `pi_zero` is None."""
    estimate, se = likelihoods.average(likelihoods.estimate), likelihoods.typical_se
    penalty = spike_penalty(len(estimate)) * (penalised and pi_null is None and pi_zero is None)

    def profile(scale: float) -> tuple[float, float, float]:
        logs = likelihoods.evidence(scale)._stacked
        null, zero = _best_weights(
            np.exp(np.maximum(logs - logs.max(axis=0), -600)), pi_null, pi_zero, penalty
        )
        with np.errstate(divide="ignore"):
            weights = np.log([[null - zero], [zero], [1 - null]])
        return float(np.logaddexp.reduce(logs + weights).sum()), null, zero

    def objective(scale: float) -> float:
        log_likelihood, _, zero = profile(scale)
        return log_likelihood + float(xlogy(penalty, zero))

    scale, at_edge = tau, False
    if scale is None:
        # Below a hundredth of the standard errors, every tau is as good as a spike.
        low, high = np.quantile(se, 0.1) / 100, 10 * np.max(np.abs(estimate) + se)
        scale, at_edge = _best_scale(objective, low, high)
    _, null, zero = profile(scale)
    if zero == 1 and tau is None:  # No mass is left for tau to scale, so any value fits alike.
        scale, at_edge = float(np.median(se)), False
    edges = ["tau"] * at_edge
    edges += ["pi_null"] * (pi_null is None and null in (pi_zero or 0, 1))
    # A penalised spike that takes all of the null's mass moves none to the alternative.
    edges += ["pi_zero"] * (pi_zero is None and not penalty and zero in (0, null))
    return FittedPrior(SignPrior(scale, null, zero), tuple(edges))


def _best_scale(height: Callable[[float], float], low: float, high: float) -> tuple[float, bool]:
    grid = np.linspace(np.log(low), np.log(high), int(_NODES_A_DECADE * np.log10(high / low)) + 2)
    heights = np.array([height(np.exp(node)) for node in grid])
    best = int(np.argmax(heights >= heights.max() - 1e-9))
    if best in (0, len(grid) - 1):
        return float(np.exp(grid[best])), True
    bounds, options = (grid[best - 1], grid[best + 1]), {"xatol": 1e-8}
    peak = minimize_scalar(lambda u: -height(np.exp(u)), bounds=bounds, options=options)
    return float(np.exp(peak.x)), False


def _best_weights(
    likelihoods: Floats, pi_null: float | None, pi_zero: float | None, penalty: float
) -> tuple[float, float]:
    below, at, above = likelihoods
    zero_for_below, zero_for_above, below_for_above = at - below, at - above, below - above
    # At the peak the spike holds at least the penalty's own series.
    least_zero = penalty / (penalty + len(at))

    def slope(gain: Floats, null: float, zero: float) -> float:
        return float((gain / ((null - zero) * below + zero * at + (1 - null) * above)).sum())

    def spike_slope(gain: Floats, null: float, zero: float) -> float:
        return slope(gain, null, zero) + (penalty / zero if penalty else 0.0)

    @cache
    def best_zero(null: float) -> float:
        if pi_zero is not None:
            return pi_zero
        return _peak(lambda zero: spike_slope(zero_for_below, null, zero), least_zero, null)

    def null_slope(null: float) -> float:
        """New mass goes to whichever part of the null gains more, if the spike is free."""
        zero = best_zero(null)
        to_spike = spike_slope(zero_for_above, null, zero) if pi_zero is None else -np.inf
        return max(slope(below_for_above, null, zero), to_spike)

    null = _peak(null_slope, pi_zero or least_zero, 1.0) if pi_null is None else pi_null
    return null, best_zero(null)


def _peak(slope: Callable[[float], float], low: float, high: float) -> float:
    """Where a concave function is highest, from its slope."""
    slope = cache(slope)  # The search asks for both ends again.
    if slope(low) <= 0:
        return low
    if slope(high) >= 0:
        return high
    return float(brentq(lambda x: np.arctan(slope(x)), low, high, xtol=1e-13))
