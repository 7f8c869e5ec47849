"""The tree of all subsets of some columns, and the sums that a walk over it gives.

The scaled [X y] is held as D and U, with X'X = U'DU and U unit upper triangular. Taking the
next column in costs nothing: its row is set aside. Leaving it out folds its row into the
rest by Givens rotations without square roots (Gentleman, 1973). Unlike a Schur complement of
the cross-products, that loses no digits to nearly dependent columns or to R^2 near 1.

A coefficient is linear in the later ones, through its row of U. So sums of weighted
coefficients, and of their products, are carried back up, and gain a row at each level.
"""

from typing import Any, NamedTuple

import numpy as np

from postodds.problem.arrays import Floats, Ints

# Weights are relative to a reference. Below this only their logarithms are kept, for the
# Bayes factor of a term that is all but certain.
LOG_DEEP = -450.0

OUT, IN = 0, 1
WEIGHT, PRIOR, DEEP = 0, 1, 2


class Tree(NamedTuple):
    """By column: its term's bit (0 if kept), whether it is the term's first, and so on."""

    d: Floats
    u: Floats
    bit: Ints
    first: Ints
    parents: Ints
    log_odds: Floats
    log_size_weight: Floats
    most_columns: int


class Task(NamedTuple):
    """The models that lack the terms `out` and hold the terms `held`: at most `most` of them.

    A model is recorded, with the further bits `tag`, if its log weight passes `least_log`, or
    if its weight over its own uniform number passes `least_priority`.
    """

    out: int
    held: int
    most: int
    reference: float = 0.0
    least_log: float = np.inf
    least_priority: float = np.inf
    tag: int = 0


class ModelSums(NamedTuple):
    """Weighted sums over models. v is the shrunken coefficients, then -s."""

    sides: Floats  # (WEIGHT, PRIOR or DEEP; OUT or IN; column)
    sizes: Floats  # (WEIGHT or PRIOR, size)
    first: Floats  # v
    second: Floats  # v v', from between the models and within them
    scalars: Floats  # SS, SS^2, the count of models, the highest log weight
    masks: Ints  # the recorded models, and their log weights
    logs: Floats


def uniform_of(bits: Any) -> Any:
    """A fixed pseudo-random number in (0, 1] for each unsigned mask: SplitMix64's mixing."""
    z = bits + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64(z >> np.uint64(11)) + 1) * 2.0**-53


def unit_factor(triangle: Floats) -> tuple[Floats, Floats]:
    """D and U. A pivot far below rounding stands in for zero, so that nothing divides by it."""
    pivots = np.where(np.abs(triangle.diagonal()) > 1e-30, triangle.diagonal(), 1e-30)
    return pivots**2, triangle / pivots[:, None]
