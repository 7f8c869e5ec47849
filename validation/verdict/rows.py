"""One row of a check: an exact value, and an interval from the draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import IntEnum, auto
from typing import NamedTuple

import numpy as np

from postodds.problem.arrays import Floats


class Curve(NamedTuple):
    """An ECDF less the exact CDF, by that CDF's level, and the band of Monte Carlo error."""

    title: str
    levels: Floats
    difference: Floats
    low: Floats
    high: Floats


class Kind(IntEnum):
    """In the order in which they best explain a difference."""

    IDENTITY = auto()
    PARAMETER = auto()
    MARGIN = auto()
    STATE = auto()
    PAIR = auto()
    SUM = auto()
    PIVOT = auto()


@dataclass(frozen=True)
class Comparison:
    """One row of a check. `coarseness` is the interval's half-width over the largest allowed.

    `words` say how it differs, where its name and numbers would not.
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
        """Also where a value is NaN, which must never pass for agreement."""
        return self.has_exact and not self.low <= self.exact <= self.high

    @property
    def is_basic(self) -> bool:
        """A probability, mean or sd. Convergence and the run's length are judged on these."""
        return self.kind in (Kind.PARAMETER, Kind.SUM)

    @property
    def score(self) -> float:
        """The sampled less the exact value, over the error allowed on that side."""
        gap = self.sampled - self.exact
        allowed = self.sampled - self.low if gap > 0 else self.high - self.sampled
        return gap / allowed if allowed > 0 else np.sign(gap) * np.inf if gap else 0.0


def difference(rows: Sequence[Comparison]) -> str:
    """The one of these rows that explains most, and a count of the rest."""
    if undefined := [row for row in rows if not math.isfinite(row.exact)]:
        return f"the exact value of {undefined[0].quantity} is {undefined[0].exact}."
    worst = min(rows, key=concern)
    sampled, exact = told_apart(worst.sampled, worst.exact)
    words = worst.words or (
        f"{worst.quantity} differs by more than Monte Carlo error: {sampled} in the draws against "
        f"{exact} exactly"
    )
    more = len(rows) - 1
    others = "1 other comparison differs" if more == 1 else f"{more} other comparisons differ"
    return f"{words}. {others} too." if more else f"{words}."


def concern(row: Comparison) -> tuple[bool, bool, int, float]:
    """Sorts the rows that differ first, by how well they explain, and all by their distance.

    A mean or an sd explains better than a quantile, unless the quantile is much farther off.
    """
    favour = 2 if row.differs and row.kind == Kind.PARAMETER else 1
    return (
        not row.differs,
        row.stuck,
        max(row.kind, Kind.MARGIN) * row.differs,
        -favour * abs(row.score),
    )


def told_apart(sampled: float, exact: float, digits: int = 4) -> tuple[str, str]:
    """Both, with digits enough to show their difference."""
    if 0 < (gap := abs(sampled - exact)) < math.inf:
        digits += max(0, int(math.log10(abs(exact) / gap or 1)) - 1)
    return f"{sampled:.{digits}g}", f"{exact:.{digits}g}"


def percent(level: float) -> str:
    decimals = (
        1
        if not 0 < min(level, 1 - level) < 0.004
        else 1 - int(math.log10(min(level, 1 - level) * 100))
    )
    return f"{round(100 * level, decimals):.12g}%"
