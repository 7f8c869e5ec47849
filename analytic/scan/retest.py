"""The two further scans that the discoveries of an autocorrelated panel must pass.

A panel has many series, such as funds' returns, each regressed on a constant and the same factors.
A series' intercept is its alpha. A scan tests the sign of every alpha, and its discoveries are
those that it declares positive.

The first further scan has AR(1) errors. Real returns also depend on each other at longer lags, so
that one alone still lets too many false discoveries through. The second therefore has long-run
standard errors, of Newey and West's kind. A series stays a discovery only if it is one in all three
scans.
"""

from dataclasses import dataclass

import numpy as np

from postodds.analytic.ar1.residuals import are_autocorrelated, lag_correlation
from postodds.analytic.scan.ar1_panel import fit_ar1_panel
from postodds.analytic.scan.covariance import panel_residuals
from postodds.analytic.scan.long_run import with_long_run_errors
from postodds.analytic.scan.many_tests import ManyTests, many_tests
from postodds.problem.arrays import Flags, Floats, Ints
from postodds.problem.design.panel.estimates import EstimateTable
from postodds.problem.design.panel.panel import Panel
from postodds.problem.errors import InputError

# A mean correlation below this moves the standard errors by less than 2%.
_LEAST_MEAN_CORRELATION = 0.02
# Independent errors exceed this in 0.6% of panels.
_LEAST_POOLED_Z = 2.5


@dataclass(frozen=True, eq=False)
class Retest:
    """The tests under AR(1) errors, each one's posterior mean of rho, and the long-run tests.

    `was_fitted` marks the series of the first scan that have an AR(1) test. It leaves out only a
    series whose residuals alternate exactly.
    """

    ar1: ManyTests
    rho: Floats
    was_fitted: Flags
    long_run: ManyTests

    def holds(self, fdr: float) -> Flags:
        """Mark the series of the first scan that are discoveries in both further ones."""
        return self.holds_under_ar1(fdr) & self.long_run.discoveries(fdr)

    def holds_under_ar1(self, fdr: float) -> Flags:
        """Mark the series of the first scan that are discoveries under AR(1) errors."""
        holds = np.zeros(len(self.was_fitted), bool)
        holds[self.was_fitted] = self.ar1.discoveries(fdr)
        return holds

    def by_series(self, values: Floats) -> Floats:
        """Spread the AR(1) tests' `values` over the first scan's series, filling with NaN."""
        aligned = np.full(len(self.was_fitted), np.nan)
        aligned[self.was_fitted] = values
        return aligned


def retest_if_autocorrelated(
    panel: Panel,
    ordinary: EstimateTable,
    tau: float | None = None,
    pi_null: float | None = None,
    pi_zero: float | None = None,
) -> Retest | None:
    """Scan the panel twice more, or return None if it is not clearly autocorrelated.

    Whichever part of the prior is None is estimated afresh, because the first scan's estimate takes
    persistent noise for real alphas.
    """
    if not is_panel_autocorrelated(panel, ordinary):
        return None
    try:
        ar1 = fit_ar1_panel(panel, ordinary)
    except InputError:
        # Every series alternates exactly, and then the ordinary standard errors are too large.
        return None
    tests = many_tests(ar1.found, tau, pi_null, pi_zero, likelihoods=ar1.likelihoods)
    rho = ar1.likelihoods.average(ar1.rho, tests.prior)
    long_run = many_tests(with_long_run_errors(panel, ordinary), tau, pi_null, pi_zero)
    return Retest(tests, rho, np.isin(ordinary.names, ar1.found.names), long_run)


def is_panel_autocorrelated(panel: Panel, ordinary: EstimateTable) -> bool:
    """Return whether some series are clearly autocorrelated, or all of them are on average.

    A correlation of 0.07 can't be seen in one series of 360 months. Shared by a whole panel, it is
    enough to raise the share of false discoveries well above its stated rate.
    """
    assert ordinary.lag_sums is not None
    if are_autocorrelated(ordinary.lag_sums).any():
        return True
    if lag_correlation(ordinary.lag_sums).mean() <= _LEAST_MEAN_CORRELATION:
        return False
    series = np.flatnonzero(np.isin(panel.names, ordinary.names))
    return pooled_lag_z(panel, series) > _LEAST_POOLED_Z


def pooled_lag_z(panel: Panel, series: Ints) -> float:
    """Return a z-score for a positive lag-1 correlation that the series' residuals have in common.

    Each date has a vector of standardised residuals, one for each series. It is scaled to a length
    of 1, which takes out changing volatility. The score is the sum of the inner products of
    consecutive dates' vectors, over the root of their sum of squares. A date counts once however
    many series it has, so the score allows for correlation between the series.
    """
    residuals = panel_residuals(panel, series.tolist())
    is_observed = ~np.isnan(residuals).all(axis=0)
    times = panel.timeline.take(is_observed).in_longest_periods().times
    residuals = residuals[:, is_observed]
    residuals /= np.nanstd(residuals, axis=1, keepdims=True)
    lengths = np.sqrt(np.nansum(residuals**2, axis=0))
    weights = ~np.isnan(residuals) / np.where(lengths > 0, lengths, np.inf)
    # In calm spells the error of a series' plain mean would pass for autocorrelation. So each
    # series is centred again, on its mean under these weights.
    centres = np.nansum(weights * residuals, axis=1) / weights.sum(axis=1)
    directions = weights * (residuals - centres[:, None])
    products = np.nansum(directions[:, 1:] * directions[:, :-1], axis=0)
    products = products[np.diff(times) == 1]
    if not products.any():
        return 0.0
    return float(products.sum() / np.sqrt(products @ products))
