"""Running a sampler until its verdict is one that a test suite can rely on."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.verdict import Verdict

FIRST_DRAWS, MOST_DRAWS = 5000, 200_000
# Runs that no length would mend, as with a divergence, get this many tries.
_TRIES = 3


class Trial(NamedTuple):
    """`n_draws` is what the sampler was asked for."""

    seed: int
    n_draws: int
    checklist: Checklist
    verdict: Verdict


def trials(
    run_and_judge: Callable[[int, int], tuple[Checklist, Verdict]],
    seed: int,
    n_draws: int,
    most_draws: int,
) -> Iterator[Trial]:
    """Each run has the next seed. The sampler passes if the last verdict is "agree".

    A first "disagree" may be a false alarm, so a run twice as long must repeat it. An "agree" that
    missed a rare state is tried once more too, at a length which would prove the state unreachable.
    """
    alarms = doubts = tries = 0
    while True:
        checklist, verdict = run_and_judge(seed, n_draws)
        yield Trial(seed, n_draws, checklist, verdict)
        if verdict.word == "agree":
            if doubts or not verdict.has_doubt or n_draws >= most_draws:
                return
            doubts, growth = 1, 4.0
        elif verdict.word == "disagree":
            if alarms:
                return
            alarms, growth = 1, 2.0
        elif checklist.missing_answer or not checklist.has_exact:
            return
        elif checklist.draws.divergences:
            if (tries := tries + 1) == _TRIES:
                return
            growth = 1.0
        elif n_draws >= most_draws:
            return
        else:
            needed = verdict.draws_needed
            growth = 4.0 if needed is None else max(needed / checklist.draws.shape[1], 2.0)
        seed, n_draws = seed + 1, min(round(n_draws * growth), most_draws)
