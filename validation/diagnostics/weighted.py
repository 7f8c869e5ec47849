"""Summaries of weighted draws, and whether their weights can be trusted.

Draws and weights have the shape (chain, draw), and the weights sum to 1. MCSE is the Monte Carlo
standard error.
"""

import warnings

import numpy as np
import pandas as pd

from postodds.problem.arrays import Floats
from postodds.problem.errors import quoted
from postodds.validation.diagnostics.mixing import MIN_ESS, arviz, standard_diagnostics

# Above this shape of the weights' Pareto tail, importance sampling needs impractically many draws.
_MAX_PARETO_K = 0.7
# Weights with fewer distinct values than this have no tail to fit.
_FEW_VALUES = 100


def effective_size(weights: Floats) -> float:
    """Return Kish's effective sample size, 1 / sum(w^2)."""
    return float(1 / np.sum(weights**2))


def weighted_moments(values: Floats, weights: Floats) -> tuple[float, float, float]:
    """Return the weighted mean, sd and MCSE of the mean. Equal weights give the usual ones.

    To first order the mean's error is that of the plain mean of n w (x - mean), whose
    autocorrelation carries the chain's.
    """
    if np.ptp(values) == 0:
        return float(values.flat[0]), 0.0, np.nan
    mean = float(np.sum(weights * values))
    # In this unit no square overflows.
    unit = float(np.abs(values - mean).max())
    deviations = (values - mean) / unit

    bessel = 1 - 1 / effective_size(weights)  # With equal weights, this is (n - 1) / n.
    sd = unit * np.sqrt(np.sum(weights * deviations**2) / bessel) if bessel > 0 else np.nan
    mcse = unit * standard_diagnostics(weights.size * weights * deviations).mcse
    return mean, float(sd), mcse


def note_on_weights(weights: Floats, source: str) -> str:
    """Say which figures of a diagnosis use the weights. `source` says where they were."""
    return (
        f"Means, sds and MCSEs are weighted by {source}. The weights' effective size is "
        f"{effective_size(weights):,.0f}, of {weights.size:,} draws. The other figures and the "
        "plots describe the draws without their weights."
    )


def trouble_in_weights(weights: Floats) -> str | None:
    """Describe a fault of the weights that a longer run is unlikely to cure, or return None."""
    size = effective_size(weights)
    advice = "Draw from something closer to the posterior, with wider tails"
    if size < min(MIN_ESS, weights.size / 10):
        return (
            f"The weights have collapsed: {weights.size:,} draws count as {size:,.0f}, and "
            f"{MIN_ESS} are needed. {advice}."
        )
    # The tail is fitted only if the weights count for enough, and are not nearly equal.
    if MIN_ESS <= size < 0.9 * weights.size:
        shape = _pareto_k(weights)
        if shape > _MAX_PARETO_K:
            return (
                f"The weights have too heavy a tail (Pareto k is {shape:.2f}, above "
                f"{_MAX_PARETO_K}), so a few draws that were never made could change the answer. "
                f"{advice}."
            )
    return None


def problems_in_weights(weights: Floats, table: pd.DataFrame) -> list[str]:
    """Return the gravest reason why the weights leave too little to go on, if there is one.

    `table` is that of `diagnostics_table`, with weighted sds and MCSEs.
    """
    trouble = trouble_in_weights(weights)
    if trouble:
        return [trouble]
    size = effective_size(weights)
    if size < MIN_ESS:
        return [f"With their weights the draws count as {size:,.0f}, and {MIN_ESS} are needed."]

    # A variable whose state is not "ok" either hardly changes, or is reported as a problem already.
    ess = (table.sd / table.mcse) ** 2
    ess = ess[table.state == "ok"].sort_values()
    too_low = ess[ess < MIN_ESS]
    if len(too_low):
        return [
            f"The weights and the autocorrelation together leave too few effective draws of "
            f"{quoted(too_low.index, 4)}: as few as {int(too_low.iloc[0])}, and {MIN_ESS} are "
            "needed. Run longer."
        ]
    return []


def _pareto_k(weights: Floats) -> float:
    """Return the shape of the weights' upper tail.

    It is NaN where ties leave no tail to fit, as with counts of repeats or truncated weights.
    """
    scaled = weights.ravel() / weights.max()
    is_truncated = np.count_nonzero(scaled == 1) > scaled.size**0.5
    if is_truncated or len(np.unique(scaled)) < _FEW_VALUES:
        return np.nan
    with warnings.catch_warnings(action="ignore"):
        return float(arviz().pareto_khat(scaled, None, -1, r_eff=1.0, tail="right"))
