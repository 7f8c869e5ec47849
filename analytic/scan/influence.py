"""The series of a scan whose conclusions rest on a few outlying rows.

A panel has many series, such as funds' returns, each regressed on a constant and the same factors.
A series' intercept is its alpha. A scan tests the sign of every alpha, and lists as discoveries
those that are positive at a false discovery rate `fdr`.

The prior and the other series are held as they are while one series is fitted without its outliers.
Each such fit is a trial. It is decisive if it changes the series' P(null) materially, or moves the
series on or off the list of discoveries.
"""

from collections.abc import Callable
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from postodds.analytic.influence.decisive import (
    DecisiveRows,
    Refit,
    conclusions_differ,
    log_odds_of_null,
    outlier_sets,
    refit,
    refit_ar1,
)
from postodds.analytic.influence.outliers import Outlier, least_suspicious_residual, without_rows
from postodds.analytic.numerics.discoveries import clear_of_threshold, listed_if_changed
from postodds.analytic.numerics.least_squares import least_squares
from postodds.analytic.scan.long_run import long_run_se
from postodds.analytic.scan.many_tests import ManyTests
from postodds.analytic.scan.retest import Retest
from postodds.analytic.sign.likelihoods import Likelihoods
from postodds.problem.arrays import Flags, Floats
from postodds.problem.design.panel.panel import Panel
from postodds.problem.families.ar1 import AR1
from postodds.problem.families.sign import SignProblem


class DecisiveSeries(NamedTuple):
    """A series' decisive rows, and whether it is a discovery with them and without them."""

    rows: DecisiveRows
    listed_with: bool
    listed_without: bool


class _Trial(NamedTuple):
    """A series, some of its outliers, and the `problem` that is left without them."""

    name: str
    problem: SignProblem
    outliers: list[Outlier]


def decisive_series(
    panel: Panel,
    tests: ManyTests,
    retest: Retest | None,
    fdr: float,
    hac: int | None,
    errors: str,
) -> dict[str, DecisiveSeries]:
    """Find, by name, the series whose outliers change P(null) or their place on the list.

    `retest` has the two further scans of an autocorrelated panel, if there were any. `hac` is the
    number of lags of any Newey-West errors, and `errors` names the scan's model of the errors.
    """
    trials = _trials(panel, tests, hac)
    if not trials:
        return {}
    places = {name: place for place, name in enumerate(tests.found.names)}
    series = np.array([places[trial.name] for trial in trials])
    log_odds_with = log_odds_of_null(tests.likelihoods.take(series), tests.prior)
    listed_with = tests.discoveries(fdr)[series]
    fit_model = refit_ar1 if errors == AR1 else refit
    log_odds_without, listed_without = _outcomes(trials, tests, fit_model, fdr)
    if retest is not None:  # A discovery must then hold in the two further scans as well.
        listed_with &= retest.holds(fdr)[series]
        listed_without &= _outcomes(trials, retest.ar1, refit_ar1, fdr)[1]
        listed_without &= _outcomes(trials, retest.long_run, _refit_long_run, fdr)[1]
    differ = conclusions_differ(log_odds_with, log_odds_without) | (listed_with != listed_without)
    decisive: dict[str, DecisiveSeries] = {}
    for k in np.flatnonzero(differ & ~np.isnan(log_odds_without)):
        rows = DecisiveRows(trials[k].outliers, log_odds_with[k], log_odds_without[k])
        outcome = DecisiveSeries(rows, bool(listed_with[k]), bool(listed_without[k]))
        # A series may have several decisive trials, and the first is reported.
        decisive.setdefault(trials[k].name, outcome)
    return decisive


def _trials(panel: Panel, tests: ManyTests, hac: int | None) -> list[_Trial]:
    """Return the trials, searching only the series whose first fit left a suspicious residual."""
    estimates = tests.found
    assert estimates.largest_residual is not None
    # The bound is slow to compute, and depends only on the number of rows.
    _, first, inverse = np.unique(estimates.n, return_index=True, return_inverse=True)
    suspicious = least_suspicious_residual(estimates.n[first], estimates.dof[first])[inverse]
    suspects = set(compress(estimates.names, estimates.largest_residual > suspicious))
    trials = []
    for place, name in enumerate(panel.names):
        if name not in suspects:
            continue
        timeline = panel.timeline_of(place)
        problem = SignProblem(panel.design(place), tests.prior, hac=hac, timeline=timeline)
        for outliers in outlier_sets(problem):
            rest = without_rows(problem, [outlier.row for outlier in outliers])
            trials.append(_Trial(name, rest, outliers))
    return trials


def _outcomes(
    trials: list[_Trial],
    tests: ManyTests,
    fit_model: Callable[[SignProblem], Refit | None],
    fdr: float,
) -> tuple[Floats, Flags]:
    """Return each trial's log odds of the null, and whether it would be on the list of `tests`.

    A trial that can't be fitted has NaN, and is not listed.
    """
    places = {name: place for place, name in enumerate(tests.found.names)}
    fits = {}
    for k, trial in enumerate(trials):
        fit = fit_model(trial.problem)
        if fit is not None and trial.name in places:
            fits[k] = fit
    log_odds = np.full(len(trials), np.nan)
    listed = np.zeros(len(trials), bool)
    if not fits:
        return log_odds, listed
    fitted = list(fits)
    likelihoods = Likelihoods.joined([fit.likelihood for fit in fits.values()])
    log_odds[fitted] = log_odds_of_null(likelihoods, tests.prior)
    series = np.array([places[trials[k].name] for k in fitted])
    excess = np.array([fit.excess for fit in fits.values()])
    se = np.array([fit.se for fit in fits.values()])
    new_p_null = expit(log_odds[fitted])
    within_rate = listed_if_changed(
        np.exp(tests.log_p_null), fdr, tests.eligible, series, new_p_null
    )
    listed[fitted] = clear_of_threshold(excess, se) & within_rate
    return log_odds, listed


def _refit_long_run(problem: SignProblem) -> Refit:
    """Fit the alpha by least squares, with its long-run standard error."""
    fit = least_squares(problem.design.x, problem.design.y)
    alpha = float(fit.estimate[0])
    se = long_run_se(fit)
    return Refit(alpha, se, Likelihoods.student(alpha, se, fit.dof))
