"""Standard errors that allow for dependence over many periods, beyond what AR(1) errors explain.

They are Newey-West errors after prewhitening: each row's contribution to the estimate's error has
its AR(1) part taken out before the lags are summed, and put back afterwards. With s those
contributions, rho their lag-one correlation, and w a window of rows,

    e_t      = s_t - rho s_(t-1)
    variance = sum over |lag| < w of (1 - |lag| / w) sum over t of e_t e_(t-lag)
               / (1 - rho)^2 * n / (n - w)

The estimate is the intercept of one series' regression, on n rows. A panel has many such series.
"""

from dataclasses import replace

import numpy as np

from postodds.analytic.numerics.least_squares import LeastSquares, least_squares
from postodds.problem.design.panel.estimates import EstimateTable
from postodds.problem.design.panel.panel import Panel

# The window is this times sqrt(n), which gives 24 months in 30 years.
_WINDOW_OVER_ROOT_N = 1.3
# Putting the AR(1) part back divides by 1 - rho, so rho is capped at this.
_LARGEST_RHO = 0.97


def with_long_run_errors(panel: Panel, ordinary: EstimateTable) -> EstimateTable:
    """Return the same estimates with their long-run standard errors."""
    places = {name: place for place, name in enumerate(panel.names)}
    se = []
    for name in ordinary.names:
        design = panel.design(places[name])
        se.append(long_run_se(least_squares(design.x, design.y)))
    return replace(ordinary, se=np.array(se))


def long_run_se(fit: LeastSquares) -> float:
    """Return the intercept's long-run standard error, or its ordinary one if that is larger.

    Rows on either side of a gap in time are treated as adjacent.
    """
    ordinary = float(fit.se[0])
    # The scores are the contributions s. They are in units of the ordinary standard error, so that
    # a variance of 1 changes nothing.
    scores = (fit.basis @ fit.root[0]) * fit.residuals / ordinary
    if not scores.any():
        return ordinary
    rho = min(scores[1:] @ scores[:-1] / (scores @ scores), _LARGEST_RHO)
    innovations = scores[1:] - rho * scores[:-1]
    n = len(scores)
    window = int(_WINDOW_OVER_ROOT_N * np.sqrt(n))
    # The squares of moving sums add up to the autocovariances with Bartlett's weights.
    sums = np.convolve(innovations, np.ones(window))
    variance = float(sums @ sums / window / (1 - rho) ** 2)
    # The scores sum to zero, which makes that too small by about the window's share of the rows.
    variance *= n / (n - window)
    return ordinary * float(np.sqrt(max(variance, 1.0)))
