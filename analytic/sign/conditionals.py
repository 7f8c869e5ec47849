"""The sign test's conditional laws, which test a sampler's draws jointly.

A sign test asks on which side of a threshold one coefficient of a regression lies. Its prior is a
half-normal of scale tau on each side, and optionally a spike on the threshold, which counts as a
third side. A side's evidence is the mean of the likelihood under its part of the prior.

Each draw of a variable is put through its exact conditional CDF. The result, a pivot, is uniform
if the draws are right. With b the tested coefficient less its threshold, the laws are:

    sigma^2 given beta            the residual sum of squares at beta, over chi-squared(n)
    b's side given sigma          in proportion to the side's prior probability times its evidence
    b given its side and sigma    a normal cut to that side
    the others given b and sigma  normal, as in least squares with b held fixed

Draws lie along the last axis of every array.
"""

import numpy as np
from scipy.special import log_ndtr, softmax

from postodds.analytic.numerics.conditional import (
    Conditionals,
    Values,
    defined,
    rotated_normal,
    state_pivot,
    variance_pivot,
)
from postodds.analytic.sign.solution import SignSolution
from postodds.problem.arrays import Floats, column_norms
from postodds.problem.families.sign import SignProblem


def sign_conditionals(
    exact: SignSolution, values: Values, rng: np.random.Generator
) -> Conditionals:
    """Return the pivots of these draws, and the normal law of the untested coefficients.

    `values` has `beta`, and `side`, which is -1, 0 or 1 as the tested coefficient is below, at or
    above the threshold. It may lack `sigma`, and the other coefficients may be NaN.
    """
    problem = exact.problem
    fit = exact.fit
    beta = values["beta"]
    tested = problem.index
    others = problem.others
    term = problem.term

    # A lower triangular root of (X'X)^-1, with the tested coefficient first, gives the others' law
    # given that one. Its rows are scaled to length 1, so that the columns' units don't matter.
    order = [tested, *others]
    lengths = column_norms(fit.root.T)
    unit_root = np.linalg.qr((fit.root / lengths[:, None])[order].T, "r").T
    gaps = ((beta - fit.estimate[:, None]) / lengths[:, None])[order]
    deviations = np.linalg.solve(unit_root, np.nan_to_num(gaps))

    # If the draws lack any coefficient, sigma is conditioned on the tested one alone.
    n_known = len(beta) if np.isfinite(beta).all() else 1
    squares = fit.rss + (deviations[:n_known] ** 2).sum(axis=0)
    sigma, sigma_pivot = variance_pivot(values.get("sigma"), squares, fit.dof + n_known, rng)

    se_given_sigma = sigma * exact.se / fit.sigma
    side_pivot, within_pivot = tested_pivots(problem, values, exact.estimate, se_given_sigma, rng)
    pivots = defined(
        (f"the side of {term} given sigma", side_pivot, ("sigma",)),
        (f"{term} given its side and sigma", within_pivot, ("sigma",)),
        ("sigma given the coefficients", sigma_pivot, ()),
    )
    given = {"sigma": sigma, term: beta[tested]}
    if not others:
        return Conditionals(pivots, normal=None, given=given)

    others_root = unit_root[1:] * lengths[others, None]
    mean = fit.estimate[others, None] + others_root[:, :1] * deviations[0]
    names = [problem.terms[j] for j in others]
    normal = rotated_normal(names, beta[others], others_root[:, 1:], mean, sigma[None])
    return Conditionals(pivots, normal, given)


def tested_pivots(
    problem: SignProblem,
    values: Values,
    estimate: Floats | float,
    se: Floats,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Return the pivots of the tested coefficient's side, and of its value within that side.

    Given sigma, the coefficient's likelihood is N(`estimate`, `se`^2). The second pivot is NaN in
    draws that lie on the threshold.
    """
    b = values["beta"][problem.index] - problem.threshold
    side = values["side"]
    tau = problem.prior.tau
    # Under an uncut N(0, tau^2) prior, b would be N(z sd, sd^2).
    sd = se * tau / np.hypot(se, tau)
    z = (estimate - problem.threshold) / se * (sd / se)

    # Up to a common factor, the evidence is exp(-z^2 / 2) at zero, and 2 Phi(+-z) sd / tau off it.
    log_fit = np.array([log_ndtr(-z), -(z**2) / 2, log_ndtr(z)])
    log_width = np.log(2 * sd / tau) * [[1], [0], [1]]
    probabilities = softmax(np.log(problem.prior.weights)[:, None] + log_width + log_fit, axis=0)
    row = side.astype(np.int64) + 1
    draw = np.arange(len(side))
    of_lower_sides = (np.cumsum(probabilities, axis=0) - probabilities)[row, draw]
    side_pivot = state_pivot(of_lower_sides, probabilities[row, draw], rng)

    farther_out = np.exp(_log_tail_ratio(side * z, np.abs(b) / sd))
    within_pivot = np.where(side < 0, farther_out, 1 - farther_out)
    return side_pivot, np.where(side == 0, np.nan, within_pivot)


def _log_tail_ratio(z: Floats, distance: Floats) -> Floats:
    """Return log P(V > distance | V > 0) for V ~ N(z, 1).

    For a very negative z the two logarithms would cancel, so Phi(x) is taken as phi(x) / |x| there.
    """
    asymptotic = distance * (z - distance / 2) - np.log1p(distance / np.abs(z))
    return np.where(z < -1e3, asymptotic, log_ndtr(z - distance) - log_ndtr(z))
