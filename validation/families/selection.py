"""Variable selection's family: what a check compares, and its calibration."""

from dataclasses import replace
from functools import partial

import numpy as np

from postodds.analytic.numerics.marginal import Marginal
from postodds.analytic.selection.conditionals import (
    selection_conditionals,
    wide_selection_conditionals,
)
from postodds.analytic.selection.enumeration import QUICK_COST, cost_of
from postodds.analytic.selection.neighbours import Neighbours
from postodds.analytic.selection.posterior import SelectionPosterior
from postodds.analytic.selection.projection import project
from postodds.models.selection.broken import REFERENCE_SAMPLER
from postodds.models.selection.engines import selection_engines
from postodds.problem.arrays import Floats
from postodds.problem.families.selection import (
    HOFF,
    PRIORS,
    SelectionProblem,
    model_space,
    pose_selection,
)
from postodds.validation.draws.draws import Draws
from postodds.validation.draws.vocabulary import Vocabulary
from postodds.validation.evidence.comparability import DataAndPriors, Width
from postodds.validation.families.family import Cases, Family, Marginals, Rng, Simulator, Truth
from postodds.validation.families.linear import (
    add_fitted_value,
    g_widths,
    indicator_states,
    linear_data_and_priors,
    linear_pointwise,
    linear_ranked,
    linear_vocabulary,
)
from postodds.validation.families.pivots import DEPENDENCE, add_dependence
from postodds.validation.families.simulation import (
    COLUMNS,
    ROWS,
    any_of,
    g_prior_draw,
    log_uniform,
    random_design,
    simulated_columns,
    simulated_design,
    wide_design,
)
from postodds.validation.verdict.batteries.pivots import Laws
from postodds.validation.verdict.batteries.states import model_partitions
from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.comparisons import Probability
from postodds.validation.verdict.convergence import convergence_checklist
from postodds.validation.verdict.identities import add_identity
from postodds.validation.verdict.sparse import (
    add_inclusion,
    add_inclusion_identities,
    add_size,
    add_sparse_coefficients,
)

_TOP_MODELS = 3
# In multiplications: about a second.
_WIDE_WORK = 5e8


def indicators_of(problem: SelectionProblem, draws: Draws) -> dict[str, Floats]:
    """From `included`, or else from which coefficients are not zero."""
    found = _implied(problem, draws) | draws.indicators("included", problem.space.names)
    return {name: found[name] for name in problem.space.names if name in found}


def _implied(problem: SelectionProblem, draws: Draws) -> dict[str, Floats]:
    beta, columns = draws.vector("beta", problem.design.columns), problem.design.columns
    firsts = {term.name: columns[term.columns[0]] for term in problem.space.free}
    return {term: (beta[name] != 0).astype(float) for term, name in firsts.items() if name in beta}


def _checklist(exact: SelectionPosterior, draws: Draws) -> Checklist:
    problem, checklist = exact.problem, Checklist(draws)
    included, sigma = indicators_of(problem, draws), draws.scalar("sigma")
    underlying = None if sigma is None else checklist.series(sigma)
    pip = dict(zip(problem.space.names, exact.pip, strict=True))
    add_inclusion(checklist, pip, included, underlying)
    if len(included) == len(problem.space.free):
        models = np.stack(list(included.values()), axis=-1)
        add_size(checklist, models.sum(axis=-1), exact.sums.sizes, underlying)
        best = zip(
            exact.sums.top[:_TOP_MODELS], np.exp(exact.sums.top_log_probability), strict=False
        )
        for rank, (model, chance) in enumerate(best, 1):
            visits = (models == model).all(axis=-1).astype(float)
            quantity = Probability(
                f"P(model {rank})", visits, min(chance, 1), underlying or checklist.series(visits)
            )
            checklist.quantities += [quantity] if chance > 0.01 else []
        sums, visits = exact.sums, models.reshape(-1, len(pip)) > 0
        checklist.states += model_partitions(
            list(pip), visits, sums.sizes, sums.sample, sums.sample_weights, sums.sample_threshold
        )
    columns = problem.design.columns
    marginals = {name: partial(_coefficient, exact, j) for j, name in enumerate(columns)}
    presence = dict(zip(columns, exact.presence, strict=True))
    beta = draws.vector("beta", columns)
    add_sparse_coefficients(checklist, beta, marginals, presence)
    add_fitted_value(checklist, beta, problem.design.x, partial(_combination, exact))
    checklist.add_continuous("sigma^2", draws.squared("sigma"), partial(_variance, exact))
    _add_identities(problem, checklist)
    _add_laws(problem, checklist, partial(selection_conditionals, exact.data))
    return checklist


def _conditionals(problem: SelectionProblem, checklist: Checklist) -> None:
    """Each draw costs a pass over X for every column that it holds."""
    data, included = project(problem), indicators_of(problem, checklist.draws)
    neighbours = Neighbours(data)
    size = np.sum([each.mean() for each in included.values()]) + 1
    most = int(np.clip(_WIDE_WORK / (neighbours.columns.size * size), 200, 1000))
    _add_identities(problem, checklist)
    _add_laws(problem, checklist, partial(wide_selection_conditionals, data, neighbours), most)


