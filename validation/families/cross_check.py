"""A family's exact evidence against the estimate from its own PyMC model."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from postodds.validation.diagnostics.mixing import Mixing
from postodds.validation.draws.draws import Draws
from postodds.validation.evidence.fitted_model import FittedModel
from postodds.validation.evidence.user_model import UserModel
from postodds.validation.families.posed import PosedProblem
from postodds.validation.verdict.rows import Comparison, difference
from postodds.validation.verdict.verdict import Verdict

# At even odds, a model's probability moves by a quarter of the change in its log evidence.
_PER_PROBABILITY = 4


def cross_check(
    posed: PosedProblem[Any, Any],
    seed: int,
    n_draws: int,
    tolerance: float,
    false_alarm: float,
    progress: bool | None,
) -> tuple[Verdict, Draws]:
    family, split = posed.family, posed.family.marginals.hypotheses
    parts = {"log marginal likelihood": posed}
    if split:
        parts = {
            f"log marginal, {k}": PosedProblem(family, v) for k, v in split(posed.problem).items()
        }
    found, problems, mixings = {}, list[str](), list[Mixing]()
    for offset, (name, part) in enumerate(parts.items()):
        model = UserModel(part.pymc_model(), seed + offset)
        posterior = FittedModel.sampled(model, seed + offset, n_draws, progress)
        made = posterior.bridged
        found[name] = (part.evidence(progress).log_marginal, made.log_marginal, made.se)
        problems, mixings = [*problems, *made.problems], [*mixings, *posterior.mixings]
    if split:
        null, alternative = found.values()
        difference_of_logs = np.subtract(alternative[:2], null[:2]).tolist()
        found = {
            "log Bayes factor": (*difference_of_logs, np.hypot(null[2], alternative[2]))
        } | found
    reach, allowed = -ndtri(false_alarm / 2 / len(found)), _PER_PROBABILITY * tolerance
    mixing = max(each.rhat or 1.0 for each in mixings), min(each.ess for each in mixings)
    rows = tuple(
        Comparison(
            name,
            exact,
            value,
            value - reach * se,
            value + reach * se,
            *mixing,
            reach * se / allowed,
        )
        for name, (exact, value, se) in found.items()
    )
    return _verdict(rows, problems, tolerance), posterior.draws


def _verdict(rows: tuple[Comparison, ...], problems: list[str], tolerance: float) -> Verdict:
    if problems:
        return Verdict("inconclusive", problems[0], rows, converged=False)
    coarseness = max(row.coarseness for row in rows)
    reached, within = tolerance * coarseness * (1 + 1e-9), max(r.high - r.sampled for r in rows)
    if differing := [row for row in rows if row.differs]:
        reason = f"The chains converged, but {difference(differing)}"
        return Verdict("disagree", reason, rows, tolerance_reached=reached)
    reason = (
        f"The estimate of the {rows[0].quantity} matches the exact value, to within {within:.2g}."
    )
    if coarseness > 1:
        reason += f' "Agree" needs {_PER_PROBABILITY * tolerance:g}, so raise n_draws.'
    return Verdict(
        "inconclusive" if coarseness > 1 else "agree", reason, rows, tolerance_reached=reached
    )
