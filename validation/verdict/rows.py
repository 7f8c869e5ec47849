"""One row of a check: an exact value, and an interval from the draws."""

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
