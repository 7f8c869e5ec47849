"""One run of the verdict: on a correct sampler, or on a broken one whose fault matters."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from postodds.models.runtime.engines import Engines
from postodds.validation.calibration.fault_sizes import fault_size
from postodds.validation.calibration.runs import draws_of, judged, record_of
from postodds.validation.diagnostics.mixing import FALSE_ALARM
from postodds.validation.families.family import Family, Rng
from postodds.validation.families.simulation import any_of
from postodds.validation.families.twins import Twins
from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.retrial import FIRST_DRAWS, MOST_DRAWS, trials
from postodds.validation.verdict.verdict import TOLERANCE

_MOST_TRIES = 500
_WIDE_DRAWS, _WIDE_THIN = 2500, 2


def correct_run(family: Family[Any, Any], engine: str, rng: Rng) -> dict[str, Any]:
    twins = Twins(family, family.cases.random_problem(rng, False))
    return judged(twins, draws_of(_any_update(twins, rng), rng, engine))


def control_run(family: Family[Any, Any], rng: Rng) -> dict[str, Any]:
    """The broken samplers with no fault switched on, which shows that only the fault is caught."""
    twins = Twins(family, family.cases.random_problem(rng, True))
    return judged(twins, draws_of(twins.textbook(None), rng))


def broken_run(family: Family[Any, Any], fault: str, rng: Rng) -> dict[str, Any]:
    twins, size = _where_it_matters(family, fault, rng)
    return judged(twins, draws_of(twins.textbook(fault), rng)) | size


def asserted_run(family: Family[Any, Any], fault: str | None, rng: Rng) -> dict[str, Any]:
    """As `assert_agrees` would judge the real sampler, or a broken one."""
    size: dict[str, float] = {}
    if fault is None:
        twins = Twins(family, family.cases.random_problem(rng, False))
        engines = _any_update(twins, rng)
    else:
        twins, size = _where_it_matters(family, fault, rng)
        engines = twins.textbook(fault)

    def checklist_of(seed: int, n_draws: int) -> Checklist:
        return twins.checklist(draws_of(engines, rng, n_draws=n_draws), progress=False)

    made = list(trials(checklist_of, 0, FIRST_DRAWS, MOST_DRAWS, TOLERANCE, FALSE_ALARM))
    return record_of(made[-1].verdict) | size | {"trials": len(made)}


def any_asserted_run(families: Sequence[Family[Any, Any]], rng: Rng) -> dict[str, Any]:
    return asserted_run(any_of(rng, *families), None, rng)


def wide_run(family: Family[Any, Any], fault: str | None, rng: Rng) -> dict[str, Any]:
    """Beyond the exact answer's reach: the real sampler, or a broken one."""
    assert family.cases.wide_problem is not None
    twins = Twins(family, family.cases.wide_problem(rng))
    engines = twins.textbook(fault) if fault else twins.engines()
    draws = draws_of(engines, rng, n_draws=_WIDE_DRAWS, thin=_WIDE_THIN)
    if not all(np.abs(each).max() < 1e30 for each in draws.variables.values()):
        return {"verdict": "inconclusive", "noticed": True, "reason": "The chains ran away."}
    return judged(twins, draws)


def _any_update(twins: Twins[Any, Any], rng: Rng) -> Engines:
    updates = twins.family.cases.updates
    return twins.engines(update=str(rng.choice(updates)) if updates else None)


def _where_it_matters(
    family: Family[Any, Any], fault: str, rng: Rng
) -> tuple[Twins[Any, Any], dict[str, float]]:
    """Pilot runs pick the data. The run that is judged is a new one, so luck doesn't carry over."""
    for _ in range(_MOST_TRIES):
        twins = Twins(family, family.cases.random_problem(rng, True))
        broken, correct = (draws_of(twins.textbook(each), rng) for each in (fault, None))
        size = fault_size(broken, correct, family.textbook.continuous, family.textbook.indicators)
        if size >= 1:
            return twins, {"size": size}
    raise RuntimeError(f"No data set was found on which {fault} matters.")
