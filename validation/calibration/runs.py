"""A sampler's run within a study, and the record of its verdict."""

from typing import Any

from postodds.models.runtime.engines import Engines
from postodds.validation.diagnostics.mixing import FALSE_ALARM, MAX_RHAT, MIN_ESS
from postodds.validation.draws.containers import take_draws
from postodds.validation.draws.draws import Draws
from postodds.validation.families.family import Rng
from postodds.validation.families.posed import PosedProblem
from postodds.validation.verdict.verdict import TOLERANCE, Verdict


def draws_of(
    engines: Engines,
    rng: Rng,
    engine: str = "gibbs",
    n_draws: int | None = None,
    warmup: int = 1000,
    chains: int = 4,
    thin: int | None = None,
) -> Draws:
    """By default of the usual length. One that Ctrl-C cut short must not count."""
    tree = engines.sample(engine, int(rng.integers(2**31)), n_draws, warmup, chains, thin, False)
    if tree.attrs["interrupted"]:
        raise KeyboardInterrupt
    return take_draws(tree)


def judged(posed: PosedProblem[Any, Any], draws: Draws) -> dict[str, Any]:
    return record_of(posed.checklist(draws, progress=False).verdict(TOLERANCE, FALSE_ALARM))


def record_of(verdict: Verdict) -> dict[str, Any]:
    """`noticed` is whether R-hat or ESS alone object."""
    basic = [row for row in verdict.rows if row.is_basic]
    noticed = any(row.ess < MIN_ESS or (row.rhat or 0) >= MAX_RHAT for row in basic)
    reason = {} if verdict.word == "agree" else {"reason": verdict.reason}
    return {"verdict": verdict.word, "noticed": noticed, **reason}
