"""A sampler's run within a calibration study, and the record of the verdict on it.

A *study* repeats a random run many times, and each run leaves a *record*, which is a dict. The
*verdict* says whether draws agree with the exact posterior. `engines` are a problem's samplers, and
`posed` is the problem joined to the code that solves it.
"""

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
    engine: str | None = None,
    n_draws: int | None = None,
    warmup: int = 1000,
    chains: int = 4,
    thin: int | None = None,
) -> Draws:
    """Sample with a seed from `rng`, by default for the usual length.

    The default engine is the Gibbs sampler, or PyMC where there is none.
    """
    engine = engine or ("gibbs" if engines.gibbs else "pymc")
    seed = int(rng.integers(2**31))
    tree = engines.sample(engine, seed, n_draws, warmup, chains, thin, progress=False)
    if tree.attrs["interrupted"]:  # A run that Ctrl-C cut short must not count.
        raise KeyboardInterrupt
    return take_draws(tree)


def judged(posed: PosedProblem[Any, Any], draws: Draws) -> dict[str, Any]:
    """Check the draws at the default tolerance, and return the record of the verdict."""
    return record_of(posed.checklist(draws, progress=False).verdict(TOLERANCE, FALSE_ALARM))


def record_of(verdict: Verdict) -> dict[str, Any]:
    """Return what a study keeps of a verdict: its word, and its reason unless that is "agree".

    "noticed" is whether the usual diagnostics, which need no exact answer, show trouble. They do
    if any probability, mean or sd has too high an R-hat, or too few effective draws.
    """
    basic = [row for row in verdict.rows if row.is_basic]
    noticed = any(row.ess < MIN_ESS or (row.rhat or 0) >= MAX_RHAT for row in basic)
    record: dict[str, Any] = {"verdict": verdict.word, "noticed": noticed}
    if verdict.word != "agree":
        record["reason"] = verdict.reason
    return record
