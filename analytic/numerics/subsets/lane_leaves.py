"""What the compiled walk does with a batch of finished models: `likelihood.weigh`, and the sums."""

import math
from typing import Any

import numpy as np

from postodds.analytic.numerics.subsets.likelihood import RIDGE, TERMS, GPrior
from postodds.analytic.numerics.subsets.tree import (
    DEEP,
    LOG_DEEP,
    PRIOR,
    WEIGHT,
    ModelSums,
    Task,
    Tree,
    uniform_of,
)
from postodds.analytic.numerics.subsets.vector_math import exp_each, log_each
from postodds.problem.arrays import Floats, Ints
from postodds.problem.families.selection import HOFF, LEAST_RSS
from postodds.problem.runtime.compiled import lean, natural, ordered, pasted

# The buffer from its first lane on, the distance between rows, and the number of lanes.
type Batch = tuple[Floats, int, int]

# The rows of a batch of nodes, and those of its sums after WEIGHT and PRIOR.
LOG_ODDS, SIZE, COLUMNS, FACTOR = range(4)
WITHIN, MOMENTS = 2, 3
# The rows of scratch: the log weight; the means of 1 - s, of its square and of SS; a spare one.
_LOG, _LEFT, _LEFT2, _SS, _SPARE, SCRATCH = range(6)

_uniform_of = lean(uniform_of)


@pasted
def row(batch: Batch, k: int) -> Floats:
    values, stride, count = batch
    start = natural(k * stride)
    return values[start : start + natural(count)]


