"""The depth-first walk over subsets of columns, in constant memory.

The scaled [X y] is held as D and U, with X'X = U'DU and U unit upper triangular. Taking the
next column in costs nothing: its row is set aside. Leaving it out folds its row into the
rest by Givens rotations without square roots (Gentleman, 1973). Unlike a Schur complement of
the cross-products, that loses no digits to nearly dependent columns or to R^2 near 1.

A coefficient is linear in the later ones, through its row of U. So sums of weighted
coefficients, and of their products, are carried back up, and gain a row at each level.
"""

import math
from typing import NamedTuple

import numpy as np

from postodds.analytic.numerics.subsets.likelihood import GPrior, weigh
from postodds.problem.arrays import Floats, Ints
from postodds.problem.families.selection import DEPENDENT
from postodds.problem.runtime.compiled import compiled, inlined, natural

# Weights are relative to a reference. Below this only their logarithms are kept, for the
# Bayes factor of a term that is all but certain.
LOG_DEEP = -450.0

OUT, IN, TAG = 0, 1, 2
WEIGHT, PRIOR, DEEP = 0, 1, 2


class Tree(NamedTuple):
    """By column: its term's bit (0 if kept), whether it is the term's first, and so on."""

    d: Floats
    u: Floats
    bit: Ints
    first: Ints
    parents: Ints
    odds: Floats
    log_odds: Floats
    size_weight: Floats
    log_size_weight: Floats
    most_columns: int


class Sums(NamedTuple):
    """Weighted sums over models. v is the shrunken coefficients, then -s."""

    sides: Floats  # (WEIGHT, PRIOR or DEEP; OUT or IN; column)
    sizes: Floats  # (WEIGHT or PRIOR, size)
    first: Floats  # v
    second: Floats  # v v', upper triangle, from between the models and within them
    scalars: Floats  # SS, SS^2, the count of models, the highest log weight
    masks: Ints  # the models that passed a threshold, and their log weights
    logs: Floats


@inlined
def uniform_of(mask: int) -> float:
    """A fixed pseudo-random number in (0, 1] for each model: SplitMix64's mixing."""
    z = np.uint64(mask) + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return (np.int64(z >> np.uint64(11)) + 1) * 2.0**-53


@inlined
def _log_add(a: float, b: float) -> float:
    top, gap = max(a, b), abs(a - b)
    return top + math.log1p(math.exp(-gap)) if gap < 37 else top


@inlined
def fold_row(d: Floats, u: Floats, source: int, target: int, j: int, last: int) -> None:
    """Leave column j out. Its row of the target is scratch."""
    weight = d[source, j]
    for m in range(j + 1, last + 1):
        u[target, j, m] = u[source, j, m]
    for i in range(j + 1, last):
        x, old = u[target, j, i], d[source, i]
        new = old + weight * x * x
        inverse = 1 / new
        keep, take = old * inverse, weight * x * inverse
        d[target, i], weight = new, weight * keep
        for m in range(i + 1, last + 1):
            above, own = u[target, j, m], u[source, i, m]
            u[target, j, m], u[target, i, m] = above - x * own, keep * own + take * above
    d[target, last] = d[source, last] + weight * u[target, j, last] ** 2


@inlined
def carry_up(
    u: Floats,
    source: int,
    j: int,
    within: float,
    first: Floats,
    second: Floats,
    depth: int,
    last: int,
) -> None:
    """Add the sums of the models that hold column j to their parent's, with j's own row."""
    child, mean, square = depth + 1, 0.0, within
    for m in range(j + 1, last + 1):
        mean -= u[source, j, m] * first[child, m]
        first[depth, m] += first[child, m]
        cross = 0.0
        for i in range(j + 1, m):
            cross -= u[source, j, i] * second[child, i, m]
        for i in range(m, last + 1):
            cross -= u[source, j, i] * second[child, m, i]
            second[depth, m, i] += second[child, m, i]
        second[depth, j, m] += cross
        square -= u[source, j, m] * cross
    first[depth, j] += mean
    second[depth, j, j] += square


