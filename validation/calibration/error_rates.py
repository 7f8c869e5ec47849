"""One run of the verdict: on a correct sampler, or on a broken one whose fault matters."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from postodds.models.runtime.engines import Engines
from postodds.validation.calibration.fault_sizes import fault_size
from postodds.validation.calibration.runs import draws_of, judged, record_of
from postodds.validation.diagnostics.mixing import FALSE_ALARM
from postodds.validation.families.family import Family, Rng
from postodds.validation.families.posed import PosedProblem
from postodds.validation.families.simulation import any_of
from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.retrial import FIRST_DRAWS, MOST_DRAWS, trials
from postodds.validation.verdict.verdict import TOLERANCE, Verdict

_MOST_TRIES = 500
_WIDE_DRAWS, _WIDE_THIN = 2500, 2


def correct_run(family: Family[Any, Any], engine: str, rng: Rng) -> dict[str, Any]:
    posed = PosedProblem(family, family.cases.random_problem(rng, False))
    return judged(posed, draws_of(_any_update(posed, rng), rng, engine))


def control_run(family: Family[Any, Any], rng: Rng) -> dict[str, Any]:
    """The broken samplers with no fault switched on, which shows that only the fault is caught."""
    posed = PosedProblem(family, family.cases.random_problem(rng, True))
    return judged(posed, draws_of(posed.reference_sampler(None), rng))


def broken_run(family: Family[Any, Any], fault: str, rng: Rng) -> dict[str, Any]:
    posed, size = _where_it_matters(family, fault, rng)
    return judged(posed, draws_of(posed.reference_sampler(fault), rng)) | size


def asserted_run(family: Family[Any, Any], fault: str | None, rng: Rng) -> dict[str, Any]:
    """As `assert_agrees` would judge the real sampler, or a broken one."""
    size: dict[str, float] = {}
    if fault is None:
        posed = PosedProblem(family, family.cases.random_problem(rng, False))
        engines = _any_update(posed, rng)
    else:
        posed, size = _where_it_matters(family, fault, rng)
        engines = posed.reference_sampler(fault)

    def run_and_judge(seed: int, n_draws: int) -> tuple[Checklist, Verdict]:
        checklist = posed.checklist(draws_of(engines, rng, n_draws=n_draws), progress=False)
        return checklist, checklist.verdict(TOLERANCE, FALSE_ALARM)

    made = list(trials(run_and_judge, 0, FIRST_DRAWS, MOST_DRAWS))
    return record_of(made[-1].verdict) | size | {"trials": len(made)}


def any_asserted_run(families: Sequence[Family[Any, Any]], rng: Rng) -> dict[str, Any]:
    return asserted_run(any_of(rng, *families), None, rng)


def wide_run(family: Family[Any, Any], fault: str | None, rng: Rng) -> dict[str, Any]:
    """Beyond the exact answer's reach: the real sampler, or a broken one."""
    assert family.cases.wide_problem is not None
    posed = PosedProblem(family, family.cases.wide_problem(rng))
    engines = posed.reference_sampler(fault) if fault else posed.engines()
    draws = draws_of(engines, rng, n_draws=_WIDE_DRAWS, thin=_WIDE_THIN)
    if not all(np.abs(each).max() < 1e30 for each in draws.variables.values()):
        return {"verdict": "inconclusive", "noticed": True, "reason": "The chains ran away."}
    return judged(posed, draws)


def _any_update(posed: PosedProblem[Any, Any], rng: Rng) -> Engines:
    updates = posed.family.cases.updates
    return posed.engines(update=str(rng.choice(updates)) if updates else None)


def _where_it_matters(
    family: Family[Any, Any], fault: str, rng: Rng
) -> tuple[PosedProblem[Any, Any], dict[str, float]]:
    """Pilot runs pick the data. The run that is judged is a new one, so luck doesn't carry over."""
    for _ in range(_MOST_TRIES):
        posed = PosedProblem(family, family.cases.random_problem(rng, True))
        broken, correct = (draws_of(posed.reference_sampler(each), rng) for each in (fault, None))
        size = fault_size(
            broken,
            correct,
            family.reference_sampler.continuous,
            family.reference_sampler.indicators,
        )
        if size >= 1:
            return posed, {"size": size}
    raise RuntimeError(f"No data set was found on which {fault} matters.")
