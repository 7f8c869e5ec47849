"""The intercept and its standard error for every series of a panel, each on its own rows.

The factors are made orthonormal once, over all dates. On one series' rows they then stay
well enough conditioned for the normal equations. Where they don't, or the fit is nearly
exact, that series is fitted by QR, which also names what is wrong with it. So is a small panel.
"""

import math

import numpy as np

from postodds.analytic.ar1.residuals import lag_sums
from postodds.analytic.influence.outliers import LEAST_FREEDOM, studentised_residuals
from postodds.analytic.numerics.least_squares import least_squares
from postodds.problem.arrays import Floats, Ints, column_norms
from postodds.problem.design.panel.estimates import Estimates
from postodds.problem.design.panel.panel import Panel
from postodds.problem.design.rank import require_full_rank
from postodds.problem.errors import InputError, counted
from postodds.problem.runtime.compiled import compiled, vectorised
from postodds.problem.runtime.threads import in_blocks

# Least shares of a column's square, and of y's, that the earlier columns must leave.
_LEAST_PIVOT = 1e-3
_LEAST_RESIDUAL = 1e-8
_NO_LAGS = -1
_SAMPLED_SERIES = 200
# Below this many cells of factors, QR is done before the kernel has loaded. A call of it costs as
# much as so many more.
COMPILED_CELLS, _OVERHEAD = 10**7, 10**4


def fit_panel(panel: Panel, hac: int | None, min_rows: int) -> Estimates:
    width = len(panel.factors) + 1
    fitted = _fit_all(panel, _NO_LAGS if hac is None else hac)
    n, estimate, se = fitted[:3]
    least = max(min_rows, width + 1, (hac or 0) + 1)
    reasons = {}
    for k in np.flatnonzero((n < least) | ~(se > 0)).tolist():
        if n[k] < least:
            short = f"It has {counted(int(n[k]), 'usable row')}, and {least:,} are needed."
            reasons[k] = panel.unusable.get(panel.names[k], short)
            continue
        try:
            fitted[1:, k] = _fit_carefully(panel, k, hac)
        except InputError as error:
            reasons[k] = str(error)
    found = Estimates(panel.names, n, n - width, estimate, se, {}, fitted[3:6], fitted[6])
    return found.without(reasons)


