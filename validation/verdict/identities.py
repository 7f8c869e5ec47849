"""What must hold in every draw, such as that a term which is out has a coefficient of 0."""

from dataclasses import replace

import numpy as np

from postodds.problem.arrays import Flags, Floats
from postodds.validation.draws.rounding import rounding_step
from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.rows import Comparison, Kind


def add_identity(checklist: Checklist, breach: str, breached: Flags) -> None:
    """`breach` says what is so in the draws that are `breached`. One of no weight doesn't count."""
    dependence = checklist.dependence
    breached = breached if dependence.weights is None else breached & (dependence.weights > 0)
    if count := np.count_nonzero(breached):
        (chain, draw), share = np.argwhere(breached)[0], max(dependence.mean(breached), 1e-300)
        words = (
            f"{breach} in {count:,} of the {breached.size:,} draws, first at chain {chain}, draw "
            f"{draw}"
        )
        row = Comparison(f"P({breach})", 0.0, share, share, share, None, breached.size, 0.0)
        checklist.breaches.append(replace(row, kind=Kind.IDENTITY, words=words))


class Place:
    """Where draws lie from a point, as far as their digits tell."""

    def __init__(self, values: Floats, point: float) -> None:
        self._values, self._gap = values, values - point
        reach = 0.501 * rounding_step(values) + 1e-15 * abs(point) if point else 0.0
        self.below, self.above = self._gap < -reach, self._gap > reach
        self.at = ~(self.below | self.above)

    def wrongly_at(self, is_off: Flags) -> Flags:
        """Those at the point that should be off it, if they are more than rounding explains."""
        suspect = self.at & is_off
        if not suspect.any() or not (step := rounding_step(self._values)[suspect].max()):
            return suspect
        near = np.count_nonzero(~self.at & (np.abs(self._gap) < 5.5 * step)) / 10
        # A rejected proposal repeats a draw, so a run of them counts once.
        runs = np.count_nonzero(suspect & ~np.roll(suspect, 1, axis=1))
        chance = max(near, step / np.ptp(self._gap) * 10 * suspect.size)
        return suspect & (chance < 1e-4 or runs > 3 + 4 * near or suspect.all(axis=1).any())
