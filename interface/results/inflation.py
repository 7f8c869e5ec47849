"""Warning when a prior, and not the data, makes sigma^2 large. That hides real effects.

Well beyond least squares means over twice its estimate, and above its 95% confidence interval.
"""

import numpy as np
from scipy.special import chdtri

from postodds.analytic.numerics.least_squares import least_squares, weighted_rows
from postodds.analytic.selection.model_average import ModelAverage
from postodds.analytic.selection.projection import SelectionProjection
from postodds.output.numbers import number
from postodds.problem.arrays import Flags, Floats
from postodds.problem.design.design import Design
from postodds.problem.design.rank import has_least_squares
from postodds.problem.errors import warn
from postodds.problem.families.conjugate import ConjugateProblem
from postodds.problem.families.selection import HOFF
from postodds.problem.families.shrinkage import ShrinkageProblem

_TIMES, _TAIL = 2.0, 0.025
_SMALLER_SCALE = "Give residual_prior a smaller scale, or fewer degrees of freedom."


def is_inflated(sigma2: Floats | float, estimate: float, dof: Floats | float) -> Flags:
    """`estimate` is the least-squares variance. A posterior with no mean shows nothing."""
    doubled = np.isfinite(sigma2) & (sigma2 > _TIMES * estimate)
    quantile = chdtri(dof, 1 - _TAIL, out=np.ones(doubled.shape), where=doubled)
    return np.asarray(doubled & (sigma2 * quantile > estimate * dof))


def of_conjugate(problem: ConjugateProblem, sigma2: float) -> None:
    if not problem.v or not has_least_squares(problem.design):
        return
    if _is_residual_prior(problem.v * problem.s, problem.v + problem.design.n, sigma2):
        remedy = _SMALLER_SCALE
    elif problem.g is None:
        remedy = "The coefficients' prior conflicts with the data: widen its sd, or move its mean."
    else:
        remedy = (
            "Zellner's prior counts 1 / (1 + g) of all that the model explains, the mean of y "
            "too, as noise. Centre y, raise g, or use the unit-information prior."
        )
    _warn(sigma2, *_least_squares(problem.design), "from least squares", remedy)


def of_selection(data: SelectionProjection, best: Flags) -> None:
    """Judged on the likeliest model alone, since leaving a term out is no fault of the g-prior."""
    problem, model = data.problem, ModelAverage(data, best[None], np.ones(1))
    (rss,), (dof,) = model.least_squares
    remedy = "Raise g, or learn it with the hyper-g prior." if problem.g else "Fix a larger g."
    if problem.keep_prior == "g" and (problem.space.kept or problem.kind == HOFF):
        held = "the intercept and the kept terms" if problem.kind == HOFF else "the kept terms"
        remedy = f"Give {held} a flat prior with keep_prior='flat' (--keep-prior flat), or raise g."
    else:
        remedy += (
            " Or keep the strong terms in every model, with keep (--keep) and keep_prior='flat' "
            "(--keep-prior flat)."
        )
    cause = "A g-prior counts 1 / (1 + g) of all that a model explains as noise."
    source = "from least squares on the likeliest model"
    _warn(model.variance.mean, rss / dof, dof, source, f"{cause} {remedy}")


def of_shrinkage(problem: ShrinkageProblem, sigma2: float, has_ols: bool) -> None:
    """With no least-squares fit, the residuals' share of the posterior sum of squares stands in."""
    h, rows = problem.hyper, problem.design.n - len(problem.flat)
    if not h.v:
        return
    remedy = f"{_SMALLER_SCALE} By default that scale is 1 - r2 of var(y), so raising r2 does it."
    if has_ols:
        if not _is_residual_prior(h.v * h.s, h.v + rows, sigma2):
            remedy = (
                "The effects are shrunk too strongly: standardize the columns, or widen their "
                "prior."
            )
        _warn(sigma2, *_least_squares(problem.design), "from least squares", remedy)
    else:
        residuals = max(sigma2 * (h.v + rows - 2) - h.v * h.s, 0) / rows
        _warn(sigma2, residuals, rows, "in the residuals", remedy)


def of_sign_tests(misfit: Floats | float, dof: Floats | float) -> Flags:
    """`misfit` is the posterior mean of ((coefficient - estimate) / SE)^2, which joins the RSS."""
    with np.errstate(all="ignore"):
        return is_inflated(1 + misfit / np.asarray(dof), 1.0, dof)


NARROW_TAU = (
    "is so far out in the prior's tail that it is put down to noise, with a sigma^2 of over twice "
    "the least-squares value. Check the units of tau, or widen it."
)


def _is_residual_prior(prior_squares: float, dof: float, sigma2: float) -> bool:
    return prior_squares > dof * sigma2 / 3


def _least_squares(design: Design) -> tuple[float, int]:
    fit = least_squares(*weighted_rows(design))
    return fit.sigma**2, fit.dof


def _warn(sigma2: float, estimate: float, dof: float, source: str, remedy: str) -> None:
    if is_inflated(sigma2, estimate, dof):
        warn(
            f"The prior inflates sigma^2 to {number(sigma2, 3)}, against {number(estimate, 3)} "
            f"{source}, which widens intervals and hides real effects. {remedy}"
        )