def _add_identities(problem: SelectionProblem, checklist: Checklist) -> None:
    space, columns, draws = problem.space, problem.design.columns, checklist.draws
    owned = {term.name: [columns[j] for j in term.columns] for term in space.free}
    add_inclusion_identities(checklist, draws.vector("beta", columns), owned)
    included = indicators_of(problem, draws)
    for child, parents in zip(space.names, space.parents, strict=True):
        for parent in (space.names[t] for t in parents):
            if child in included and parent in included:
                add_identity(
                    checklist, f"{child} is in without {parent}", included[child] > included[parent]
                )
    if not problem.g and (g := draws.scalar("g")) is not None:
        add_identity(checklist, "g is negative", g < 0)
    if included:
        too_large = np.sum(list(included.values()), axis=0) > space.max_size
        add_identity(checklist, f"the model has more than {space.max_size} terms", too_large)


def _add_laws(
    problem: SelectionProblem, checklist: Checklist, laws: Laws, most_draws: int | None = None
) -> None:
    """They need every indicator, and each draw's own g."""
    draws, columns = checklist.draws, problem.design.columns
    has_g = bool(problem.g) or "g" in draws.variables
    if has_g and len(indicators_of(problem, draws)) == len(problem.space.free):
        states = partial(indicator_states, partial(indicators_of, problem))
        add_dependence(checklist, laws, columns, states, most_draws)
    elif len(draws.vector("beta", columns)) > 1 or not checklist.has_exact:
        checklist.not_checked += ["g"] * (not has_g) + [DEPENDENCE]


def _coefficient(exact: SelectionPosterior, j: int) -> Marginal:
    """The mean and sd are the enumeration's. The sample of models gives only the shape."""
    shape = exact.coefficients.marginal(j)
    return replace(shape, mean=exact.mean[j], sd=exact.sd[j], granularity=exact.granularity)


def _combination(exact: SelectionPosterior, row: Floats) -> Marginal:
    shape, sd = exact.average.of(row[None]).marginal(0), exact.sd_of(row[None])[0]
    return replace(shape, mean=float(row @ exact.mean), sd=sd, granularity=exact.granularity)


def _variance(exact: SelectionPosterior) -> Marginal:
    mean, sd = exact.sigma2
    return replace(
        exact.average.variance.marginal(), mean=mean, sd=sd, granularity=exact.granularity
    )


def _convergence(problem: SelectionProblem, draws: Draws) -> Checklist:
    """The indicators, sigma, and the coefficients that are always in."""
    columns, included = problem.design.columns, indicators_of(problem, draws)
    beta = draws.vector("beta", columns)
    always = {name: values for name, values in beta.items() if values.all()}
    return convergence_checklist(draws, {"sigma": draws.scalar("sigma"), **always}, included)


def _data_and_priors(problem: SelectionProblem) -> DataAndPriors:
    return linear_data_and_priors(problem.design, problem.flat, problem.kind != HOFF)


def _widths(exact: SelectionPosterior) -> dict[str, Width]:
    return g_widths(exact.problem.g, exact.problem.design.n)


def _cost(problem: SelectionProblem) -> float:
    return cost_of(problem) / QUICK_COST


def _vocabulary(problem: SelectionProblem) -> Vocabulary:
    has_g = not problem.g and "g" not in problem.terms
    return linear_vocabulary(problem, problem.space.names, ["g"] * has_g)


def _random_problem(rng: Rng, plain: bool) -> SelectionProblem:
    design = random_design(rng, (2, 5 if plain else 8), plain)
    pi, pi_prior = any_of(rng, (None, None), (rng.uniform(0.1, 0.9), None), (None, (1, 1)))
    space = model_space(design, None, pi, pi_prior, None, (), True)
    if plain:
        return pose_selection(design, "g", design.n * log_uniform(rng, 0.1, 1), space)
    return pose_selection(design, any_of(rng, *PRIORS), None, space)


def _simulated(name: str, rng: Rng) -> tuple[SelectionProblem, Truth]:
    x, beta = simulated_columns(rng), np.zeros(COLUMNS + 1)
    learned = {"hyper-g": rng.random() ** -2 - 1, "zellner-siow": ROWS / rng.chisquare(1)}
    g = learned.get(name, ROWS)
    included = rng.random(COLUMNS) < rng.beta(2, 3)
    beta[1:][included] = g_prior_draw(rng, (x - x.mean(axis=0))[:, included], g, 1.0)
    truth = {"beta": beta, "sigma": 1.0, "included": included} | ({} if name == "g" else {"g": g})
    design = simulated_design(rng, x, truth)
    space = model_space(design, None, None, (2, 3), None, (), True)
    return pose_selection(design, name, None, space), truth


def _wide_problem(rng: Rng) -> SelectionProblem:
    design = wide_design(rng, 100, 60, 4)
    space = model_space(design, None, None, (1, 10), None, (), True)
    return pose_selection(design, any_of(rng, *PRIORS), None, space)


FAMILY = Family(
    name="selection",
    exact=SelectionPosterior,
    cost=_cost,
    check_cost=16,
    engines=selection_engines,
    vocabulary=_vocabulary,
    checklist=_checklist,
    convergence=_convergence,
    conditionals=_conditionals,
    marginals=Marginals(
        data_and_priors=_data_and_priors, widths=_widths, pointwise=linear_pointwise
    ),
    reference_sampler=REFERENCE_SAMPLER,
    cases=Cases(
        random_problem=_random_problem,
        wide_problem=_wide_problem,
        simulators={
            prior: Simulator(partial(_simulated, prior), has_pymc_study=prior == "g")
            for prior in ("g", "hyper-g", "zellner-siow")
        },
        ranked=linear_ranked,
    ),
)
