"""What a check of the sign test compares."""

from functools import partial

import numpy as np

from postodds.analytic._least_squares import least_squares
from postodds.analytic._sign_evidence import log_side_probabilities, sign_evidence
from postodds.analytic._sign_joint import SignJoint
from postodds.problem._arrays import Floats
from postodds.problem._sign import SignProblem
from postodds.validation._checklist import Checklist
from postodds.validation._comparisons import Mean, Probability, Series
from postodds.validation._draws import Draws

# Below this the draws' own count is a blunt check, and the Rao-Blackwell mean joins it.
_RARE = 0.01
_SMALLEST = 1e-250


def sign_checklist(problem: SignProblem, draws: Draws) -> Checklist:
    design, prior, j = problem.design, problem.prior, problem.index
    fit = least_squares(design.x, design.y)
    joint = SignJoint(problem, fit)
    evidence = sign_evidence(fit.estimate[j] - problem.threshold, fit.se[j], fit.dof, prior.tau)
    below, at, above = np.exp(log_side_probabilities(evidence, prior.pi_null, prior.pi_zero))
    p_null = min(float(below + at), 1.0)

    rest, beta = Checklist(draws), draws.vector("beta", design.columns)
    series = {
        name: rest.add_continuous(name, beta.get(name), partial(joint.coefficient, k))
        for k, name in enumerate(design.columns)
        if k != j or at < 1
    }
    rest.add_fit(beta, design.x, joint.combination)
    sigma = rest.add_continuous("sigma", draws.scalar("sigma"), joint.sigma)

    checklist = Checklist(draws, not_checked=rest.not_checked)
    tested = beta.get(problem.term)
    # On the spike the tested coefficient stands still, and its ESS with it.
    underlying = (sigma if at > 0.5 else None) or series.get(problem.term) or sigma
    events = [("null", p_null, np.less_equal)] + [("zero", float(at), np.equal)] * (
        prior.pi_zero > 0
    )
    for name, exact, compare in events:
        implied = None if tested is None else compare(tested, problem.threshold) * 1.0
        _add_event(checklist, name, exact, implied, underlying)
    _add_conditional(checklist, joint, p_null, float(above))
    checklist.lacks = "the tested coefficient" if "P(null)" in checklist.not_checked else None
    checklist.quantities += rest.quantities
    return checklist


def _add_event(
    checklist: Checklist, name: str, exact: float, implied: Floats | None, underlying: Series | None
) -> None:
    """The stored indicator and the coefficient's own sign are both checked, if they differ."""
    stored = checklist.draws.indicator(name)
    versions = {f"P({name})": implied if stored is None else stored}
    if stored is not None and implied is not None and not np.array_equal(stored, implied):
        versions[f"P({name}), from beta"] = implied
    for label, happens in versions.items():
        if happens is None:
            checklist.not_checked.append(label)
            continue
        checklist.quantities.append(
            Probability(label, happens, exact, underlying or Series(happens))
        )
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
        checklist.quantities.append(Mean(name, Series(values), exact, exact * spread))
