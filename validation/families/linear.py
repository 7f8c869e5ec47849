"""What the records of linear models with normal errors share."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from postodds.analytic.numerics.conditional import Values
from postodds.analytic.numerics.marginal import Marginal
from postodds.models.linear.predictive import pointwise_log_likelihood
from postodds.problem.arrays import Floats, column_norms
from postodds.problem.design.design import INTERCEPT, Design
from postodds.problem.errors import InputError
from postodds.problem.families.linear import LinearProblem
from postodds.validation.draws.draws import Draws
from postodds.validation.draws.rounding import rounding_step
from postodds.validation.draws.vocabulary import Vocabulary
from postodds.validation.evidence.comparability import DataAndPriors, Improper, Width
from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.convergence import convergence_checklist
from postodds.validation.verdict.rows import Kind

_FINE_ENOUGH = 0.1
# Our variable, and the power of theirs that gives it.
_SCALES = {
    **{"sigma": ("sigma", 1.0), "sigma2": ("sigma", 0.5), "precision": ("sigma", -0.5)},
    **{"sigma_b": ("sigma_b", 1.0), "sigma2_b": ("sigma_b", 0.5), "precision_b": ("sigma_b", -0.5)},
}


def linear_vocabulary(
    problem: LinearProblem, predictors: Sequence[str] = (), scalars: Sequence[str] = ()
) -> Vocabulary:
    """One set of names serves them all, so that one sampler's draws can be put to each."""
    slopes = [term for term in problem.terms if term != INTERCEPT]
    vectors = {"beta": problem.terms, "included": predictors}
    return Vocabulary(
        vectors, {"slopes": ("beta", slopes)}, _SCALES, ("pi", "null", "zero", *scalars)
    )


def add_coefficients(
    checklist: Checklist, terms: Sequence[str], exact: Callable[[int], Marginal]
) -> dict[str, Floats]:
    """For coefficients with no spike, each by its place. Gives their draws."""
    beta = checklist.draws.vector("beta", terms)
    for j, name in enumerate(terms):
        checklist.add_continuous(name, beta.get(name), partial(exact, j))
    checklist.missing_answer = None if beta else "the coefficients"
    return beta


def add_fitted_value(
    checklist: Checklist, beta: Mapping[str, Floats], x: Floats, exact: Callable[[Floats], Marginal]
) -> None:
    """A sum of coefficients holds their correlations to the tolerance, as their means are held.

    Large terms that cancel may leave it too few digits.
    """
    if len(beta) == x.shape[1] > 1:
        row = x[np.abs(x / column_norms(x)).sum(axis=1).argmax()]
        fitted = np.stack(list(beta.values()), axis=-1) @ row
        steps = np.array([rounding_step(values).mean() for values in beta.values()])
        if np.abs(steps * row).sum() <= _FINE_ENOUGH * np.ptp(np.quantile(fitted, [0.3, 0.7])):
            checklist.add_continuous("one row's fit", fitted, lambda: exact(row), Kind.SUM)


def indicator_states(indicators: Callable[[Draws], Mapping[str, Floats]], draws: Draws) -> Values:
    return {"included": np.array([each.ravel() for each in indicators(draws).values()])}


def linear_convergence(problem: LinearProblem, draws: Draws) -> Checklist:
    series = {**draws.vector("beta", problem.terms), "sigma": draws.scalar("sigma")}
    return convergence_checklist(draws, series, {})


def linear_data_and_priors(
    design: Design, flat: Iterable[int], has_flat_sigma: bool
) -> DataAndPriors:
    """`flat` are places among the design's columns."""
    improper = {design.columns[j]: Improper(detail=design.x[:, j]) for j in flat}
    return DataAndPriors(design.y, improper | ({"log_sigma": Improper()} if has_flat_sigma else {}))


def g_widths(g: float | None, rows: int) -> dict[str, Width]:
    """A g near the number of rows is the convention, however large that is."""
    return {"the coefficients": Width(g**0.5, 1.0)} if g and g > 10 * rows else {}


def linear_pointwise(problem: LinearProblem, draws: Draws) -> Floats:
    design, sigma = problem.design, draws.scalar("sigma")
    beta = np.stack(list(draws.vector("beta", problem.terms).values()), axis=-1)
    if sigma is None or beta.shape[2] < len(problem.terms):
        raise InputError("The leave-one-out score needs every draw of every effect.")
    x = problem.new_rows(None, None).x(slice(None))
    return pointwise_log_likelihood(beta, sigma, x, design.y, design.row_weights)


def linear_ranked(problem: LinearProblem, values: Mapping[str, Floats]) -> dict[str, Floats]:
    """The log-likelihood exposes a sampler that ignores the data, or has wrong correlations."""
    design, beta, sigma = problem.design, values["beta"], values["sigma"]
    squares = ((design.y - beta @ design.x.T) ** 2).sum(axis=1)
    found = {"Intercept": beta[:, 0], "x1": beta[:, 1]}
    found |= {name: each * 1.0 for name, each in values.items() if each.ndim == 1}
    if "included" in values:
        found |= {"x1 in": values["included"][:, 0] * 1.0, "size": values["included"].sum(axis=1)}
    return found | {"log-likelihood": -design.n * np.log(sigma) - squares / (2 * sigma**2)}
