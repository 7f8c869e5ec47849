"""The compiled walk over a large tree of subsets, in constant memory.

It goes depth first over batches of nodes, one to a lane, so that each step is a vector loop. A
batch's children make one batch while they fit, and else two. Levels count the columns that are
left, so that column 0 is the response, and a child's rows are the first of its parent's.
"""

from typing import Any

import numpy as np

from postodds.analytic.numerics.subsets.lane_leaves import (
    COLUMNS,
    FACTOR,
    LOG_ODDS,
    MOMENTS,
    SCRATCH,
    SIZE,
    WITHIN,
    Batch,
    row,
    tally,
    total_of,
)
from postodds.analytic.numerics.subsets.likelihood import RIDGE, GPrior
from postodds.analytic.numerics.subsets.tree import DEEP, IN, OUT, ModelSums, Task, Tree
from postodds.analytic.numerics.subsets.vector_math import log_each
from postodds.problem.arrays import Floats, Ints
from postodds.problem.families.selection import DEPENDENT
from postodds.problem.runtime.compiled import inlined, lean, natural

_LANES = 256
# Wide levels get fewer lanes, so that each stays in the cache.
_LEVEL_CELLS = 2**14


class Walk:
    """Called with a task. What all of a tree's tasks share is laid out once."""

    def __init__(self, tree: Tree, prior: GPrior, table: Floats) -> None:
        self._model, last = (tree, prior, table), len(tree.bit)
        rows = _moments_at.py_func(np.arange(last + 1) + 2)  # type: ignore[attr-defined]
        room = np.clip(_LEVEL_CELLS // rows // 8 * 8, 2, _LANES)
        strides = room + 8 * (room == _LANES)  # A power of two maps all rows to few cache lines.
        ends = np.cumsum(rows * strides)
        self._layout, self._cells = np.array([ends - rows * strides, strides, room]), ends[-1]
        self._top = slice(self._layout[0, last], None, strides[last])
        factor = (np.triu(tree.u, 1) + np.diag(tree.d))[::-1, ::-1][np.tril_indices(last + 1)]
        self._root = np.append(np.zeros(FACTOR), factor)
        level = np.arange(last, -1, -1)
        self._first = MOMENTS + level * (level + 3) // 2
        self._second = np.maximum.outer(self._first, self._first) + 1
        self._second += np.minimum.outer(level, level)

    def __call__(self, task: Task) -> ModelSums:
        tree, levels = self._model[0], len(self._first)
        nodes, moments = np.empty((2, self._cells))
        nodes[self._top][: len(self._root)] = self._root
        sides, sizes = np.zeros((3, 2, levels - 1)), np.zeros((2, len(tree.log_size_weight)))
        sides[DEEP], scalars = -np.inf, np.array([0, 0, 0, -np.inf])
        masks, logs = np.empty(task.most, np.int64), np.empty(task.most)
        sums = ModelSums(sides, sizes, np.empty(0), np.empty((0, 0)), scalars, masks, logs)
        lanes = np.zeros((levels, _LANES), np.int64), np.empty((levels, 2, _LANES), np.int64)
        progress, scratch = np.ones((levels, 5), np.int64), np.empty((SCRATCH, _LANES + 8))
        work: Any = (nodes, moments, self._layout, *lanes, progress, scratch)
        count, found = _walk(*self._model, task, sums, *work), moments[self._top]
        first, second = found[self._first], found[self._second]
        return ModelSums(sides, sizes, first, second, scalars, masks[:count], logs[:count])


@inlined
def _factor_at(a: int) -> int:
    """The first row of column a: its entries of U, and then its pivot."""
    return FACTOR + a * (a + 1) // 2


@inlined
def _moments_at(a: int) -> int:
    """The first row of column a: its sum, and then its products with columns 0 to a."""
    return MOMENTS + a * (a + 3) // 2


# By level, after the counts of children on each side: its own count, and the sides under way.
_COUNT, _FROM, _TO = 2, 3, 4


@lean
def _walk(
    tree: Tree,
    prior: GPrior,
    table: Floats,
    task: Task,
    sums: ModelSums,
    nodes: Floats,
    moments: Floats,
    layout: Ints,
    masks: Ints,
    picks: Ints,
    progress: Ints,
    scratch: Floats,
) -> int:
    """Gives the number of recorded models."""
    last = a = len(tree.bit)
    recorded, returning = 0, False
    while a <= last:
        at, j, stride, n = progress[a], last - a, layout[1, a], progress[a, _COUNT]
        own, totals = (nodes[layout[0, a] :], stride, n), (moments[layout[0, a] :], stride, n)
        if a == 0:
            recorded = tally(
                tree, prior, table, task, sums, own, totals, masks[0], scratch, recorded
            )
            a, returning = 1, True
            continue
        start, stride = layout[0, a - 1], layout[1, a - 1]
        if returning:
            lane = start
            for side in range(at[_FROM], at[_TO]):
                child, found = (nodes[lane:], stride, at[side]), (moments[lane:], stride, at[side])
                for kind in range(DEEP):
                    sums.sides[kind, side, j] += total_of(row(found, kind))
                if side == IN:
                    _extend(child, found, a, prior.spread)
                _add_up(found, totals, picks[a, side], _moments_at(a + side))
                lane += at[side]
        else:
            at[OUT], at[IN] = _choose(tree, task, own, a, masks[a], picks[a])
            at[_TO] = 0
            for k in range(_moments_at(a + 1)):
                row(totals, k)[:] = 0.0
        if at[_TO] == 2:
            a, returning = a + 1, True
            continue
        at[_FROM], count = at[_TO], 0
        at[_TO] = 2 if at[OUT] + at[IN] <= layout[2, a - 1] else at[_FROM] + 1
        for side in range(at[_FROM], at[_TO]):
            child, picked = (nodes[start + count :], stride, at[side]), picks[a, side]
            _copy_down(own, child, picked, _factor_at(a + 1))
            bit, above, below = tree.bit[j] * side, masks[a], masks[a - 1, count:]
            for i in range(at[side]):
                below[i] = above[natural(picked[i])] | bit
            if side == IN:
                _take_in(tree, prior, child, a, scratch[0, : at[side]])
            else:
                _fold(child, a, scratch[0], scratch[1])
            count += at[side]
        progress[a - 1, _COUNT], returning = count, count == 0
        a -= count > 0
    return recorded


@lean
def _choose(
    tree: Tree, task: Task, nodes: Batch, a: int, masks: Ints, picks: Ints
) -> tuple[int, int]:
    """List the lanes that may leave column a out, and those that may take it in."""
    j, largest, out, held = len(tree.bit) - a, len(tree.log_size_weight) - 1, 0, 0
    bit, first, parents = tree.bit[j], tree.first[j], tree.parents[j]
    size, columns, pivot = row(nodes, SIZE), row(nodes, COLUMNS), row(nodes, _factor_at(a) + a)
    forced, needs = task.held * first, parents if first else bit
    largest = -1 if task.out & bit else largest if first else largest + 1
    for listing in range(2):  # Mostly all may do both, and counting shows that quickly.
        if listing and out == held == len(size):
            for i in range(len(size)):
                picks[OUT, i] = picks[IN, i] = i
            break
        out = held = 0
        for i in range(len(size)):
            may = (size[i] < largest) & (masks[i] & needs == needs)
            may &= (columns[i] < tree.most_columns) & (pivot[i] >= DEPENDENT)
            if listing:
                picks[OUT, natural(out)] = picks[IN, natural(held)] = i
            out, held = out + ((masks[i] | forced) & bit != bit), held + may
    return out, held


@lean
def _copy_down(parents: Batch, children: Batch, picked: Ints, rows: int) -> None:
    for k in range(rows):
        source, target = row(parents, k), row(children, k)
        if len(target) == len(source):
            for i in range(len(target)):
                target[i] = source[i]
        else:
            for i in range(len(target)):
                target[i] = source[natural(picked[i])]


@lean
def _add_up(children: Batch, parents: Batch, picked: Ints, rows: int) -> None:
    for k in range(rows):
        source, target = row(children, k), row(parents, k)
        if len(target) == len(source):
            for i in range(len(source)):
                target[i] += source[i]
        else:
            for i in range(len(source)):
                target[natural(picked[i])] += source[i]


@lean
def _take_in(tree: Tree, prior: GPrior, nodes: Batch, a: int, logs: Floats) -> None:
    j, is_ridge = len(tree.bit) - a, prior.kind == RIDGE
    log_odds, size, columns = row(nodes, LOG_ODDS), row(nodes, SIZE), row(nodes, COLUMNS)
    odds, first, pivot = tree.log_odds[j], tree.first[j], row(nodes, _factor_at(a) + a)
    if is_ridge:
        for i in range(len(logs)):
            logs[i] = pivot[i]
        log_each(logs)
    for i in range(len(logs)):
        log_odds[i] += odds - 0.5 * logs[i] if is_ridge else odds
        size[i], columns[i] = size[i] + first, columns[i] + 1


@lean
def _fold(nodes: Batch, a: int, keep: Floats, take: Floats) -> None:
    """Leave column a out. Its rows become scratch."""
    top = _factor_at(a)
    weight = row(nodes, top + a)
    for b in range(a - 1, -1, -1):
        x, pivot = row(nodes, top + b), row(nodes, _factor_at(b) + b)
        if b == 0:
            for i in range(len(x)):
                pivot[i] += weight[i] * x[i] * x[i]
            return
        for i in range(len(x)):
            new = pivot[i] + weight[i] * x[i] * x[i]
            inverse = 1 / new
            share = pivot[i] * inverse
            keep[i], take[i] = share, weight[i] * x[i] * inverse
            pivot[i], weight[i] = new, weight[i] * share
        for c in range(b):
            above, own = row(nodes, top + c), row(nodes, _factor_at(b) + c)
            for i in range(len(x)):
                above[i], own[i] = above[i] - x[i] * own[i], keep[i] * own[i] + take[i] * above[i]


@lean
def _extend(nodes: Batch, moments: Batch, a: int, spread: float) -> None:
    """Give the sums of models that hold column a that column's own rows."""
    top, new = _factor_at(a), _moments_at(a)
    square, within, pivot = row(moments, new + 1 + a), row(moments, WITHIN), row(nodes, top + a)
    for i in range(len(square)):
        square[i] = within[i] * spread / pivot[i]
    for c in range(a + 2):  # The sum, the products, and last the square, which needs them.
        target = row(moments, new + c)
        if c <= a:
            target[:] = 0.0
        for b in range(a):
            low, high = min(b, c - 1), max(b, c - 1)
            u, known = row(nodes, top + b), row(moments, _moments_at(high) + 1 + low)
            for i in range(len(target)):
                target[i] -= u[i] * known[i]
