"""Whether a sign test's conclusion rests on a few outlying rows.

A sign test's null is that one coefficient of a regression is at most a threshold. The test is run
again without the rows that `outliers.py` finds, under the same prior. Those rows are decisive if
the posterior odds of the null then lead to another conclusion.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from postodds.analytic.ar1.fit import Ar1Fit
from postodds.analytic.influence.outliers import (
    Outlier,
    find_outliers,
    least_suspicious_residual,
    studentised_residuals,
    without_rows,
)
from postodds.analytic.sign.evidence import log_side_probabilities
from postodds.analytic.sign.likelihoods import Likelihoods
from postodds.analytic.sign.solution import SignSolution, solve_sign, with_equal_variances
from postodds.problem.arrays import Flags, Floats
from postodds.problem.errors import InputError
from postodds.problem.families.ar1 import Ar1Problem
from postodds.problem.families.sign import SignPrior, SignProblem

# These three say when two conclusions differ; see `conclusions_differ`.
_SIGNIFICANT = 0.05
_CLEAR_ODDS_RATIO = 3.0
_LARGE_ODDS_RATIO = 10.0
# Beyond these odds on either side, all answers amount to the same.
_CERTAIN_ODDS = 1000.0


class Refit(NamedTuple):
    """The tested coefficient's estimate less its threshold, its SE and its likelihood."""

    excess: float
    se: float
    likelihood: Likelihoods


class DecisiveRows(NamedTuple):
    """Outliers that change a conclusion, and the log odds of the null with and without them."""

    outliers: list[Outlier]
    log_odds_with: float
    log_odds_without: float


def decisive_rows(exact: SignSolution) -> DecisiveRows | None:
    """Return the outliers without which the test concludes otherwise, if there are any."""
    problem = with_equal_variances(exact.problem)
    suspicious = least_suspicious_residual(problem.design.n, exact.dof)
    if not studentised_residuals(exact.fit).max() > suspicious:
        return None
    for outliers in outlier_sets(problem):
        fit = refit(without_rows(problem, [outlier.row for outlier in outliers]))
        if fit is None:
            continue
        with_rows = log_odds_of_null(exact.likelihood, problem.prior)
        without = log_odds_of_null(fit.likelihood, problem.prior)
        if conclusions_differ(with_rows, without)[0]:
            return DecisiveRows(outliers, float(with_rows[0]), float(without[0]))
    return None


def outlier_sets(problem: SignProblem) -> list[list[Outlier]]:
    """Return the sets of rows to try without: all the outliers, and then each one alone.

    Outliers on opposite sides can cancel, so that only one of them alone changes the conclusion.
    """
    outliers = find_outliers(problem)
    if len(outliers) > 1:
        return [outliers] + [[outlier] for outlier in outliers]
    return [outliers] if outliers else []


def refit(problem: SignProblem) -> Refit | None:
    """Fit the problem with its own kind of errors, AR(1) or independent. Return None on failure."""
    if isinstance(problem, Ar1Problem):
        return refit_ar1(problem)
    solution = solve_sign(problem)
    if not solution.se > 0:
        return None
    return Refit(solution.estimate - problem.threshold, solution.se, solution.likelihood)


def refit_ar1(problem: SignProblem) -> Refit | None:
    """Fit AR(1) errors, or return None if the residuals alternate exactly."""
    try:
        fit = Ar1Fit(problem, fineness=1)
    except InputError:
        return None
    excess, se = fit.gls
    return Refit(excess, se, fit.likelihood)


def log_odds_of_null(likelihoods: Likelihoods, prior: SignPrior) -> Floats:
    """Return each test's log posterior odds of the null against the alternative."""
    evidence = likelihoods.evidence(prior.tau)
    below, at, above = log_side_probabilities(evidence, prior.pi_null, prior.pi_zero)
    return np.asarray(np.logaddexp(below, at) - above)


def conclusions_differ(log_odds: Floats, other: Floats) -> Flags:
    """Mark where two log odds of the null lead to different conclusions.

    Any one of these is enough:

    - the two values of P(null) lie on different sides of 0.05
    - they lie on different sides of 0.5, and the odds differ more than threefold
    - the odds differ more than tenfold, once both are clipped to between 1/1000 and 1000
    """
    limit = np.log(_CERTAIN_ODDS)
    change = np.abs(np.clip(log_odds, -limit, limit) - np.clip(other, -limit, limit))
    crosses_significance = (log_odds < logit(_SIGNIFICANT)) != (other < logit(_SIGNIFICANT))
    changes_side = ((log_odds < 0) != (other < 0)) & (change > np.log(_CLEAR_ODDS_RATIO))
    return np.asarray(crosses_significance | changes_side | (change > np.log(_LARGE_ODDS_RATIO)))