@lean
def total_of(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@lean
def tally(
    tree: Tree,
    prior: GPrior,
    table: Floats,
    task: Task,
    sums: ModelSums,
    nodes: Batch,
    moments: Batch,
    masks: Ints,
    scratch: Floats,
    recorded: int,
) -> int:
    """Gives the new number of recorded models."""
    rss, log_odds, size, n = row(nodes, FACTOR), row(nodes, LOG_ODDS), row(nodes, SIZE), nodes[2]
    logs, left, left2 = scratch[_LOG, :n], scratch[_LEFT, :n], scratch[_LEFT2, :n]
    squares, spare = scratch[_SS, :n], scratch[_SPARE, :n]
    for i in range(n):
        rss[i] = min(max(rss[i], LEAST_RSS), 1.0)
    is_fixed = prior.kind == RIDGE or prior.g > 0
    if is_fixed:
        _weigh_fixed(prior, row(nodes, COLUMNS), rss, logs, squares, spare)
    else:
        _weigh_tabled(prior, table, row(nodes, COLUMNS), rss, logs, left, left2)
    weight, chance = row(moments, WEIGHT), row(moments, PRIOR)
    for i in range(n):
        chance[i] = log_odds[i] + tree.log_size_weight[natural(int(size[i]))]
    for i in range(n):
        weight[i] = logs[i] = logs[i] + chance[i] - task.reference
    exp_each(weight, LOG_DEEP)
    exp_each(chance, -700.0)

    within, first, second = row(moments, WITHIN), row(moments, MOMENTS), row(moments, MOMENTS + 1)
    ss = ss2 = 0.0
    if is_fixed:
        s = 1.0 if prior.kind == RIDGE else prior.g / (1 + prior.g)
        for i in range(n):
            w, own = weight[i], squares[i]
            first[i], second[i], within[i] = -w * s, w * s * s, w * s * own
            ss, ss2 = ss + w * own, ss2 + w * own * own
    else:
        for i in range(n):
            w, s, cross, r = weight[i], 1 - left[i], left[i] - left2[i], rss[i]
            s_ss = cross + r * (s - cross)
            first[i], second[i], within[i] = -w * s, w * (s - cross), w * s_ss
            ss, ss2 = ss + w * (left[i] + r * s), ss2 + w * (left2[i] + r * (cross + s_ss))

    by_size, prior_by_size = sums.sizes[WEIGHT], sums.sizes[PRIOR]
    for i in range(n):
        k = natural(int(size[i]))
        by_size[k], prior_by_size[k] = by_size[k] + weight[i], prior_by_size[k] + chance[i]
    highest, deep, higher = sums.scalars[3], 0, 0
    for i in range(n):
        spare[i] = weight[i] - task.least_priority * _uniform_of(np.uint64(masks[i] | task.tag))
    for i in range(n):
        deep, higher = deep + (logs[i] < LOG_DEEP), higher + (logs[i] > highest)
    for i in range(n if higher else 0):
        highest = max(highest, logs[i])
    for i in range(n):
        if spare[i] > 0 or logs[i] > task.least_log:
            sums.masks[recorded], sums.logs[recorded] = masks[i] | task.tag, logs[i]
            recorded += 1
    sums.scalars[0] += ss
    sums.scalars[1] += ss2
    sums.scalars[2], sums.scalars[3] = sums.scalars[2] + n, highest
    if deep and prior.kind != RIDGE:
        _add_deep(tree, logs, masks, sums.sides[DEEP], left, spare)
    return recorded


@ordered
def _weigh_fixed(
    prior: GPrior, k: Floats, rss: Floats, logs: Floats, squares: Floats, own: Floats
) -> None:
    is_ridge, is_hoff = prior.kind == RIDGE, prior.kind == HOFF
    base, slope = (prior.extra, 1.0) if is_ridge else (1 / (1 + prior.g), prior.g / (1 + prior.g))
    if prior.variance:
        for i in range(len(rss)):
            logs[i], squares[i] = -0.5 * rss[i] / prior.variance, prior.variance
        return
    if is_hoff:
        for i in range(len(rss)):
            own[i] = rss[i] / (prior.rows - k[i])
    for i in range(len(rss)):
        logs[i] = squares[i] = base + slope * rss[i] + (own[i] if is_hoff else 0.0)
    log_each(logs)
    if is_hoff:
        log_each(own)
    for i in range(len(rss)):
        misfit = (prior.rows + is_hoff) * logs[i] - (own[i] if is_hoff else 0.0)
        logs[i] = -0.5 * (misfit + k[i] * prior.log1p_g)


@ordered
def _weigh_tabled(
    prior: GPrior, table: Floats, k: Floats, rss: Floats, logs: Floats, left: Floats, left2: Floats
) -> None:
    for i in range(len(rss)):
        left[i], logs[i] = 1 + prior.n * (1 - rss[i]) / rss[i], rss[i]
    log_each(left)
    log_each(logs)
    for i in range(len(rss)):
        place = left[i] / prior.stretch
        cell = np.floor(place)
        left[i], left2[i] = 2 * (place - cell) - 1, (k[i] * table.shape[1] + cell) * 3 * TERMS
    powers = table.reshape(-1)
    for i in range(len(rss)):
        at, x, total, first, second = natural(int(left2[i])), left[i], 0.0, 0.0, 0.0
        for p in range(0, 3 * TERMS, 3):
            total, first = total * x + powers[at + p], first * x + powers[at + p + 1]
            second = second * x + powers[at + p + 2]
        logs[i], left[i], left2[i] = total - 0.5 * prior.rows * logs[i], first, second


@lean
def _add_deep(
    tree: Tree, logs: Floats, masks: Ints, deep: Floats, scaled: Floats, spare: Floats
) -> None:
    """Sum the weights below LOG_DEEP on each side of each term, as logarithms."""
    none: Any = np.int64(0)  # A literal 0 would have numba compile the callee twice.
    held = lacked = none
    for i in range(len(logs)):
        held, lacked = held | masks[i], lacked | ~masks[i]
    common = _scale_deep(logs, masks, none, none, scaled)
    for j in range(len(tree.bit)):
        for side in range(2):
            bit = tree.bit[j] * tree.first[j]
            if not bit & (held if side else lacked):
                continue
            top, total = common, 0.0
            for i in range(len(logs)):
                total += scaled[i] * (masks[i] & bit == bit * side)
            if total < 1e-250:  # This side lies far below the other.
                top, total = _scale_deep(logs, masks, bit, bit * side, spare), total_of(spare)
            if total > 0:
                new, old = top + math.log(total), deep[side, j]
                deep[side, j] = max(new, old) + math.log1p(math.exp(-abs(new - old)))


@lean
def _scale_deep(logs: Floats, masks: Ints, bit: int, wanted: int, scaled: Floats) -> float:
    """The highest of the deep logs with `bit` as wanted. Their weights over it go to `scaled`."""
    top = -1e300
    for i in range(len(logs)):
        scaled[i] = logs[i] if logs[i] < LOG_DEEP and masks[i] & bit == wanted else -np.inf
        top = max(top, scaled[i])
    for i in range(len(logs)):
        scaled[i] -= top
    exp_each(scaled, -700.0)
    return top