@compiled
def walk(
    tree: Tree,
    prior: GPrior,
    table: Floats,
    forced: tuple[int, int, int],
    reference: float,
    thresholds: tuple[float, float],
    room: int,
) -> Sums:
    """Sum over the models that hold the terms `forced[IN]` and lack `forced[OUT]`.

    A model is recorded if its log weight passes `thresholds[0]`, or if its weight over its
    own uniform number passes `thresholds[1]`. `room` is the most that can be. A record
    carries the bits `forced[TAG]` too.
    """
    last = len(tree.bit)
    levels = min(last, tree.most_columns) + 2
    bits, firsts, parents, largest = tree.bit, tree.first, tree.parents, len(tree.size_weight) - 1
    d, u = np.empty((levels, last + 1)), np.empty((levels, last + 1, last + 1))
    d[0], u[0] = tree.d, tree.u
    sides, sizes = np.zeros((3, 2, last)), np.zeros((2, largest + 1))
    sides[DEEP] = -np.inf
    first, second = np.zeros((levels, last + 1)), np.zeros((levels, last + 1, last + 1))
    masks, logs, recorded = np.empty(room, np.int64), np.empty(room), 0
    ss, ss2, count, highest = 0.0, 0.0, 0.0, -np.inf
    # By depth: each child's weight, prior and deep log; and the state to resume.
    children, within = np.empty((levels, last, 3)), np.zeros(levels)
    stack, odds_stack = np.empty((levels, 5), np.int64), np.empty((levels, 3))
    depth = start = j = source = mask = size = 0
    odds, log_odds, det, returning = 1.0, 0.0, 1.0, False
    while True:
        is_model = True
        while j < last:
            j, depth, source = natural(j), natural(depth), natural(source)
            bit, is_first = bits[j], firsts[j]
            must = bit == 0 or ((forced[IN] if is_first else mask) & bit) != 0
            if not returning:
                children[depth, j, WEIGHT] = children[depth, j, PRIOR] = 0.0
                children[depth, j, DEEP] = -np.inf
                may = must
                if is_first:
                    may = (
                        size < largest
                        and (mask & parents[j]) == parents[j]
                        and not forced[OUT] & bit
                    )
                if may and depth < tree.most_columns and d[source, j] >= DEPENDENT:
                    stack[depth, 0], stack[depth, 1], stack[depth, 2] = start, j, source
                    stack[depth, 3], stack[depth, 4] = mask, size
                    odds_stack[depth, 0], odds_stack[depth, 1] = odds, log_odds
                    odds_stack[depth, 2], det = det, max(det * d[source, j], 1e-290)
                    odds, log_odds = odds * tree.odds[j], log_odds + tree.log_odds[j]
                    depth, j, mask, size = depth + 1, j + 1, mask | bit, size + is_first
                    start, within[depth] = j, 0.0
                    for m in range(j, last + 1):
                        first[depth, m] = 0.0
                        for i in range(m, last + 1):
                            second[depth, m, i] = 0.0
                    continue
            returning = False
            j += 1
            if must:
                is_model = False
                break
            fold_row(d, u, source, depth, j - 1, last)
            source = depth

        weight, chance, deep = 0.0, 0.0, -np.inf
        depth, start, size = natural(depth), natural(start), natural(size)
        if is_model:
            log_weight, s, s2, s_ss, own_ss, own_ss2 = weigh(
                prior, table, depth, d[source, last], det
            )
            log_weight += log_odds + tree.log_size_weight[size] - reference
            chance, count, highest = (
                odds * tree.size_weight[size],
                count + 1,
                max(highest, log_weight),
            )
            sizes[PRIOR, size] += chance
            if log_weight < LOG_DEEP:
                deep = log_weight
            else:
                weight = math.exp(log_weight)
                sizes[WEIGHT, size] += weight
                first[depth, last] -= weight * s
                second[depth, last, last] += weight * s2
                within[depth] += weight * s_ss
                ss, ss2 = ss + weight * own_ss, ss2 + weight * own_ss2
            if log_weight > thresholds[0] or weight > thresholds[1] * uniform_of(
                mask | forced[TAG]
            ):
                masks[recorded], logs[recorded] = mask | forced[TAG], log_weight
                recorded += 1

        # Whatever came after a child lacks that child's column.
        for m in range(j - 1, start - 1, -1):
            own, own_deep = children[depth, m, WEIGHT], children[depth, m, DEEP]
            sides[WEIGHT, OUT, m] += weight
            sides[WEIGHT, IN, m] += own
            sides[PRIOR, OUT, m] += chance
            sides[PRIOR, IN, m] += children[depth, m, PRIOR]
            if deep > -np.inf and sides[WEIGHT, OUT, m] < 1e-170:
                sides[DEEP, OUT, m] = _log_add(sides[DEEP, OUT, m], deep)
            weight, chance = weight + own, chance + children[depth, m, PRIOR]
            if own_deep > -np.inf:
                if sides[WEIGHT, IN, m] < 1e-170:
                    sides[DEEP, IN, m] = _log_add(sides[DEEP, IN, m], own_deep)
                deep = _log_add(deep, own_deep) if weight < 1e-170 else -np.inf
        if depth == 0:
            scalars = np.array([ss, ss2, count, highest])
            return Sums(
                sides, sizes, first[0], second[0], scalars, masks[:recorded], logs[:recorded]
            )

        depth -= 1
        start, j, source = stack[depth, 0], natural(stack[depth, 1]), natural(stack[depth, 2])
        mask, size = stack[depth, 3], stack[depth, 4]
        odds, log_odds, det = odds_stack[depth, 0], odds_stack[depth, 1], odds_stack[depth, 2]
        returning = True
        children[depth, j, WEIGHT], children[depth, j, PRIOR], children[depth, j, DEEP] = (
            weight,
            chance,
            deep,
        )
        if weight > 0:
            within[depth] += within[depth + 1]
            carry_up(
                u,
                source,
                j,
                within[depth + 1] * prior.spread / d[source, j],
                first,
                second,
                depth,
                last,
            )


def unit_factor(triangle: Floats) -> tuple[Floats, Floats]:
    """D and U. A pivot far below rounding stands in for zero, so that nothing divides by it."""
    pivots = np.where(np.abs(triangle.diagonal()) > 1e-30, triangle.diagonal(), 1e-30)
    return pivots**2, triangle / pivots[:, None]
