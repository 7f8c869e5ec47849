"""What must hold in every draw, such as that a term which is out has a coefficient of 0.

Such a rule is an *identity*, and one draw that breaks it is impossible under the posterior. So the
check's verdict is "disagree", with no error bars, even from chains that have not converged. The
only excuse is rounding, as when a text file stores a coefficient of 0.00002 as 0.000. A draw's
*step* is the gap between the values that it could have been rounded to, here 0.001.
"""

import numpy as np

from postodds.problem.arrays import Flags, Floats
from postodds.validation.draws.rounding import HALF_STEP, rounding_step
from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.rows import Comparison, Kind


def add_identity(checklist: Checklist, breach: str, breached: Flags) -> None:
    """Record a breach of an identity in the checklist, if any draw is marked in `breached`.

    `breach` says what is so in those draws, as in "age is out but its coefficient is not 0".
    A draw of no weight doesn't count.
    """
    dependence = checklist.dependence  # It holds the draws' weights, and takes weighted means.
    if dependence.weights is not None:
        breached = breached & (dependence.weights > 0)
    count = np.count_nonzero(breached)
    if not count:
        return

    chain, draw = np.argwhere(breached)[0]
    words = (
        f"{breach} in {count:,} of the {breached.size:,} draws, first at chain {chain}, draw {draw}"
    )
    # The row must differ from the exact 0, however small the weights of those draws are.
    share = max(dependence.mean(breached), 1e-300)
    row = Comparison(
        quantity=f"P({breach})",
        exact=0.0,
        sampled=share,
        low=share,
        high=share,
        rhat=None,
        ess=breached.size,
        coarseness=0.0,
        kind=Kind.IDENTITY,
        words=words,
    )
    checklist.breaches.append(row)


class Place:
    """Where each draw lies from a point, as far as its digits tell.

    `below`, `at` and `above` mark the draws, in their shape (chain, draw). A draw is at the point
    if the point could have been rounded to it. Rounding never changes a 0, so if the point is 0,
    only a draw of exactly 0 is at it.
    """

    def __init__(self, values: Floats, point: float) -> None:
        self._values = values
        self._gap = values - point
        reach = HALF_STEP * rounding_step(values) + 1e-15 * abs(point) if point else 0.0
        self.below = self._gap < -reach
        self.above = self._gap > reach
        self.at = ~(self.below | self.above)

    def wrongly_at(self, is_off: Flags) -> Flags:
        """Mark the draws that are at the point although `is_off` says that they should not be.

        Rounding puts a few draws on the point by chance. If it explains these, none is marked.
        """
        suspect = self.at & is_off
        if not suspect.any():
            return suspect
        step = rounding_step(self._values)[suspect].max()
        if not step:  # Draws that are all equal have no step, so the range below is never 0.
            return suspect

        # By chance, the point gets about as many draws as each of the ten stored values around it.
        neighbours = ~self.at & (np.abs(self._gap) < 5.5 * step)
        expected = np.count_nonzero(neighbours) / 10
        # Those ten may all be empty by chance, so a small `expected` doesn't show that one draw
        # on the point is too many. That takes an estimate that errs on the high side: at least ten
        # times the count that the point would get if the draws were spread evenly over their range.
        count_if_even = suspect.size * step / np.ptp(self._gap)
        generous = max(expected, 10 * count_if_even)
        # A rejected proposal repeats a draw, so consecutive suspect draws count as one visit.
        n_visits = np.count_nonzero(suspect & ~np.roll(suspect, 1, axis=1))

        # The chance of any draw on the point is at most the mean count: here under 1 in 10,000.
        is_out_of_reach = generous < 1e-4
        # A Poisson count of mean m exceeds 3 + 4 m with a chance below 2 in 10,000, whatever m is.
        # This bound has its own margin, and with `generous` it would excuse far too many visits.
        has_too_many_visits = n_visits > 3 + 4 * expected
        fills_a_chain = suspect.all(axis=1).any()
        is_beyond_chance = is_out_of_reach or has_too_many_visits or fills_a_chain
        return suspect if is_beyond_chance else np.zeros_like(suspect)
