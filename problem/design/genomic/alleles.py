"""Whether two files count the same allele of a marker."""

from enum import Enum
from functools import lru_cache
from math import sqrt
from typing import Any

import pandas as pd

from postodds.problem.arrays import Array
from postodds.problem.io.genotypes.text import MISSING

# The counted allele and the other one.
type Pair = tuple[str, str]

# PLINK writes 0 or . for an allele that it never saw. A .raw may leave one unsaid.
UNSEEN, UNSAID = "0", ""
_OTHER_STRAND = str.maketrans("ACGT", "TGCA")
_STANDARD_ERRORS = 3
# A million markers have a few hundred pairs of pairs among them.
_USUAL_PAIRS = 1024


class Counting(Enum):
    SAME = "the same allele"
    FLIPPED = "the other allele"
    UNKNOWN = "either, for all that the files say"
    CLASH = "another variant"


def allele_pairs(markers: pd.DataFrame) -> list[Pair]:
    counted, other = (_spelled(markers[name]).tolist() for name in ("allele", "other"))
    return list(zip(counted, other, strict=True))


def _spelled(alleles: "pd.Series[Any]") -> "pd.Series[str]":
    return alleles.fillna(UNSAID).str.upper().replace(".", UNSEEN)


@lru_cache(_USUAL_PAIRS)
def counting(ours: Pair, theirs: Pair) -> Counting:
    """What their marker counts, next to ours."""
    if ours == theirs:
        return Counting.SAME
    same, flipped = _fits(ours, theirs), _fits(ours, theirs[::-1])
    if same and flipped:
        return Counting.UNKNOWN
    return Counting.SAME if same else Counting.FLIPPED if flipped else Counting.CLASH


def _fits(ours: Pair, theirs: Pair) -> bool:
    """The two can be one pair: each side has at most one name, and the sides' names differ."""
    first, second = ({a, b} - {UNSEEN, UNSAID} for a, b in zip(ours, theirs, strict=True))
    return len(first) < 2 and len(second) < 2 and not first & second


def on_other_strand(pair: Pair) -> Pair:
    first, second = (allele.translate(_OTHER_STRAND)[::-1] for allele in pair)
    return first, second


@lru_cache(_USUAL_PAIRS)
def hides_strand(ours: Pair, theirs: Pair) -> bool:
    """True of A/T and C/G, whose other strand reads as their other allele."""
    alleles = {*ours, *theirs} - {UNSEEN, UNSAID}
    return alleles in ({"A", "T"}, {"C", "G"})


def minor_allele_differs(our_mean: float, n: int, calls: Array, flipped: bool) -> bool:
    """An allele is clearly the rarer among our `n` people, and the commoner in `calls`."""
    seen = calls[calls != MISSING]
    excess = (int(seen.sum()) - len(seen)) * (-1 if flipped else 1)
    # At a frequency of a half, a call has mean 1 and variance 1/2.
    ours, theirs = (our_mean - 1) * sqrt(2 * n), excess * sqrt(2 / max(len(seen), 1))
    return bool(ours * theirs < 0 and min(abs(ours), abs(theirs)) > _STANDARD_ERRORS)
