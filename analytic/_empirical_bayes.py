"""The sign test's prior that makes many estimates likeliest, as if they were independent.

At one tau the log likelihood is concave in the three weights, so they are found as roots
of its slope. Over tau it can have several peaks, so a grid comes before the search.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from postodds.analytic._sign_evidence import sign_evidence
from postodds.problem._arrays import Floats
from postodds.problem._sign import SignPrior

_NODES_A_DECADE = 4


@dataclass(frozen=True)
class FittedPrior:
    prior: SignPrior
    at_boundary: tuple[str, ...]


def fit_prior(
    estimate: Floats,
    se: Floats,
    dof: Floats,
    tau: float | None,
    pi_null: float | None,
    pi_zero: float | None,
) -> FittedPrior:
    """Estimate whichever of `tau`, `pi_null` and `pi_zero` is None."""

    def profile(scale: float) -> tuple[float, float, float]:
        evidence = sign_evidence(estimate, se, dof, scale)
        logs = np.array([evidence.log_l_null, evidence.log_l_zero, evidence.log_l_alt])
        null, zero = _best_weights(
            np.exp(np.maximum(logs - logs.max(axis=0), -600)), pi_null, pi_zero
        )
        with np.errstate(divide="ignore"):
            weights = np.log([[null - zero], [zero], [1 - null]])
        return float(np.logaddexp.reduce(logs + weights).sum()), null, zero

    edges = []
    if tau is None:
        # Below a hundredth of the standard errors, every tau is as good as a spike.
        low, high = np.quantile(se, 0.1) / 100, 10 * np.max(np.abs(estimate) + se)
        tau, at_edge = _best_scale(lambda scale: profile(scale)[0], low, high)
        edges += ["tau"] * at_edge
    _, null, zero = profile(tau)
    edges += ["pi_null"] * (pi_null is None and null in (pi_zero or 0, 1))
    edges += ["pi_zero"] * (pi_zero is None and zero in (0, null))
    return FittedPrior(SignPrior(tau, null, zero), tuple(edges))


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
    likelihoods: Floats, pi_null: float | None, pi_zero: float | None
) -> tuple[float, float]:
    below, at, above = likelihoods

    def slope(gain: Floats, null: float, zero: float) -> float:
        return float(np.sum(gain / ((null - zero) * below + zero * at + (1 - null) * above)))

    def best_zero(null: float) -> float:
        if pi_zero is not None:
            return pi_zero
        return _peak(lambda zero: slope(at - below, null, zero), 0.0, null)

    def null_slope(null: float) -> float:
        """New mass goes to whichever part of the null gains more, if the spike is free."""
        zero = best_zero(null)
        parts = (below, at) if pi_zero is None else (below,)
        return max(slope(part - above, null, zero) for part in parts)

    null = _peak(null_slope, pi_zero or 0.0, 1.0) if pi_null is None else pi_null
    return null, best_zero(null)


def _peak(slope: Callable[[float], float], low: float, high: float) -> float:
    """Where a concave function is highest, from its slope."""
    if slope(low) <= 0:
        return low
    if slope(high) >= 0:
        return high
    return float(brentq(lambda x: np.arctan(slope(x)), low, high, xtol=1e-13))