def mean_residual_correlation(panel: Panel) -> float:
    """Over the pairs among a sample of the series, weighted by the dates that they share."""
    x = np.column_stack([np.ones(len(panel.x)), panel.x])
    x, sample = x / column_norms(x), panel.y[:: 1 + len(panel.y) // _SAMPLED_SERIES]
    scores = np.zeros(sample.shape)
    for row, y in zip(scores, sample, strict=True):
        own = ~np.isnan(y)
        if own.sum() > 2 * x.shape[1]:
            y = y[own] / column_norms(y[own])
            residuals = y - x[own] @ np.linalg.lstsq(x[own], y)[0]
            row[own] = residuals / max(residuals.std(), 1e-12)
    present = (scores != 0).sum(axis=0)
    pairs = float(present @ (present - 1))
    return float((scores.sum(axis=0) ** 2).sum() - (scores**2).sum()) / pairs if pairs else 0.0


def _fit_carefully(panel: Panel, k: int, hac: int | None) -> Floats:
    design = panel.design(k)
    require_full_rank(design)
    with np.errstate(all="ignore"):
        fit = least_squares(design.x, design.y)
        se = float(fit.se[0]) if hac is None else fit.newey_west_se(0, hac)
    if not 0 < se < np.inf:
        raise InputError(
            "Its values are too large or too small to compute with. Change their units."
        )
    sums = lag_sums(fit.residuals, panel.timeline_of(k).times)
    return np.array([fit.estimate[0], se, *sums, studentised_residuals(fit).max()])


def _fit_all(panel: Panel, lags: int) -> Floats:
    x = np.column_stack([np.ones(len(panel.x)), panel.x])
    norms = column_norms(x)
    basis, triangle = np.linalg.qr(x / norms)
    out = np.full((len(panel.y), 7), np.nan)
    is_small = len(panel.y) * (panel.x.size + _OVERHEAD) <= COMPILED_CELLS
    if is_small or len(x) <= x.shape[1] or np.abs(np.diag(triangle)).min() < 1e-5:
        out[:, 0] = (~np.isnan(panel.y)).sum(axis=1)
        return out.T.copy()
    # The intercept is this combination of the coefficients on the orthonormal columns.
    # scipy's triangular solve would wake BLAS's threads, which then spin against ours.
    contrast = np.linalg.inv(triangle)[0] / norms[0]
    columns, contrast = np.ascontiguousarray(basis.T), np.ascontiguousarray(contrast)
    shared = (columns, contrast, panel.timeline.times, lags)
    in_blocks(lambda part: _fill(panel.y[part], *shared, out[part]), len(out), 256)
    return out.T.copy()


@compiled
def _fill(
    y: Floats, columns: Floats, contrast: Floats, times: Ints, lags: int, out: Floats
) -> None:
    """Fill a row of `out` for each series, or leave NaN for QR.

    A row has n, the intercept, its SE, the three `lag_sums` and the largest Studentised residual.
    """
    width, dates = columns.shape
    own, values, scores = np.empty((width, dates)), np.empty(dates), np.empty(dates)
    rows, factor = np.empty(dates, np.int64), np.empty((width, width))
    for k in range(len(y)):
        n = 0
        for i in range(dates):
            rows[n], values[n] = i, y[k, i]
            n += not math.isnan(y[k, i])
        for j in range(width):
            for i in range(n):
                own[j, i] = columns[j, rows[i]]
        out[k, 0] = n
        if n <= width or not _cholesky(own, n, factor):
            continue
        total = _dot(values, values, n)
        slopes = _solve(factor, np.array([_dot(own[j], values, n) for j in range(width)]))
        _add_columns(values, own, -slopes, n)
        rss, weights = _dot(values, values, n), _solve(factor, contrast.copy())
        if not _LEAST_RESIDUAL * total < rss < math.inf:
            continue
        variance = rss / (n - width) * _dot(weights, contrast, width)
        if lags != _NO_LAGS:
            scores[:] = 0
            _add_columns(scores, own, weights, n)
            scores[:n] *= values[:n]
            variance = _newey_west(scores, n, lags)
        out[k, 1], out[k, 2] = _dot(slopes, contrast, width), math.sqrt(variance)
        out[k, 3] = 0
        period = _longest_period(times, rows, n)
        for i in range(n - 1):
            is_pair = times[rows[i + 1]] - times[rows[i]] == period
            scores[i] = is_pair * values[i] * values[i + 1] * (n / rss)
            out[k, 3] += is_pair
        out[k, 4], out[k, 5] = scores[: n - 1].sum(), _dot(scores, scores, n - 1)
        out[k, 6] = _largest_adjusted(values, own, factor, n) / math.sqrt(rss / (n - width))


@compiled
def _longest_period(times: Ints, rows: Ints, n: int) -> int:
    """Return the longest period that divides every step between the first n of the rows."""
    period = 0
    for i in range(n - 1):
        period = math.gcd(period, times[rows[i + 1]] - times[rows[i]])
        if period == 1:
            break
    return period


@vectorised
def _largest_adjusted(residuals: Floats, columns: Floats, factor: Floats, n: int) -> float:
    """Return the largest |residual| / sqrt(1 - leverage). This makes the columns orthonormal."""
    freedom = np.ones(n)
    for j in range(len(columns)):
        column = columns[j]
        _add_columns(column, columns, -factor[j, :j], n)
        scale = 1 / factor[j, j]
        for i in range(n):
            column[i] *= scale
            freedom[i] -= column[i] ** 2
    largest = 0.0
    for i in range(n):
        if residuals[i] ** 2 > largest * freedom[i] and freedom[i] >= LEAST_FREEDOM:
            largest = residuals[i] ** 2 / freedom[i]
    return math.sqrt(largest)


@vectorised
def _dot(a: Floats, b: Floats, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += a[i] * b[i]
    return total


@vectorised
def _add_columns(target: Floats, columns: Floats, weights: Floats, n: int) -> None:
    for j in range(len(weights)):
        weight, column = weights[j], columns[j]
        for i in range(n):
            target[i] += weight * column[i]


@compiled
def _cholesky(columns: Floats, n: int, factor: Floats) -> bool:
    for j in range(len(columns)):
        for i in range(j + 1):
            product = _dot(columns[j], columns[i], n)
            left = product - _dot(factor[j], factor[i], i)
            if i == j and not left > _LEAST_PIVOT * max(product, n / columns.shape[1]):
                return False
            factor[j, i] = math.sqrt(left) if i == j else left / factor[i, i]
    return True


@compiled
def _solve(factor: Floats, b: Floats) -> Floats:
    """Overwrite b with the solution of (factor @ factor.T) x = b."""
    for j in range(len(b)):
        b[j] = (b[j] - _dot(factor[j], b, j)) / factor[j, j]
    for j in range(len(b) - 1, -1, -1):
        b[j] /= factor[j, j]
        for i in range(j):
            b[i] -= factor[j, i] * b[j]
    return b


@compiled
def _newey_west(scores: Floats, n: int, lags: int) -> float:
    variance = _dot(scores, scores, n)
    for lag in range(1, min(lags, n - 1) + 1):
        variance += 2 * (1 - lag / (lags + 1)) * _dot(scores[lag:], scores, n - lag)
    return variance
