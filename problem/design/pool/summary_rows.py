"""Finding the rows of a meta-analyst's table that summarise other rows, and so count them twice.

A table copied from a forest plot often keeps its "Overall" row, or one for each subgroup. Such a
row is told by its name, by a weight of 100%, or by equalling the pooled result of other rows.
"""

import re

import numpy as np
import pandas as pd

from postodds.problem.arrays import Flags, Floats
from postodds.problem.design.panel.estimates import EstimateTable
from postodds.problem.errors import quoted, warn

# The name of a summary's row, such as "Overall", "Subtotal (95% CI)" or "Random effects model".
_SUMMARY = re.compile(
    r"((sub-?|grand )?total|overall|pooled|summary|combined|[rf]e model|"
    r"(random|fixed|common)[ -]effects?)( (model|estimate|effect))?\s*([(:,].*)?",
    re.IGNORECASE,
)
# The name of a column of weights, such as "Weight" or "% weight (fixed)".
_WEIGHT = re.compile(r"\W*(weights?|wt)\b.*", re.IGNORECASE)

# How near a row must be to a pooled result, in its own standard errors. The first holds for a table
# with all its digits, and the second is the most that is put down to rounding.
_SAME = 1e-3
_ROUNDED = 0.1
# A subgroup's summary is compared with at most this many rows above it, and as many below.
_LARGEST_SUBGROUP = 40
# A longer table is no forest plot, and some of its many runs of rows would match by chance.
_MOST_ROWS = 500


def warn_of_summaries(estimates: EstimateTable, table: pd.DataFrame) -> None:
    """Warn of rows that are named as summaries, or have a summary's values.

    `table` holds the rows that gave the estimates.
    """
    is_summary = np.array([bool(_SUMMARY.fullmatch(name.strip())) for name in estimates.names])
    is_summary |= _has_total_weight(table)
    if len(estimates.names) <= _MOST_ROWS:
        is_summary |= _pools_the_rest(estimates.estimate, estimates.se)
        is_summary |= _pools_a_subgroup(estimates.estimate, estimates.se)
    if is_summary.any():
        names = [name for name, marked in zip(estimates.names, is_summary, strict=True) if marked]
        warn(
            f"{quoted(names, 4)} in the table may be a summary, by its name or since it equals the "
            "weighted mean of other rows, but it was pooled as an estimate. Remove any row that "
            "summarises the others, or they count twice."
        )


def _has_total_weight(table: pd.DataFrame) -> Flags:
    """Mark the rows whose weight is 100%, where the other rows' weights add up to that too."""
    for name, column in table.items():
        if _WEIGHT.fullmatch(str(name)):
            weights = pd.to_numeric(column, errors="coerce").to_numpy(float)
            is_total = np.isclose(weights, 100)
            if np.isclose(np.nansum(weights[~is_total]), 100, atol=1):
                return np.asarray(is_total)
    return np.zeros(len(table), bool)


def _pools_the_rest(estimate: Floats, se: Floats) -> Flags:
    """Mark an overall result, which is the first row, the last, or the most precise.

    The last two rows may also be the results under a fixed effect and under random effects.
    """
    last = len(se) - 1
    is_summary = np.zeros(len(se), bool)
    for rows in ([0], [last], [int(se.argmin())], [last - 1, last]):
        rest = ~np.isin(np.arange(len(se)), rows)
        # Two rounded studies say too little to tell a summary from a coincidence.
        if rest.sum() < 3:
            continue
        for row in rows:
            margin = np.clip(_last_digit(estimate) / se[row], _SAME, _ROUNDED)
            one_set = rest[None]
            is_summary[row] |= _is_pooled(estimate[row], se[row], estimate, se, one_set, margin)
    return is_summary


def _pools_a_subgroup(estimate: Floats, se: Floats) -> Flags:
    """Mark the rows that equal, to many digits, the result of a run of rows just above or below."""
    is_summary = np.zeros(len(se), bool)
    if _last_digit(estimate) > _SAME * np.median(se):
        return is_summary
    for row in range(len(se)):
        above = np.arange(row - 1, -1, -1)[:_LARGEST_SUBGROUP]
        below = np.arange(row + 1, len(se))[:_LARGEST_SUBGROUP]
        for near in (above, below):
            runs = np.tri(len(near), dtype=bool)[1:]  # The nearest two rows, three, and so on.
            is_summary[row] |= _is_pooled(
                estimate[row], se[row], estimate[near], se[near], runs, _SAME
            )
    return is_summary


def _is_pooled(
    candidate: float, candidate_se: float, estimate: Floats, se: Floats, sets: Flags, margin: float
) -> bool:
    """Return whether an estimate and its error are the pooled result of any of the sets of rows.

    Each row of `sets` marks one set. It is pooled with inverse-variance weights, both under a fixed
    effect and with DerSimonian and Laird's variance between the studies.
    """
    # Measured from the candidate, in its standard errors, a match has a mean of 0 and a standard
    # error of 1. Each may be off by `margin`.
    z = (estimate - candidate) / candidate_se
    variances = (se / candidate_se) ** 2
    weights = sets / variances
    total = weights.sum(axis=1)
    cochran_q = weights @ z**2 - (weights @ z) ** 2 / total
    excess = np.maximum(cochran_q - (sets.sum(axis=1) - 1), 0)
    with np.errstate(divide="ignore", invalid="ignore"):  # One row may have all the weight.
        between_variance = excess / (total - (weights**2).sum(axis=1) / total)
        random_effects_weights = sets / (variances + between_variance[:, None])
        weights = np.vstack([weights, random_effects_weights])
        total = weights.sum(axis=1)
        has_same_mean = np.abs(weights @ z / total) <= margin
        has_same_se = np.abs(total**-0.5 - 1) <= margin
    return bool((has_same_mean & has_same_se).any())


def _last_digit(values: Floats) -> float:
    """Return the unit that the values were rounded to, such as 0.01, or 0 if they were not."""
    for decimals in range(7):
        if np.array_equal(values, values.round(decimals)):
            return 10.0**-decimals
    return 0.0
