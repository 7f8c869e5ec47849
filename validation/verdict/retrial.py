"""Running a sampler again until its verdict is one that a test suite can rely on.

One verdict is not enough for a test. It may be a false alarm, or the run may have been too short.
`trials` decides whether another run is called for, and how long it should be.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.verdict import Verdict

# The default number of draws a chain in the first run, and the most in any run.
FIRST_DRAWS = 5000
MOST_DRAWS = 200_000

# No length would mend a run with a divergence, so it gets this many tries at the same length.
_MOST_DIVERGENT_RUNS = 3


class Trial(NamedTuple):
    """One run of the sampler, and its verdict. `n_draws` is what the sampler was asked for."""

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
    """Yield runs until the matter is settled. The sampler passes if the last verdict is "agree".

    `checklist_of(seed, n_draws)` runs the sampler, and each run has the next seed.

    A first "disagree" may be a false alarm, so a run twice as long must repeat it. An "agree" that
    missed a rare state is tried once more too, at a length which would prove the state unreachable.
    An inconclusive run is lengthened, if that could help.
    """
    has_disagreed = False
    has_retried_rare_state = False
    divergent_runs = 0
    while True:
        checklist, verdict = run_and_judge(seed, n_draws)
        yield Trial(seed, n_draws, checklist, verdict)

        if verdict.word == "agree":
            if not verdict.has_doubt or has_retried_rare_state or n_draws >= most_draws:
                return
            has_retried_rare_state = True
            growth = 4.0
        elif verdict.word == "disagree":
            if has_disagreed:
                return
            has_disagreed = True
            growth = 2.0
        elif checklist.missing_answer or not checklist.has_exact:
            return  # No run could give "agree".
        elif checklist.draws.divergences:
            divergent_runs += 1
            if divergent_runs == _MOST_DIVERGENT_RUNS:
                return
            growth = 1.0
        elif n_draws >= most_draws:
            return
        elif verdict.draws_needed is None:
            growth = 4.0
        else:
            growth = max(verdict.draws_needed / checklist.draws.shape[1], 2.0)

        seed += 1
        n_draws = min(round(n_draws * growth), most_draws)
