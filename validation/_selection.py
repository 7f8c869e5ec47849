"""What a check of variable selection compares."""

from dataclasses import replace
from functools import partial

import numpy as np

from postodds.analytic._marginal import Marginal
from postodds.analytic._selection import SelectionPosterior
from postodds.problem._arrays import Floats
from postodds.problem._selection import SelectionProblem
from postodds.validation._checklist import Checklist
from postodds.validation._comparisons import Probability, Series
from postodds.validation._convergence import convergence_checklist
from postodds.validation._draws import Draws
from postodds.validation._sparse import add_inclusion, add_size, add_sparse_coefficients

_TOP_MODELS = 3


def indicators_of(problem: SelectionProblem, draws: Draws) -> dict[str, Floats]:
    """From `included`, or else from which coefficients are not zero."""
    found = _implied(problem, draws) | draws.indicators("included", problem.space.names)
    return {name: found[name] for name in problem.space.names if name in found}


def _implied(problem: SelectionProblem, draws: Draws) -> dict[str, Floats]:
    beta, columns = draws.vector("beta", problem.design.columns), problem.design.columns
    firsts = {term.name: columns[term.columns[0]] for term in problem.space.free}
    return {term: (beta[name] != 0).astype(float) for term, name in firsts.items() if name in beta}


def selection_checklist(exact: SelectionPosterior, draws: Draws) -> Checklist:
    problem, checklist = exact.problem, Checklist(draws)
    included, sigma = indicators_of(problem, draws), draws.scalar("sigma")
    underlying = None if sigma is None else Series(sigma)
    pip = dict(zip(problem.space.names, exact.pip, strict=True))
    add_inclusion(checklist, pip, included, _implied(problem, draws), underlying)
    if len(included) == len(problem.space.free):
        models = np.stack(list(included.values()), axis=-1)
        add_size(checklist, models.sum(axis=-1), exact.sums.sizes, underlying)
        best = zip(
            exact.sums.top[:_TOP_MODELS], np.exp(exact.sums.top_log_probability), strict=False
        )
        for rank, (model, chance) in enumerate(best, 1):
            visits = (models == model).all(axis=-1).astype(float)
            quantity = Probability(
                f"P(model {rank})", visits, min(chance, 1), underlying or Series(visits)
            )
            checklist.quantities += [quantity] if chance > 0.01 else []
    columns = problem.design.columns
    marginals = {name: partial(_coefficient, exact, j) for j, name in enumerate(columns)}
    presence = dict(zip(columns, exact.presence, strict=True))
    beta = draws.vector("beta", columns)
    add_sparse_coefficients(checklist, beta, marginals, presence)
    checklist.add_fit(beta, problem.design.x, partial(_combination, exact))
    checklist.add_continuous(
        "sigma^2", None if sigma is None else sigma**2, partial(_variance, exact)
    )
    return checklist


def _coefficient(exact: SelectionPosterior, j: int) -> Marginal:
    """The mean and sd are the enumeration's. The sample of models gives only the shape."""
    shape = exact.coefficients.marginal(j)
    return replace(shape, mean=exact.mean[j], sd=exact.sd[j], has_landmarks=exact.mixture_is_exact)


def _combination(exact: SelectionPosterior, row: Floats) -> Marginal:
    shape, sd = exact.average.of(row[None]).marginal(0), exact.sd_of(row[None])[0]
    return replace(shape, mean=float(row @ exact.mean), sd=sd, has_landmarks=exact.mixture_is_exact)


def _variance(exact: SelectionPosterior) -> Marginal:
    mean, sd = exact.sigma2
    return replace(
        exact.average.variance.marginal(), mean=mean, sd=sd, has_landmarks=exact.mixture_is_exact
    )


def selection_convergence(problem: SelectionProblem, draws: Draws) -> Checklist:
    """The indicators, sigma, and the coefficients that are always in."""
    columns, included = problem.design.columns, indicators_of(problem, draws)
    beta = draws.vector("beta", columns)
    always = {name: values for name, values in beta.items() if values.all()}
    return convergence_checklist(draws, {"sigma": draws.scalar("sigma"), **always}, included)
