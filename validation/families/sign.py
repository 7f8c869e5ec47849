"""The sign test's family: what a check compares, and its calibration."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from postodds.analytic.numerics.least_squares import least_squares
from postodds.analytic.sign.conditionals import sign_conditionals
from postodds.analytic.sign.joint import SignJoint
from postodds.analytic.sign.solution import SignSolution, solve_sign
from postodds.models.sign.broken import REFERENCE_SAMPLER
from postodds.models.sign.engines import sign_engines
from postodds.problem.arrays import Flags, Floats
from postodds.problem.families.sign import SignPrior, SignProblem, refuse_hac
from postodds.validation.draws.draws import Draws
from postodds.validation.evidence.comparability import DataAndPriors, Width
from postodds.validation.families.family import Cases, Family, Marginals, Rng, Simulator, Truth
from postodds.validation.families.linear import (
    add_fitted_value,
    linear_convergence,
    linear_data_and_priors,
    linear_pointwise,
    linear_ranked,
    linear_vocabulary,
)
from postodds.validation.families.pivots import DEPENDENCE, add_dependence
from postodds.validation.families.simulation import (
    COLUMNS,
    any_of,
    log_uniform,
    random_design,
    simulated_columns,
    simulated_design,
)
from postodds.validation.verdict.batteries.pivots import Laws
from postodds.validation.verdict.batteries.states import Partition
from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.comparisons import Mean, Probability, ScalarDraws
from postodds.validation.verdict.identities import Place, add_identity

# Below this the draws' own count is a blunt check, and the Rao-Blackwell mean joins it.
_RARE = 0.01
_SMALLEST = 1e-250
# tau doesn't scale with sigma, so a fixed sigma leaves the ranks uniform only where n is large.
_SIMULATED_ROWS = 2000


def _checklist(exact: SignSolution, draws: Draws) -> Checklist:
    refuse_hac(exact.problem.hac)
    checklist = sign_checklist(exact, draws)
    add_sign_dependence(checklist, exact.problem, partial(sign_conditionals, exact))
    return checklist


def sign_checklist(exact: SignSolution, draws: Draws) -> Checklist:
    """All but the pivots, which depend on the law of the errors."""
    problem, joint = exact.problem, SignJoint(exact)
    design, prior, j = problem.design, problem.prior, problem.index
    (_, at, above), p_null = np.exp(exact.log_sides), float(np.exp(exact.log_p_null))

    checklist, beta = Checklist(draws), draws.vector("beta", design.columns)
    side = None
    if problem.term in beta:
        beta[problem.term], side = tested_draws(problem, draws)
    series = {
        name: checklist.add_continuous(name, beta.get(name), partial(joint.coefficient, k))
        for k, name in enumerate(design.columns)
        if k != j or at < 1
    }
    add_fitted_value(checklist, beta, design.x, joint.combination)
    sigma = checklist.add_continuous("sigma", draws.scalar("sigma"), joint.sigma)

    # The answer to the question comes first.
    rest, checklist.quantities = checklist.quantities, []
    # On the spike the tested coefficient stands still, and its ESS with it.
    underlying = (sigma if at > 0.5 else None) or series.get(problem.term) or sigma
    _add_event(checklist, "null", p_null, None if side is None else side <= 0, underlying)
    if prior.pi_zero:
        _add_event(checklist, "zero", float(at), None if side is None else side == 0, underlying)
    _add_conditional(checklist, joint, p_null, float(above))
    checklist.quantities += rest
    checklist.missing_answer = (
        "the tested coefficient" if "P(null)" in checklist.not_checked else None
    )
    _add_identities(checklist, problem)
    if side is not None:
        names = [f"{problem.term} {sign} {problem.threshold:g}" for sign in "<=>"]
        checklist.states.append(Partition(names, side.astype(int) + 1, np.exp(exact.log_sides)))
    return checklist


def add_sign_dependence(
    checklist: Checklist,
    problem: SignProblem,
    laws: Laws,
    *given: str,
    most_draws: int | None = None,
) -> None:
    """`given` are further scalars, without which the `laws` can't be applied."""
    beta = checklist.draws.vector("beta", problem.terms)
    if problem.term in beta and all(name in checklist.draws.variables for name in given):
        add_dependence(
            *(checklist, laws, problem.terms),
            lambda kept: {"side": tested_draws(problem, kept)[1].ravel()},
            most_draws,
            scalars=("sigma", *given),
        )
    elif len(beta) > 1:
        checklist.not_checked.append(DEPENDENCE)


def tested_draws(problem: SignProblem, draws: Draws) -> tuple[Floats, Floats]:
    """The tested coefficient with its spike put back on the threshold, and its side: -1, 0 or 1.

    Where its digits can't tell the side, the indicators do.
    """
    tested = draws.vector("beta", problem.terms)[problem.term]
    place, null, zero = Place(tested, problem.threshold), *map(draws.indicator, ("null", "zero"))
    unclear = np.where(tested <= problem.threshold if null is None else null, -1.0, 1.0)
    is_off = not problem.prior.pi_zero or (null == 0 if zero is None else zero == 0)
    side = np.where(place.at, unclear * is_off, np.sign(tested - problem.threshold))
    return np.where(side == 0, problem.threshold, tested), side


