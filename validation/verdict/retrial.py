"""Running a sampler again until its verdict is one that a test suite can rely on.

A *verdict* says whether a run's draws agree with the exact posterior, disagree with it, or are
inconclusive. One verdict is not enough for a test. It may be a false alarm, or the run may have
been too short. `trials` decides whether another run is called for, and how long it should be.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.verdict import Verdict

# The default number of draws a chain in the first run, and the most in any run.
FIRST_DRAWS = 5000
MOST_DRAWS = 200_000

# A longer run would not mend a Hamiltonian sampler's divergences. So a run with any is tried again
# at the same length, until this many have diverged.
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

    `run_and_judge(seed, n_draws)` runs the sampler, and returns what was compared and the verdict.
    Each run has the next seed, and at most `most_draws` draws a chain after the first.

    A first "disagree" may be a false alarm, so a run twice as long must repeat it. An "agree" that
    never visited some rare state is tried once more, at four times the length, to see whether the
    sampler can reach that state. An inconclusive run is lengthened, if that could help.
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
