"""Standard errors that allow for dependence over many periods, beyond what AR(1) errors explain.

They are Newey-West errors after prewhitening: each row's contribution to the estimate's error has
its AR(1) part taken out before the lags are summed, and put back afterwards.
"""

from dataclasses import replace

import numpy as np

from postodds.analytic.numerics.least_squares import LeastSquares, least_squares
from postodds.problem.design.panel.estimates import Estimates
from postodds.problem.design.panel.panel import Panel

# This gives a window of 24 months in 30 years.
_WINDOW_OVER_ROOT_N = 1.3
# Putting the AR(1) part back divides by 1 - rho.
_LARGEST_RHO = 0.97


def with_long_run_errors(panel: Panel, ordinary: Estimates) -> Estimates:
    """Return the same estimates with their long-run standard errors."""
    places = {name: place for place, name in enumerate(panel.names)}
    se = []
    for name in ordinary.names:
        design = panel.design(places[name])
        se.append(long_run_se(least_squares(design.x, design.y)))
    return replace(ordinary, se=np.array(se))


def long_run_se(fit: LeastSquares) -> float:
    """Return the intercept's long-run standard error, or its ordinary one if that is larger.

    The rows count as consecutive.
    """
    ordinary = float(fit.se[0])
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
