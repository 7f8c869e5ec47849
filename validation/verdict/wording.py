"""Saying how draws differ from the exact answer."""

import math
from collections.abc import Sequence

from postodds.validation.verdict.rows import Comparison, Kind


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
