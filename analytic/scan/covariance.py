"""The residuals of a panel's series, and the correlations of their alphas' errors.

A panel has many series, such as funds' returns, each regressed on a constant and the same factors.
A series' intercept is its alpha. That estimate's error is close to the mean of the series' errors
over its own dates. So for two series with n_i and n_j dates, that share n_ij,

    corr(alpha_i, alpha_j) = corr(residuals_i, residuals_j) n_ij / sqrt(n_i n_j)
"""

import numpy as np

from postodds.problem.arrays import Floats, Ints, column_norms
from postodds.problem.design.panel.panel import Panel
from postodds.problem.runtime.memory import require_memory

# Two series with fewer dates in common say nothing of their correlation.
_FEWEST_SHARED = 3


def panel_residuals(panel: Panel, series: list[int]) -> Floats:
    """Return these series' least-squares residuals as (series, date), with NaN where missing."""
    x = np.column_stack([np.ones(len(panel.x)), panel.x])
    x = x / column_norms(x)
    residuals = panel.y[series]  # Indexing by a list makes a copy.
    for row in residuals:
        present = ~np.isnan(row)
        row[present] -= x[present] @ np.linalg.lstsq(x[present], row[present])[0]
    return residuals


def alpha_correlations(residuals: Floats, group: Ints | None) -> Floats:
    """Return the correlation matrix of the alphas' errors, from `panel_residuals`.

    Given each series' `group`, the residuals' correlation is replaced by the average for the two
    groups, in which a pair counts by its common dates. Without groups, a pair that shares too few
    dates has a correlation of 0.
    """
    # This allows for ten square matrices of 8-byte floats.
    require_memory(80 * len(residuals) ** 2, "The correlations", "Give --corr none.")
    present = (~np.isnan(residuals)).astype(float)
    scaled = np.nan_to_num(residuals / np.nanstd(residuals, axis=1, keepdims=True))

    # Entry (i, j) of each of these is taken over the dates that the two series share. The sums and
    # the centred squares are those of series i.
    shared = present @ present.T
    sums = scaled @ present.T
    with np.errstate(all="ignore"):
        squares = scaled**2 @ present.T - sums**2 / shared
        corr = (scaled @ scaled.T - sums * sums.T / shared) / np.sqrt(squares * squares.T)
    is_known = (shared >= _FEWEST_SHARED) & (np.minimum(squares, squares.T) > 1e-9)
    np.fill_diagonal(is_known, False)
    corr = np.where(is_known, np.clip(corr, -1, 1), 0)

    if group is not None:
        members = np.eye(group.max() + 1)[group]
        weights = shared * is_known
        group_totals = members.T @ (corr * weights) @ members
        group_weights = members.T @ weights @ members
        corr = (group_totals / np.maximum(group_weights, 1))[group][:, group]

    n_dates = shared.diagonal()
    corr *= shared / np.sqrt(np.outer(n_dates, n_dates))
    np.fill_diagonal(corr, 1)
    return np.asarray(corr)
