"""The family of the sign test with AR(1) errors: what it adds to the plain one's."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from postodds.analytic.ar1.conditionals import ar1_conditionals
from postodds.analytic.ar1.solution import Ar1Solution, solve_ar1
from postodds.models.ar1.broken import REFERENCE_SAMPLER
from postodds.models.ar1.engines import ar1_engines
from postodds.models.runtime.driver import FEWER_DRAWS
from postodds.problem.arrays import Floats, Ints
from postodds.problem.design.timeline import Timeline
from postodds.problem.errors import InputError
from postodds.problem.families.ar1 import Ar1Problem
from postodds.problem.families.sign import SignPrior, SignProblem
from postodds.problem.runtime.memory import require_memory
from postodds.validation.draws.draws import Draws
from postodds.validation.families import sign
from postodds.validation.families.family import Cases, Family, Rng, Simulator, Truth
from postodds.validation.families.linear import linear_ranked, linear_vocabulary
from postodds.validation.families.pivots import MOST_CELLS
from postodds.validation.families.posed import PosedProblem
from postodds.validation.families.simulation import (
    any_of,
    correlated_columns,
    design_of,
    log_uniform,
)
from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.convergence import convergence_checklist
from postodds.validation.verdict.identities import add_identity


def _checklist(exact: Ar1Solution, draws: Draws) -> Checklist:
    checklist, rho = sign.sign_checklist(exact, draws), draws.scalar("rho")
    checklist.add_continuous("rho", rho, exact.rho._marginal)
    if rho is None:  # Without it no dependence can be tested.
        checklist.missing_answer = checklist.missing_answer or "rho"
    else:
        add_identity(checklist, "rho lies beyond -1 and 1", np.abs(rho) > 1)
    laws, most = partial(ar1_conditionals, exact), MOST_CELLS // len(exact.problem.terms) ** 2
    sign.add_sign_dependence(checklist, exact.problem, laws, "rho", most_draws=most)
    return checklist


def _convergence(problem: Ar1Problem, draws: Draws) -> Checklist:
    scalars = {name: draws.scalar(name) for name in ("sigma", "rho")}
    return convergence_checklist(draws, {**draws.vector("beta", problem.terms), **scalars}, {})


def _pointwise(problem: SignProblem, draws: Draws) -> Floats:
    """Of each row given all the others, of which only its two neighbours matter."""
    beta = np.stack(list(draws.vector("beta", problem.terms).values()), axis=-1)
    sigma, rho, order = draws.scalar("sigma"), draws.scalar("rho"), np.argsort(problem.times)
    if sigma is None or rho is None or beta.shape[2] < len(problem.terms):
        raise InputError("The leave-one-out score needs every draw of every parameter.")
    require_memory(64 * sigma.size * len(order), "The pointwise log-likelihood", FEWER_DRAWS)
    errors = (problem.design.y - beta @ problem.design.x.T)[..., order]
    carried = np.zeros(errors.shape)
    carried[..., 1:] = rho[..., None] ** np.diff(problem.times[order])
    own = ((1 - rho**2) / sigma**2)[..., None] / (1 - carried**2)
    score = own * (errors - carried * np.roll(errors, 1, axis=-1))
    precision = own + np.roll(own * carried**2, -1, axis=-1)
    score -= np.roll(score * carried, -1, axis=-1)
    logs = (np.log(precision / (2 * np.pi)) - score**2 / precision) / 2
    return np.asarray(logs[..., np.argsort(order)])


def ar1_errors(rng: Rng, rho: float, times: Ints) -> Floats:
    """Stationary, from innovations of sd 1 in every period, observed or not."""
    from scipy.signal import lfilter

    noise = rng.normal(size=times.max() + 1)
    noise[0] /= np.sqrt(1 - rho**2)
    return np.asarray(lfilter([1], [1, -rho], noise)[times])


def _random_times(rng: Rng, n: int) -> Ints:
    return np.cumsum(rng.geometric(any_of(rng, 1, 1, 0.9, 0.6), n))


def _random_problem(rng: Rng, plain: bool) -> Ar1Problem:
    p, decades = int(rng.integers(0, 5)), 0.3 if plain else 3
    n = round(log_uniform(rng, p + 10, 120 if plain else 1000))
    rho = any_of(rng, rng.uniform(-0.9, 0.9), rng.uniform(0, 0.9), 0.8 if plain else 0.99)
    times, t = _random_times(rng, n), rng.normal(0, 2, p + 1) * (rng.random(p + 1) < 0.6)
    x = correlated_columns(rng, n, p, rng.uniform(0, 0.8)) + rng.normal(size=p)
    x[:, :1] += any_of(rng, 0, 1) * ar1_errors(rng, 0.9, times)[:, None]
    y = (t[0] / (1 - rho) + x @ t[1:]) / np.sqrt(n) + ar1_errors(rng, rho, times)
    units, index = 10 ** rng.uniform(-decades, decades, p + 1), any_of(rng, 0, 0, 0 if plain else p)
    design = design_of(x * units[1:], y * units[0])
    problem = Ar1Problem(design, SignPrior(1), index, timeline=Timeline(times))
    return replace(problem, prior=sign.random_prior(rng, solve_ar1(problem).se, plain))


def _simulated(rng: Rng) -> tuple[Ar1Problem, Truth]:
    plain, truth = sign.simulated_sign(rng)
    x, rho, times = plain.design.x, rng.uniform(-1, 1), _random_times(rng, plain.design.n)
    design = design_of(x[:, 1:], x @ truth["beta"] + ar1_errors(rng, rho, times))
    return Ar1Problem(design, plain.prior, timeline=Timeline(times)), truth | {"rho": rho}


def posed_sign_test(problem: SignProblem) -> PosedProblem[Any, Any]:
    """Under whichever errors the problem has."""
    family = FAMILY if isinstance(problem, Ar1Problem) else sign.FAMILY
    return PosedProblem(family, problem)


FAMILY: Family[Any, Any] = Family(
    name="ar1",
    exact=solve_ar1,
    engines=ar1_engines,
    options=("form",),
    vocabulary=partial(linear_vocabulary, scalars=("rho",)),
    checklist=_checklist,
    convergence=_convergence,
    marginals=replace(sign.FAMILY.marginals, pointwise=_pointwise),
    reference_sampler=REFERENCE_SAMPLER,
    cases=Cases(
        random_problem=_random_problem,
        simulators={"ar1": Simulator(_simulated)},
        ranked=linear_ranked,
    ),
)