def _add_identities(checklist: Checklist, problem: SignProblem) -> None:
    tested = checklist.draws.vector("beta", problem.terms).get(problem.term)
    term, edge = problem.term, f"{problem.threshold:g}"
    null, zero = map(checklist.draws.indicator, ("null", "zero"))
    if null is not None and zero is not None:
        add_identity(checklist, "zero is 1 but null is 0", zero > null)
    if tested is None:
        return
    place = Place(tested, problem.threshold)
    if null is not None:
        add_identity(checklist, f"null is 1 but {term} is above {edge}", place.above & (null == 1))
        wrong = (place.below & (null == 0)) | place.wrongly_at(null == 0)
        add_identity(checklist, f"null is 0 but {term} is at most {edge}", wrong)
    if zero is not None:
        add_identity(checklist, f"zero is 1 but {term} is not {edge}", ~place.at & (zero == 1))
        add_identity(checklist, f"zero is 0 but {term} is {edge}", place.wrongly_at(zero == 0))


def _add_event(
    checklist: Checklist,
    name: str,
    exact: float,
    implied: Flags | None,
    underlying: ScalarDraws | None,
) -> None:
    """From the stored indicator, or else from the coefficient's own side."""
    label, happens = f"P({name})", checklist.draws.indicator(name)
    if happens is None and implied is not None:
        happens = implied.astype(float)
    if happens is None:
        checklist.not_checked.append(label)
        return
    series = underlying or checklist.series(happens)
    checklist.quantities.append(Probability(label, happens, exact, series))
    if 0 < min(exact, 1 - exact) * happens.size < 1:
        checklist.notes.append(
            f"{label} is too near {round(exact)} for {happens.size:,} draws to measure; "
            "their count only bounds it."
        )


def _add_conditional(checklist: Checklist, joint: SignJoint, p_null: float, p_alt: float) -> None:
    """The mean of P(side | sigma) over the draws reaches probabilities that no draw shows."""
    side, exact = ("null", p_null) if p_null < p_alt else ("alt", p_alt)
    values = checklist.draws.scalar(f"p_{side}_given_sigma")
    if values is None or not _SMALLEST < exact < _RARE or values.min() == values.max():
        return
    # The floor keeps the quadrature's own error from counting as a difference.
    spread = max(joint.conditional_sd(null=side == "null"), 1e-5)
    if spread < np.sqrt(values.size) / 40:  # Beyond, the mean rests on a few rare draws.
        name = f"P({side}), Rao-Blackwell"
        checklist.quantities.append(Mean(name, checklist.series(values), exact, exact * spread))


def _data_and_priors(problem: SignProblem) -> DataAndPriors:
    refuse_hac(problem.hac)
    return linear_data_and_priors(problem.design, problem.others, True)


def _widths(exact: SignSolution) -> dict[str, Width]:
    return {exact.problem.term: Width(exact.problem.prior.tau, exact.se)}


def _half_lines(problem: SignProblem) -> dict[str, SignProblem]:
    sides = {"below": 1.0, "above": 0.0}
    return {
        f"{problem.term} {side} {problem.threshold:g}": replace(
            problem, prior=SignPrior(problem.prior.tau, mass)
        )
        for side, mass in sides.items()
    }


def _random_problem(rng: Rng, plain: bool) -> SignProblem:
    design = random_design(rng, (int(plain), 5), plain)
    return SignProblem(design, random_prior(rng, least_squares(design.x, design.y).se[0], plain))


def random_prior(rng: Rng, se: float, plain: bool) -> SignPrior:
    tau, pi_null = se * log_uniform(rng, *(0.5, 5) if plain else (0.1, 30)), rng.uniform(0.05, 0.95)
    return SignPrior(tau, pi_null, pi_null * any_of(rng, 0, 0, rng.random()))


def simulated_sign(rng: Rng) -> tuple[SignProblem, Truth]:
    prior, x = (
        SignPrior(tau=0.06, pi_null=0.7, pi_zero=0.2),
        simulated_columns(rng, _SIMULATED_ROWS),
    )
    alpha = rng.choice([-1, 0, 1], p=prior.weights) * abs(rng.normal(0, prior.tau))
    truth = {"beta": np.append(alpha, np.ones(COLUMNS)), "sigma": 1.0, "null": alpha <= 0}
    return SignProblem(simulated_design(rng, x, truth), prior), truth


def _extra_records(problem: SignProblem, truth: Truth) -> dict[str, Any]:
    return {"p_null": float(np.exp(solve_sign(problem).log_p_null)), "null": bool(truth["null"])}


FAMILY = Family(
    name="sign",
    exact=solve_sign,
    engines=sign_engines,
    options=("form",),
    vocabulary=linear_vocabulary,
    checklist=_checklist,
    convergence=linear_convergence,
    marginals=Marginals(
        data_and_priors=_data_and_priors,
        widths=_widths,
        pointwise=linear_pointwise,
        hypotheses=_half_lines,
    ),
    reference_sampler=REFERENCE_SAMPLER,
    cases=Cases(
        random_problem=_random_problem,
        simulators={"sign": Simulator(simulated_sign, runs=4000)},
        ranked=linear_ranked,
        extra_records=_extra_records,
        pymc_runs=100,
    ),
)
