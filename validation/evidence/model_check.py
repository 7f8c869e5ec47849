"""The verdict on draws of any smooth PyMC model. With no exact answer it is never "agree".

The draws are tested by the score identities: expectations, involving the gradient of the log
density, that are 0 under the posterior (scores.py). Each row of the verdict is one such test.
"""

from postodds.problem.errors import InputError
from postodds.validation.diagnostics.weighted import trouble_in_weights
from postodds.validation.evidence.fitted_model import FittedModel
from postodds.validation.verdict.rows import difference
from postodds.validation.verdict.verdict import Verdict

# An error of this many half-widths of an interval is seen about nine times in ten.
_DETECTABLE = 1.3


def judge_model(fit: FittedModel, false_alarm: float) -> Verdict:
    """Test the draws by the score identities, and return "disagree" or "inconclusive"."""
    if impossible := fit.why_impossible():
        return Verdict("disagree", impossible, (), converged=False)
    if not_smooth := fit.why_not_smooth():
        raise InputError(
            f"The score identities that this check tests don't apply to this model: {not_smooth}."
        )
    scores = fit.scores(false_alarm)
    rows = (*scores.own, *scores.joint)
    notes = fit.dependence.notes()
    if fit.density.discrete:
        notes.append("The discrete variables were summed out, so their own draws were not tested.")

    weights = fit.draws.weights
    trouble = None if weights is None else trouble_in_weights(weights)
    trouble = trouble or fit.why_unconverged()
    if trouble:
        return Verdict("inconclusive", trouble, rows, converged=False, notes=tuple(notes))
    if differing := [row for row in rows if row.differs]:
        reason = f"The chains converged, but {difference(differing)}"
        return Verdict("disagree", reason, rows, notes=tuple(notes))

    shift, spread = (_DETECTABLE * half_width for half_width in scores.widest)
    reason = (
        "The chains converged, and every score identity (a mean that the model's gradient fixes) "
        f"holds. That would most likely have shown a shift of {shift:.2g} sd in any variable, or "
        f"a spread that is off by {spread:.0%}. It can't show a mode that the chains missed, so "
        'it does not count as "agree".'
    )
    return Verdict("inconclusive", reason, rows, notes=tuple(notes))
