"""One run of the verdict: on a correct sampler, or on a broken one whose fault matters."""

from typing import Any

import numpy as np

from postodds.models._broken import FAMILY_OF_FAULT, broken_engines
from postodds.models._families import Problem, engines_of
from postodds.models._shrinkage import UPDATES
from postodds.problem._arrays import Floats
from postodds.validation._calibration._cases import Rng, draws_of, varied_problem, verdict_on
from postodds.validation._draws import Draws
from postodds.validation._mixing import MAX_RHAT, MIN_ESS

# A fault matters once it moves a probability, or a mean or sd as a share of the sd, this far.
PROBABILITY_MOVE, MOMENT_MOVE = 0.05, 0.1
_MOST_TRIES, _BATCHES = 500, 20


def correct_run(family: str, engine: str, rng: Rng) -> dict[str, Any]:
    problem = varied_problem(family, rng)
    update = str(rng.choice(UPDATES[family])) if family in UPDATES else None
    return _judged(problem, draws_of(engines_of(problem, update), rng, engine))


def control_run(family: str, rng: Rng) -> dict[str, Any]:
    """The broken samplers with no fault switched on, which shows that only the fault is caught."""
    problem = varied_problem(family, rng, plain=True)
    return _judged(problem, draws_of(broken_engines(problem, None), rng))


def broken_run(fault: str, rng: Rng) -> dict[str, Any]:
    """Pilot runs pick the data. The run that is judged is a new one, so luck doesn't carry over."""
    for _ in range(_MOST_TRIES):
        problem = varied_problem(FAMILY_OF_FAULT[fault], rng, plain=True)
        engines = broken_engines(problem, fault)
        size = fault_size(draws_of(engines, rng), draws_of(broken_engines(problem, None), rng))
        if size >= 1:
            return _judged(problem, draws_of(engines, rng)) | {"size": size}
    raise RuntimeError(f"No data set was found on which {fault} matters.")


def fault_size(broken: Draws, correct: Draws) -> float:
    """The largest move, less two standard errors, over the least move that matters.

    It shares no code with the verdict, so it also sees what the verdict might overlook.
    Draws that ran away give 0: anyone notices those.
    """
    sizes = []
    for name in ("beta", "sigma", "pi", "null", "zero", "included"):
        if name not in broken.variables:
            continue
        pair = [_batches(draws.variables[name].to_numpy()) for draws in (broken, correct)]
        if not np.abs(pair[0]).max() < 1e50:
            return 0.0
        if name in ("null", "zero", "included"):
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


def _judged(problem: Problem, draws: Draws) -> dict[str, Any]:
    verdict = verdict_on(problem, draws)
    noticed = any(row.ess < MIN_ESS or (row.rhat or 0) >= MAX_RHAT for row in verdict.rows)
    reason = {} if verdict.word == "agree" else {"reason": verdict.reason}
    return {"verdict": verdict.word, "noticed": noticed, **reason}
