"""One row of a check, and how to say in words that it differs.

A *check* compares a sampler's draws with exact values. Whatever it compares, be it a mean, a point
of an ECDF or a cell of a two-way table, ends as a `Comparison`, or *row* of its table: an exact
value, the draws' estimate of it, and an interval for Monte Carlo error around that estimate. The
row *differs* if the exact value lies outside the interval.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from postodds.problem.arrays import Floats


class Curve(NamedTuple):
    """An ECDF minus the exact CDF, ready to be plotted.

    `levels` are the values of the exact CDF at which `difference` was taken. `low` and `high`
    bound the band within which Monte Carlo error explains the difference.
    """

    title: str
    levels: Floats
    difference: Floats
    low: Floats
    high: Floats


class Kind(IntEnum):
    """What a row compares. When several rows differ, the earlier kinds are reported first.

    They are simpler, and so say more plainly what is wrong with the draws.
    """

    IDENTITY = auto()  # something that must hold in every draw
    PARAMETER = auto()  # a probability, or a parameter's mean or sd
    MARGIN = auto()  # a parameter's whole ECDF
    STATE = auto()  # the probability of a discrete state, such as one model
    PAIR = auto()  # the dependence of a coefficient on another variable
    SUM = auto()  # the mean or sd of a sum across parameters, such as a fitted value
    PIVOT = auto()  # the law of a derived quantity, such as a variable's conditional CDF


@dataclass(frozen=True)
class Comparison:
    """One row of a check.

    Attributes
    ----------
    quantity
        The name of what is compared, such as "mean of age".
    exact, sampled
        Its exact value, and its estimate from the draws.
    low, high
        The interval for Monte Carlo error around `sampled`.
    rhat, ess
        The diagnostics of the draws behind the estimate. `rhat` is None where there is none.
    coarseness
        The interval's half-width over the largest that the tolerance allows. Above 1, the run is
        too short for "agree".
    stuck
        Whether the draws miss a rare event, as a chain that is merely slow to reach it might too.
    has_exact
        False where no exact value is in reach, and the row only reports on convergence.
    words
        How the row differs, where its name and numbers would not say.
    curve
        The ECDF that shows the difference, if there is one.
    """

    quantity: str
    exact: float
    sampled: float
    low: float
    high: float
    rhat: float | None
    ess: float
    coarseness: float
    stuck: bool = False
    has_exact: bool = True
    kind: Kind = Kind.PARAMETER
    words: str = ""
    curve: Curve | None = field(default=None, compare=False)

    @property
    def differs(self) -> bool:
        """Whether the exact value is outside the interval. A NaN must never pass, so it differs."""
        return self.has_exact and not self.low <= self.exact <= self.high

    @property
    def is_basic(self) -> bool:
        """Whether this is a probability, mean or sd: those decide convergence and run length."""
        return self.kind in (Kind.PARAMETER, Kind.SUM)

    @property
    def score(self) -> float:
        """The sampled minus the exact value, in units of the error allowed on that side."""
        gap = self.sampled - self.exact
        allowed = self.sampled - self.low if gap > 0 else self.high - self.sampled
        if allowed > 0:
            return gap / allowed
        return np.sign(gap) * np.inf if gap else 0.0


def concern(row: Comparison) -> tuple[bool, bool, int, float]:
    """Return a key that sorts the row of most concern first.

    Rows that differ come first. Among them, those that a slow chain can't explain come first, and
    then the earlier kinds. Distance from the exact value decides the rest.

    A wrong mean or sd is easier to read than a wrong quantile, so it should come first unless the
    quantile is much farther off. So the kinds up to `MARGIN` share a rank, and the distance of a
    `PARAMETER` counts double.
    """
    rank = max(row.kind, Kind.MARGIN) if row.differs else 0
    distance = abs(row.score)
    if row.differs and row.kind == Kind.PARAMETER:
        distance = 2 * distance
    return not row.differs, row.stuck, rank, -distance


def difference(rows: Sequence[Comparison]) -> str:
    """Return a sentence on the differing row of most concern, and a count of the others."""
    for row in rows:
        if not math.isfinite(row.exact):
            return f"the exact value of {row.quantity} is {row.exact}."

    worst = min(rows, key=concern)
    sampled, exact = told_apart(worst.sampled, worst.exact)
    words = worst.words or (
        f"{worst.quantity} differs by more than Monte Carlo error: {sampled} in the draws against "
        f"{exact} exactly"
    )
    n_others = len(rows) - 1
    if n_others == 0:
        return f"{words}."
    if n_others == 1:
        return f"{words}. 1 other comparison differs too."
    return f"{words}. {n_others} other comparisons differ too."


def told_apart(sampled: float, exact: float, digits: int = 4) -> tuple[str, str]:
    """Format both numbers, with more than `digits` digits if their difference needs them."""
    gap = abs(sampled - exact)
    if 0 < gap < math.inf:
        shared_digits = int(math.log10(abs(exact) / gap or 1))
        digits += max(0, shared_digits - 1)
    return f"{sampled:.{digits}g}", f"{exact:.{digits}g}"


def percent(level: float) -> str:
    """Format a probability as a percentage to one decimal, or to more if it is near 0 or 1."""
    tail = min(level, 1 - level)
    decimals = 1
    if 0 < tail < 0.004:
        decimals = 1 - int(math.log10(tail * 100))
    return f"{round(100 * level, decimals):.12g}%"
