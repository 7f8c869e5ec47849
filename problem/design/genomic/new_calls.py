"""New individuals' calls at a model's markers, and which of them count the other allele."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from postodds.problem.arrays import Array, Flags, Floats, Ints
from postodds.problem.design.genomic.alleles import (
    UNSAID,
    UNSEEN,
    Counting,
    Pair,
    allele_pairs,
    counting,
    hides_strand,
    minor_allele_differs,
    on_other_strand,
)
from postodds.problem.design.genomic.markers import find_markers
from postodds.problem.errors import InputError, counted, quoted, warn
from postodds.problem.io.genotypes.read import Genotypes
from postodds.problem.io.genotypes.text import MISSING

_MOST_MISSING = 0.5


def new_calls(
    fitted: pd.DataFrame, means: Floats, n: int, genotypes: Genotypes, rows: Ints
) -> tuple[Array, Flags]:
    """`means` are the fitted markers' mean calls, among `n` individuals."""
    source, labels = genotypes.source, fitted.index
    places = find_markers(fitted, genotypes.markers, source)
    pairs = list(
        zip(allele_pairs(fitted), allele_pairs(genotypes.markers.iloc[places]), strict=True)
    )
    flipped = _flipped(pairs, means, labels, source)
    calls = genotypes._calls(rows, places)
    doubtful = [
        labels[j]
        for j, pair in enumerate(pairs)
        if hides_strand(*pair) and minor_allele_differs(means[j], n, calls[j], flipped[j])
    ]
    if doubtful:
        warn(
            f"{source} may be on the other strand at {counted(len(doubtful), 'marker')} with the "
            "alleles A/T or C/G, where its minor allele is the fitted data's major allele: "
            f"{quoted(doubtful, most=4)}. They were taken as written; see plink's --flip."
        )
    _warn_of_gaps(calls, source)
    return calls, flipped


def _warn_of_gaps(calls: Array, source: str) -> None:
    parts = np.array_split(calls, 1 + calls.size // 2**24)
    shares = np.sum([(part == MISSING).sum(axis=0) for part in parts], axis=0) / len(calls)
    if count := int(np.count_nonzero(shares > _MOST_MISSING)):
        warn(
            f"In {source}, over half of the model's markers are missing for "
            f"{counted(count, 'individual')}. Missing calls count as the fitted mean, so those "
            "predictions are pulled towards the average, and their intervals are too narrow."
        )


def _flipped(
    pairs: Sequence[tuple[Pair, Pair]], means: Floats, labels: "pd.Index[str]", source: str
) -> Flags:
    ways = np.array([counting(*pair) for pair in pairs])
    if clashes := np.flatnonzero(ways == Counting.CLASH).tolist():
        raise InputError(_clash([pairs[j] for j in clashes], labels[clashes], source))
    is_unknown = ways == Counting.UNKNOWN
    is_uniform = is_unknown & [theirs == (UNSEEN, UNSAID) for _, theirs in pairs]
    is_uncalled = np.array([theirs == (UNSEEN, UNSEEN) for _, theirs in pairs])
    if is_uniform.any():
        warn(
            f"Everyone in {source} has one allele at {quoted(labels[is_uniform], most=4)}, and "
            "the file doesn't say which. It was taken for the major allele of the fitted data. A "
            ".bed names it, and so does --recode A include-alt."
        )
    if (is_unsaid := is_unknown & ~is_uniform & ~is_uncalled).any():
        warn(
            f"Only one of {source} and the fitted file names the counted allele at "
            f"{quoted(labels[is_unsaid], most=4)}. Both were taken to count the same."
        )
    return np.asarray((ways == Counting.FLIPPED) | is_uniform & (means > 1))


def _clash(pairs: Sequence[tuple[Pair, Pair]], labels: "pd.Index[str]", source: str) -> str:
    first = ["/".join(filter(None, pair)) for pair in pairs[0]]
    is_strand = all(counting(a, on_other_strand(b)) is not Counting.CLASH for a, b in pairs)
    advice = (
        "They look like the other strand: flip them with plink's --flip."
        if is_strand
        else "Correct them, or fit the model without those markers."
    )
    return (
        f"{source} has other alleles at {quoted(labels, most=4)}, such as {first[1]} for the "
        f"model's {first[0]}. {advice}"
    )
