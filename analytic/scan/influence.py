"""The series of a scan whose conclusions rest on a few outlying rows.

The prior and the other series are held as they are while one series is fitted without its outliers.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from postodds.analytic.influence.decisive import (
    DecisiveRows,
    conclusions_differ,
    log_odds_of_null,
    outlier_sets,
    refit,
)
from postodds.analytic.influence.outliers import Outlier, least_suspicious_residual
from postodds.analytic.numerics.discoveries import clear_of_threshold, listed_if_changed
from postodds.analytic.scan.ar1_retest import Ar1Retest
from postodds.analytic.scan.many_tests import ManyTests
from postodds.analytic.sign.likelihoods import Likelihoods
from postodds.problem.arrays import Flags, Floats
from postodds.problem.design.panel.panel import Panel
from postodds.problem.families.ar1 import AR1, Ar1Problem
from postodds.problem.families.sign import SignProblem


class DecisiveSeries(NamedTuple):
    """A series' decisive rows, and whether it is a discovery with them and without them."""

    rows: DecisiveRows
    listed_with: bool
    listed_without: bool


class _Trial(NamedTuple):
    """A series, and the rows to try it without."""

    name: str
    problem: SignProblem
    outliers: list[Outlier]


def decisive_series(
    panel: Panel,
    tests: ManyTests,
    retest: Ar1Retest | None,
    fdr: float,
    hac: int | None,
    errors: str,
) -> dict[str, DecisiveSeries]:
    """Find, by name, the series whose outliers change P(null) or their place on the list."""
    trials = _trials(panel, tests, hac)
    if not trials:
        return {}
    places = {name: place for place, name in enumerate(tests.found.names)}
    series = np.array([places[trial.name] for trial in trials])
    log_odds_with = log_odds_of_null(tests.likelihoods.take(series), tests.prior)
    listed_with = tests.discoveries(fdr)[series]
    log_odds_without, listed_without = _outcomes(trials, tests, errors, fdr)
    if retest is not None:
        listed_with &= retest.holds(fdr)[series]
        listed_without &= _outcomes(trials, retest.tests, AR1, fdr)[1]
    differ = conclusions_differ(log_odds_with, log_odds_without) | (listed_with != listed_without)
    decisive: dict[str, DecisiveSeries] = {}
    for k in np.flatnonzero(differ & ~np.isnan(log_odds_without)):
        rows = DecisiveRows(trials[k].outliers, log_odds_with[k], log_odds_without[k])
        outcome = DecisiveSeries(rows, bool(listed_with[k]), bool(listed_without[k]))
        decisive.setdefault(trials[k].name, outcome)
    return decisive


def _trials(panel: Panel, tests: ManyTests, hac: int | None) -> list[_Trial]:
    """Search only the series whose first fit left a suspicious residual."""
    found = tests.found
    assert found.largest_residual is not None
    # The bound is slow to compute, and depends only on the number of rows.
    _, first, inverse = np.unique(found.n, return_index=True, return_inverse=True)
    suspicious = least_suspicious_residual(found.n[first], found.dof[first])[inverse]
    suspects = set(compress(found.names, found.largest_residual > suspicious))
    trials = []
    for place, name in enumerate(panel.names):
        if name not in suspects:
            continue
        timeline = panel.timeline_of(place)
        problem = SignProblem(panel.design(place), tests.prior, hac=hac, timeline=timeline)
        for outliers in outlier_sets(problem):
            trials.append(_Trial(name, problem, outliers))
    return trials


def _outcomes(
    trials: list[_Trial], tests: ManyTests, errors: str, fdr: float
) -> tuple[Floats, Flags]:
    """Return each trial's log odds of the null, and whether it would be on the list of `tests`.

    A trial that can't be fitted has NaN, and is not listed.
    """
    places = {name: place for place, name in enumerate(tests.found.names)}
    fits = {}
    for k, trial in enumerate(trials):
        problem = Ar1Problem(**vars(trial.problem)) if errors == AR1 else trial.problem
        fit = refit(problem, trial.outliers)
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
    listed[fitted] = clear_of_threshold(excess, se) & listed_if_changed(
        np.exp(tests.log_p_null), fdr, tests.eligible, series, expit(log_odds[fitted])
    )
    return log_odds, listed
