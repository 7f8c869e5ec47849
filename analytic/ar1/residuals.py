"""Whether least-squares residuals are clearly autocorrelated.

Scale the residuals e to a mean square of 1, and take the products e_t e_(t-1) over all pairs of
consecutive periods. The products' mean is the lag-one correlation. Its z-score is

    z = sum(products) / sqrt(sum(products^2))

which is robust to changing volatility. Three sums of a series are enough for both.
"""

import numpy as np
from scipy.special import bdtrc, ndtr, ndtri

from postodds.problem.arrays import Flags, Floats, Ints

# A correlation below this moves a standard error by less than a tenth.
_LEAST_CORRELATION = 0.1
_LEAST_Z = 3.0
# The chance that a series with independent errors has such a z, of either sign.
_FALSE_ALARM = 2 * float(ndtr(-_LEAST_Z))


def lag_sums(residuals: Floats, times: Ints) -> Floats:
    """Return the number of products, their sum, and the sum of their squares."""
    order = np.argsort(times)
    scaled = residuals[order] / np.sqrt(np.mean(residuals**2))
    are_consecutive = np.diff(times[order]) == 1
    products = (scaled[1:] * scaled[:-1])[are_consecutive]
    return np.array([len(products), products.sum(), products @ products])


def lag_correlation(sums: Floats) -> Floats:
    """Return the lag-one correlation from `lag_sums`, or 0 if no two periods are consecutive."""
    count, total = sums[:2]
    return np.asarray(np.clip(total / np.maximum(count, 1), -1, 1))


def are_autocorrelated(sums: Floats) -> Flags:
    """Mark the series that are clearly autocorrelated. `sums` has a column of `lag_sums` for each.

    Among many series some stand out by chance. So none is marked unless their number, or the size
    of one z-score, is more than chance explains.
    """
    total, squares = sums[1:3]
    z = np.abs(total) / np.sqrt(np.maximum(squares, 1e-300))
    stand_out: Flags = (z > _LEAST_Z) & (np.abs(lag_correlation(sums)) > _LEAST_CORRELATION)

    n_series = len(z)
    # bdtrc(k - 1, n, p) is the binomial probability of at least k.
    chance_of_as_many = bdtrc(stand_out.sum() - 1, n_series, _FALSE_ALARM)
    bonferroni_z = -ndtri(_FALSE_ALARM / 2 / n_series)
    if chance_of_as_many < _FALSE_ALARM or (z[stand_out] >= bonferroni_z).any():
        return stand_out
    return np.zeros_like(stand_out)
