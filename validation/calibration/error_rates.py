"""One run of the verdict: on a correct sampler, or on a broken one whose fault matters."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from postodds.problem.arrays import Floats
from postodds.validation.calibration.runs import draws_of
from postodds.validation.diagnostics.mixing import FALSE_ALARM, MAX_RHAT, MIN_ESS
from postodds.validation.draws.draws import Draws
from postodds.validation.families.family import Family, Rng
from postodds.validation.families.twins import Twins
from postodds.validation.verdict.verdict import TOLERANCE

# A fault matters once it moves a probability, or a mean or sd as a share of the sd, this far.
PROBABILITY_MOVE, MOMENT_MOVE = 0.05, 0.1
_MOST_TRIES, _BATCHES = 500, 20


def correct_run(family: Family[Any, Any], engine: str, rng: Rng) -> dict[str, Any]:
    twins, updates = Twins(family, family.cases.random_problem(rng, False)), family.cases.updates
    engines = twins.engines(update=str(rng.choice(updates)) if updates else None)
    return _judged(twins, draws_of(engines, rng, engine))


def control_run(family: Family[Any, Any], rng: Rng) -> dict[str, Any]:
    """The broken samplers with no fault switched on, which shows that only the fault is caught."""
    twins = Twins(family, family.cases.random_problem(rng, True))
    return _judged(twins, draws_of(twins.textbook(None), rng))


def broken_run(family: Family[Any, Any], fault: str, rng: Rng) -> dict[str, Any]:
    """Pilot runs pick the data. The run that is judged is a new one, so luck doesn't carry over."""
    for _ in range(_MOST_TRIES):
        twins = Twins(family, family.cases.random_problem(rng, True))
        broken, correct = (draws_of(twins.textbook(each), rng) for each in (fault, None))
        size = fault_size(broken, correct, family.textbook.continuous, family.textbook.indicators)
        if size >= 1:
            return _judged(twins, draws_of(twins.textbook(fault), rng)) | {"size": size}
    raise RuntimeError(f"No data set was found on which {fault} matters.")


def fault_size(
    broken: Draws, correct: Draws, continuous: Sequence[str], indicators: Sequence[str]
) -> float:
    """The largest move, less two standard errors, over the least move that matters.

    It shares no code with the verdict, so it also sees what the verdict might overlook.
    Draws that ran away give 0: anyone notices those.
    """
    sizes = []
    for name in (*continuous, *indicators):
        if name not in broken.variables:
            continue
        pair = [_batches(draws.variables[name].to_numpy()) for draws in (broken, correct)]
        if not np.abs(pair[0]).max() < 1e50:
            return 0.0
        if name in indicators:
            sizes += [*_move(*(each.mean(axis=1) for each in pair)) / PROBABILITY_MOVE]
            continue
        sd = pair[1].std(axis=(0, 1))
        for statistic in (np.mean, np.std):
            move = _move(*(statistic(each, axis=1) for each in pair))
            sizes += [*(move / np.where(sd > 1e-12, sd, np.inf) / MOMENT_MOVE)]
    return float(max(sizes))


def _batches(values: Floats) -> Floats:
    return values.reshape(_BATCHES, values.shape[0] * values.shape[1] // _BATCHES, -1) * 1.0


def _move(first: Floats, second: Floats) -> Floats:
    error = np.sqrt((first.var(axis=0, ddof=1) + second.var(axis=0, ddof=1)) / _BATCHES)
    return np.asarray(np.abs(first.mean(axis=0) - second.mean(axis=0)) - 2 * error)


def _judged(twins: Twins[Any, Any], draws: Draws) -> dict[str, Any]:
    verdict = twins.checklist(draws, progress=False).verdict(TOLERANCE, FALSE_ALARM)
    noticed = any(row.ess < MIN_ESS or (row.rhat or 0) >= MAX_RHAT for row in verdict.rows)
    reason = {} if verdict.word == "agree" else {"reason": verdict.reason}
    return {"verdict": verdict.word, "noticed": noticed, **reason}
