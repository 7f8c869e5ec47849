"""Whether two files count the same allele of a marker.

A call is the number of copies of a marker's counted allele. If a second file counts the other
allele, its calls must be flipped to 2 minus themselves. Here "ours" is the file that the model was
fitted to, and "theirs" is the file of new individuals.
"""

from enum import Enum
from functools import lru_cache
from math import sqrt
from typing import Any

import pandas as pd

from postodds.problem.arrays import Array
from postodds.problem.io.genotypes.text import MISSING

# The counted allele and the other one.
type Pair = tuple[str, str]

# PLINK, the program whose files these are, writes 0 or . for an allele that it never saw.
UNSEEN = "0"
# Its text format, a .raw file, may not name an allele at all.
UNSAID = ""
_OTHER_STRAND = str.maketrans("ACGT", "TGCA")
# An allele is clearly the rarer one if its frequency is this many standard errors below a half.
_STANDARD_ERRORS = 3
# The size of the caches. A million markers have only a few hundred distinct combinations of our
# alleles and theirs.
_USUAL_PAIRS = 1024


class Counting(Enum):
    """Which allele their marker counts, compared with ours."""

    SAME = "the same allele"
    FLIPPED = "the other allele"
    UNKNOWN = "either, for all that the files say"
    CLASH = "another variant"


def allele_pairs(markers: pd.DataFrame) -> list[Pair]:
    """Return each marker's counted allele and its other one, in a standard spelling."""
    counted = _standard_spelling(markers["allele"])
    other = _standard_spelling(markers["other"])
    return list(zip(counted, other, strict=True))


def _standard_spelling(alleles: "pd.Series[Any]") -> list[str]:
    return alleles.fillna(UNSAID).str.upper().replace(".", UNSEEN).tolist()


@lru_cache(_USUAL_PAIRS)
def counting(ours: Pair, theirs: Pair) -> Counting:
    """Return which allele their marker counts, compared with ours."""
    if ours == theirs:
        return Counting.SAME
    fits_as_written = _can_be_one_pair(ours, theirs)
    fits_flipped = _can_be_one_pair(ours, theirs[::-1])
    if fits_as_written and fits_flipped:
        return Counting.UNKNOWN
    if fits_as_written:
        return Counting.SAME
    if fits_flipped:
        return Counting.FLIPPED
    return Counting.CLASH


def _can_be_one_pair(ours: Pair, theirs: Pair) -> bool:
    """Return whether two pairs can be the same alleles in the same order.

    An allele that is unseen or unsaid can be any, but the counted one must differ from the other.
    """
    counted_names = {ours[0], theirs[0]} - {UNSEEN, UNSAID}
    other_names = {ours[1], theirs[1]} - {UNSEEN, UNSAID}
    return len(counted_names) < 2 and len(other_names) < 2 and not counted_names & other_names


def on_other_strand(pair: Pair) -> Pair:
    """Return the alleles as the DNA's other strand spells them: their reverse complements."""
    counted, other = (allele.translate(_OTHER_STRAND)[::-1] for allele in pair)
    return counted, other


@lru_cache(_USUAL_PAIRS)
def hides_strand(ours: Pair, theirs: Pair) -> bool:
    """Return whether a marker is A/T or C/G, whose other strand reads as its other allele."""
    alleles = {*ours, *theirs} - {UNSEEN, UNSAID}
    return alleles in ({"A", "T"}, {"C", "G"})


def minor_allele_differs(our_mean: float, n: int, calls: Array, flipped: bool) -> bool:
    """Return whether an allele is clearly the rarer among our people, and the commoner in theirs.

    `our_mean` is the mean call of our `n` people. `calls` are theirs, and `flipped` says whether
    those count the other allele.
    """
    # At a frequency of a half, a call has mean 1 and variance 1/2. The z-scores are against that.
    our_z = (our_mean - 1) * sqrt(2 * n)
    seen = calls[calls != MISSING]
    excess = int(seen.sum()) - len(seen)
    if flipped:
        excess = -excess
    their_z = excess * sqrt(2 / max(len(seen), 1))
    return bool(our_z * their_z < 0 and min(abs(our_z), abs(their_z)) > _STANDARD_ERRORS)
