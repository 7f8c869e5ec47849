"""Summaries of weighted draws, and whether their weights can be trusted."""

import warnings

import numpy as np
import pandas as pd

from postodds.problem.arrays import Floats
from postodds.problem.errors import quoted
from postodds.validation.diagnostics.mixing import MIN_ESS, arviz, standard_diagnostics

# Above this, importance sampling needs impractically many draws.
_MAX_PARETO_K = 0.7
_FEW_VALUES = 100


def effective_size(weights: Floats) -> float:
    """Kish's 1 / sum(w^2), for weights that sum to 1."""
    return float(1 / np.sum(weights**2))


def weighted_moments(values: Floats, weights: Floats) -> tuple[float, float, float]:
    """The mean, the sd and the mean's MCSE. With equal weights they are the usual ones.

    To first order the mean's error is that of the plain mean of n w (x - mean), whose
    autocorrelation carries the chain's.
    """
    if np.ptp(values) == 0:
        return float(values.flat[0]), 0.0, np.nan
    mean = float(np.sum(weights * values))
    unit = float(np.abs(values - mean).max())
    deviations, freedom = (values - mean) / unit, 1 - 1 / effective_size(weights)
    sd = unit * np.sqrt(np.sum(weights * deviations**2) / freedom) if freedom > 0 else np.nan
    return mean, float(sd), unit * standard_diagnostics(weights.size * weights * deviations)[3]


def note_on_weights(weights: Floats, names: list[str]) -> str:
    return (
        f"Means, sds and MCSEs are weighted by {quoted(names)}. The weights' effective size is "
        f"{effective_size(weights):,.0f}, of {weights.size:,} draws. The other figures and the "
        "plots describe the draws without their weights."
    )


def trouble_in_weights(weights: Floats) -> str | None:
    """What a longer run is unlikely to cure."""
    size = effective_size(weights)
    advice = "Draw from something closer to the posterior, with wider tails"
    if size < min(MIN_ESS, weights.size / 10):
        return (
            f"The weights have collapsed: {weights.size:,} draws count as {size:,.0f}, and "
            f"{MIN_ESS} are needed. {advice}."
        )
    if MIN_ESS <= size < 0.9 * weights.size and (shape := _pareto_k(weights)) > _MAX_PARETO_K:
        return (
            f"The weights have too heavy a tail (Pareto k is {shape:.2f}, above {_MAX_PARETO_K}), "
            f"so a few draws that were never made could change the answer. {advice}."
        )
    return None


def problems_in_weights(weights: Floats, table: pd.DataFrame) -> list[str]:
    if trouble := trouble_in_weights(weights):
        return [trouble]
    if (size := effective_size(weights)) < MIN_ESS:
        return [f"With their weights the draws count as {size:,.0f}, and {MIN_ESS} are needed."]
    sizes = ((table.sd / table.mcse) ** 2)[table.state == "ok"].sort_values()
    if len(few := sizes[sizes < MIN_ESS]):
        return [
            f"The weights and the autocorrelation together leave too few effective draws of "
            f"{quoted(few.index, 4)}: as few as {int(few.iloc[0])}, and {MIN_ESS} are needed. "
            "Run longer."
        ]
    return []


def _pareto_k(weights: Floats) -> float:
    """NaN where ties leave no tail to fit, as with counts of repeats or truncated weights."""
    scaled = weights.ravel() / weights.max()
    if len(np.unique(scaled)) < _FEW_VALUES or np.count_nonzero(scaled == 1) > scaled.size**0.5:
        return np.nan
    with warnings.catch_warnings(action="ignore"):
        return float(arviz().pareto_khat(scaled, None, -1, r_eff=1.0, tail="right"))
