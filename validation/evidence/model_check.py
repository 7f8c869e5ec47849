"""The verdict on draws of any smooth PyMC model. With no exact answer it is never "agree"."""

from postodds.problem.errors import InputError
from postodds.validation.diagnostics.weighted import trouble_in_weights
from postodds.validation.evidence.posterior import Posterior
from postodds.validation.verdict.rows import difference
from postodds.validation.verdict.verdict import Verdict


def judge_model(posterior: Posterior, false_alarm: float) -> Verdict:
    if impossible := posterior.why_impossible():
        return Verdict("disagree", impossible, (), converged=False)
    if rough := posterior.why_not_smooth():
        raise InputError(
            f"The score identities that this check tests don't apply to this model: {rough}."
        )
    scores, weights = posterior.scores(false_alarm), posterior.draws.weights
    rows, notes = (*scores.own, *scores.joint), posterior.dependence.notes()
    if posterior.density.discrete:
        notes.append("The discrete variables were summed out, so their own draws were not tested.")
    trouble = None if weights is None else trouble_in_weights(weights)
    if trouble := trouble or posterior.why_unconverged():
        return Verdict("inconclusive", trouble, rows, converged=False, notes=tuple(notes))
    if differing := [row for row in rows if row.differs]:
        reason = f"The chains converged, but {difference(differing)}"
        return Verdict("disagree", reason, rows, notes=tuple(notes))
    # An error of 1.3 half-widths is seen about nine times in ten.
    shift, spread = (1.3 * half for half in scores.widest)
    reason = (
        "The chains converged, and every score identity (a mean that the model's gradient fixes) "
        f"holds. That would most likely have shown a shift of {shift:.2g} sd in any variable, or "
        f"a spread that is off by {spread:.0%}. It can't show a mode that the chains missed, so "
        'it does not count as "agree".'
    )
    return Verdict("inconclusive", reason, rows, notes=tuple(notes))
