"""What the records of ridge and spike-and-slab share."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from postodds.analytic.numerics.marginal import Marginal
from postodds.analytic.shrinkage.conditionals import ShrinkageConditionals
from postodds.analytic.shrinkage.posterior import ShrinkagePosterior
from postodds.analytic.shrinkage.projection import ShrinkageProjection
from postodds.analytic.shrinkage.variance_ratio import log_ratio_marginal
from postodds.models.shrinkage.engines import NARROW
from postodds.problem.arrays import Floats
from postodds.problem.families.shrinkage import ShrinkageProblem, pose_shrinkage
from postodds.problem.families.shrinkage_priors import Hyper, Ridge, SpikeSlab
from postodds.validation.draws.draws import Draws
from postodds.validation.evidence.comparability import DataAndPriors
from postodds.validation.families.family import Rng, Truth
from postodds.validation.families.linear import (
    add_fitted_value,
    indicator_states,
    linear_data_and_priors,
)
from postodds.validation.families.pivots import DEPENDENCE, add_dependence
from postodds.validation.families.simulation import (
    COLUMNS,
    RESIDUAL_PRIOR,
    prior_sd_draw,
    simulated_columns,
    simulated_design,
)
from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.convergence import convergence_checklist
from postodds.validation.verdict.identities import add_identity
from postodds.validation.verdict.sparse import add_inclusion_identities

# The share explained is left out: in the empty model it repeats a few rounding errors.
SAMPLED = ("sigma", "sigma_b", "pi", "beta")
# Pooled pivots take as many draws as these allow: effects by draws, and multiplications.
_POOLED_CELLS, _POOLED_WORK = 2_000_000, 5e9
# The priors of the simulations.
RIDGE = Hyper(*RESIDUAL_PRIOR, v_b=5.0, s_b=0.4, pi=1.0, a=0.0, b=0.0)
SPIKE_SLAB = RIDGE._replace(pi=0.4, a=2.0, b=3.0)


def add_fit_and_variances(
    checklist: Checklist,
    exact: ShrinkagePosterior,
    beta: Mapping[str, Floats],
    combination: Callable[[Floats], Marginal],
    sigma2: Callable[[], Marginal],
) -> None:
    problem, h = exact.problem, exact.problem.hyper
    sigma, sigma_b = checklist.draws.scalar("sigma"), checklist.draws.scalar("sigma_b")
    add_fitted_value(checklist, beta, problem.new_rows(None, None).x(slice(50)), combination)
    if h.v:
        checklist.add_continuous("sigma^2", checklist.draws.squared("sigma"), sigma2)
    if h.v_b:
        # sigma_b^2 may have no moments. Its ratio to sigma^2 is what the quadrature is over.
        sigma, ratio = sigma if h.v else np.sqrt(h.s), None
        if sigma is not None and sigma_b is not None:
            ratio = 2 * np.log(np.abs(sigma_b / sigma) + 1e-300)
        marginal = partial(log_ratio_marginal, exact.u, exact.weights)
        checklist.add_continuous("log(sigma_b^2 / sigma^2)", ratio, marginal)


def indicators_of(problem: ShrinkageProblem, draws: Draws) -> dict[str, Floats]:
    """From `included`, or else from which effects are not zero."""
    names, beta = problem.effects.names, draws.vector("beta", problem.terms)
    implied = {name: (beta[name] != 0).astype(float) for name in names if name in beta}
    found = implied | draws.indicators("included", names)
    return {name: found[name] for name in names if name in found}


def add_conditionals(
    problem: ShrinkageProblem, checklist: Checklist, data: ShrinkageProjection | None = None
) -> None:
    """The effects' joint law where they are few. Else each one's full conditional, pooled."""
    draws, m, is_ridge = checklist.draws, len(problem.shrunk), problem.hyper.is_ridge
    beta, snapshots = draws.vector("beta", problem.terms), draws.snapshots()
    if problem.hyper.a and (pi := draws.scalar("pi")) is not None:
        add_identity(checklist, "pi is outside [0, 1]", (pi < 0) | (pi > 1))
    if not is_ridge:
        add_inclusion_identities(checklist, beta, {name: [name] for name in problem.effects.names})
    if len(beta) < len(problem.terms) and snapshots is None:
        checklist.not_checked += [DEPENDENCE] * (len(beta) > 1 or not checklist.has_exact)
        return
    laws = ShrinkageConditionals(data or ShrinkageProjection(problem))
    states = None if is_ridge else partial(indicator_states, partial(indicators_of, problem))
    if checklist.has_exact and m <= NARROW and snapshots is None:
        add_dependence(checklist, laws.joint, problem.terms, states)
    else:
        most = min(_POOLED_CELLS // m, int(_POOLED_WORK / (m * problem.design.n)))
        add_dependence(checklist, laws.pooled, problem.terms, states, max(most, 256), snapshots)


def shrinkage_convergence(
    problem: ShrinkageProblem, draws: Draws, indicators: Mapping[str, Floats] | None = None
) -> Checklist:
    h, beta = problem.hyper, draws.vector("beta", problem.terms)
    learned = {"sigma": h.v, "sigma_b": h.v_b, "pi": h.a, "explained": True}
    continuous = {name: draws.scalar(name) for name, wanted in learned.items() if wanted}
    continuous |= {name: values for name, values in beta.items() if values.all()}
    return convergence_checklist(draws, continuous, indicators or {}, SAMPLED)


def shrinkage_data_and_priors(problem: ShrinkageProblem) -> DataAndPriors:
    return linear_data_and_priors(problem.design, problem.used[problem.flat], False)


def shrinkage_draw(rng: Rng, h: Hyper) -> Truth:
    sigma, sigma_b = prior_sd_draw(rng, h.v, h.s), prior_sd_draw(rng, h.v_b, h.s_b)
    pi = rng.beta(h.a, h.b) if h.a else h.pi
    included = rng.random(COLUMNS) < pi
    truth = {"beta": included * rng.normal(0, sigma_b, COLUMNS), "sigma": sigma, "sigma_b": sigma_b}
    return truth | ({} if h.is_ridge else {"pi": pi, "included": included})


def simulated_shrinkage(h: Hyper, rng: Rng) -> tuple[ShrinkageProblem, Truth]:
    truth = shrinkage_draw(rng, h)
    truth["beta"] = np.append(0, truth["beta"])
    variances: Any = {"residual_prior": (h.v, h.s), "effect_prior": (h.v_b, h.s_b)}
    prior = Ridge(**variances) if h.is_ridge else SpikeSlab(pi_prior=(h.a, h.b), **variances)
    return pose_shrinkage(
        simulated_design(rng, simulated_columns(rng), truth), prior, (), None
    ), truth
