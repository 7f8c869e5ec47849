"""Conjugate regression's family: what a check compares, and its calibration."""

from functools import partial

import numpy as np

from postodds.analytic.conjugate.conditionals import ConjugateConditionals
from postodds.analytic.conjugate.posterior import ConjugateSolution, solve_conjugate
from postodds.analytic.numerics.least_squares import least_squares
from postodds.models.conjugate.broken import REFERENCE_SAMPLER
from postodds.models.conjugate.engines import conjugate_engines
from postodds.problem.arrays import column_norms
from postodds.problem.families.conjugate import (
    ConjugatePrior,
    ConjugateProblem,
    Jeffreys,
    SemiConjugate,
    UnitInformation,
    Zellner,
    pose_conjugate,
)
from postodds.validation.draws.draws import Draws
from postodds.validation.evidence.comparability import DataAndPriors, Width
from postodds.validation.families.family import Cases, Family, Marginals, Rng, Simulator, Truth
from postodds.validation.families.linear import (
    add_coefficients,
    add_fitted_value,
    g_widths,
    linear_convergence,
    linear_data_and_priors,
    linear_pointwise,
    linear_ranked,
    linear_vocabulary,
)
from postodds.validation.families.pivots import add_dependence
from postodds.validation.families.simulation import (
    COLUMNS,
    RESIDUAL_PRIOR,
    ROWS,
    any_of,
    g_prior_draw,
    log_uniform,
    prior_sd_draw,
    random_design,
    simulated_columns,
    simulated_design,
)
from postodds.validation.verdict.checklist import Checklist

# Of the simulated coefficients' priors.
_MEAN, _SD, _G = 0.5, 0.7, 5


def _checklist(solution: ConjugateSolution, draws: Draws) -> Checklist:
    design, posterior = solution.problem.design, solution.posterior
    checklist, exact = Checklist(draws), posterior.of(np.eye(len(design.columns)))
    beta = add_coefficients(checklist, design.columns, exact.marginal)
    add_fitted_value(checklist, beta, design.x, lambda row: posterior.of(row[None]).marginal(0))
    checklist.add_continuous("sigma", draws.scalar("sigma"), posterior.variance.sd_marginal)
    add_dependence(checklist, ConjugateConditionals(solution), design.columns)
    return checklist


def _data_and_priors(problem: ConjugateProblem) -> DataAndPriors:
    is_flat = problem.root is None and problem.g is None
    return linear_data_and_priors(problem.design, range(len(problem.terms) * is_flat), is_flat)


def _widths(solution: ConjugateSolution) -> dict[str, Width]:
    problem = solution.problem
    if problem.root is None:
        return g_widths(problem.g, problem.design.n)
    prior, posterior = (
        column_norms(problem.root.T),
        solution.posterior.of(np.eye(len(problem.terms))).sd,
    )
    return dict(zip(problem.terms, map(Width, prior, posterior), strict=True))


def _random_problem(rng: Rng, plain: bool) -> ConjugateProblem:
    design = random_design(rng, (1, 5), plain)
    fit = least_squares(design.x, design.y)
    informed = SemiConjugate(sd=fit.se * log_uniform(rng, 1, 30))
    zellner = Zellner(g=design.n * log_uniform(rng, 0.1, 10))
    others = (Jeffreys(), UnitInformation(), SemiConjugate())
    return pose_conjugate(design, any_of(rng, informed, zellner, zellner, *others))


def _simulated(prior: ConjugatePrior, rng: Rng) -> tuple[ConjugateProblem, Truth]:
    x, sigma = simulated_columns(rng), prior_sd_draw(rng, *RESIDUAL_PRIOR)
    beta = rng.normal(_MEAN, _SD, COLUMNS + 1)
    if isinstance(prior, Zellner):
        beta = g_prior_draw(rng, np.column_stack([np.ones(ROWS), x]), _G, sigma)
    truth = {"beta": beta, "sigma": sigma}
    return pose_conjugate(simulated_design(rng, x, truth), prior), truth


_SEMI_CONJUGATE = SemiConjugate(_MEAN, _SD, residual_prior=RESIDUAL_PRIOR)

FAMILY = Family(
    name="conjugate",
    exact=solve_conjugate,
    engines=conjugate_engines,
    vocabulary=linear_vocabulary,
    checklist=_checklist,
    convergence=linear_convergence,
    marginals=Marginals(
        data_and_priors=_data_and_priors, widths=_widths, pointwise=linear_pointwise
    ),
    reference_sampler=REFERENCE_SAMPLER,
    cases=Cases(
        random_problem=_random_problem,
        simulators={
            "jeffreys": Simulator(partial(_simulated, Jeffreys())),
            "semi-conjugate": Simulator(partial(_simulated, _SEMI_CONJUGATE), has_pymc_study=True),
            "zellner": Simulator(
                partial(_simulated, Zellner(_G, RESIDUAL_PRIOR)), has_pymc_study=True
            ),
        },
        ranked=linear_ranked,
    ),
)
