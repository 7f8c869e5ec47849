"""The compiled walk over a large tree of subsets, in constant memory.

A walk visits every subset of a regression's columns, and sums over those models. `tree.py` explains
the method and the notation, and `walk.py` is the same walk in plain NumPy. Read those first. This
one differs only in how it orders the work and lays out its memory.

Order. It goes depth first over batches of nodes. Each node of a batch has a place in it, called its
lane, and every step is a loop over the lanes, which the compiler turns into vector instructions. A
batch's children make one batch if they fit, and else two: those without the column, and then those
with it. So each level holds only one batch at a time.

Levels. Here the columns are numbered backwards: column 0 is the response, and level a decides
column a, which is the tree's column `last - a`. The root is at level `last`, and the models are at
level 0. That way, a child's rows are the first rows of its parent's.

Memory. A batch is a table with a column for each lane. All levels' tables lie in one flat buffer,
`nodes`, and the tables of their sums lie at the same places in another, `moments`. The rows are

    nodes     LOG_ODDS, SIZE, COLUMNS, and then for each column b from 0 to a:
              its entries of U for the columns 0 to b - 1, and its pivot, which is its entry of D
    moments   WEIGHT, PRIOR, S_TIMES_SS, and then for each column b from 0 to a:
              the sum of v_b, and the sums of v_b times v_0 to v_b

D and U together are a node's factor: its columns' cross-products are U'DU.

The kernels, which are the functions that numba compiles, allocate nothing, so `CompiledWalk` hands
them all their arrays. `natural(i)` is just i, in a form that tells the compiler that it isn't
negative.
"""

import math
from typing import Any

import numpy as np

from postodds.analytic.numerics.subsets.likelihood import N_POWERS, RIDGE, GPrior
from postodds.analytic.numerics.subsets.tree import (
    COUNT,
    DEEP,
    HIGHEST,
    IN,
    LOG_DEEP,
    OUT,
    PRIOR,
    SS,
    SS_SQUARED,
    WEIGHT,
    ModelSums,
    Task,
    Tree,
    uniform_of,
)
from postodds.analytic.numerics.subsets.vector_math import exp_each, log_each
from postodds.problem.arrays import Floats, Ints
from postodds.problem.families.selection import HOFF, LEAST_RSS, RANK_TOLERANCE
from postodds.problem.runtime.compiled import (
    compiled_inline,
    compiled_into_callers,
    compiled_no_alloc,
    compiled_no_alloc_in_order,
    natural,
)

# A table within a buffer: the buffer from its first lane on, the distance between its rows, and its
# number of lanes.
type Batch = tuple[Floats, int, int]

# The most nodes in a batch.
_LANES = 256
# Levels with many rows get fewer lanes, so that each stays within about this many entries, and in
# the cache.
_LEVEL_CELLS = 2**14

# The rows of a table of nodes. The factor's rows start at FACTOR.
LOG_ODDS, SIZE, COLUMNS, FACTOR = range(4)
# The rows of a table of sums, after WEIGHT and PRIOR. The sums of v start at MOMENTS.
S_TIMES_SS, MOMENTS = 2, 3
# The rows of `layout`, which has a column for each level: where its table starts in a buffer, the
# distance between the table's rows, and the most lanes that it has room for.
_START, _STRIDE, _ROOM = range(3)
# A level's row of `progress` starts with its numbers of children OUT and IN. Then come its own
# number of nodes, and the range of sides whose children are now at the level below.
_N_NODES, _FROM_SIDE, _TO_SIDE = 2, 3, 4
_N_SIDES = 2
# The rows of `scratch` at the leaves: the log weight, the means of c = 1 - s, of c^2 and of SS, and
# a spare one.
_LOG_WEIGHT, _MEAN_C, _MEAN_C_SQUARED, _MEAN_SS, _SPARE = range(5)
_SCRATCH_ROWS = 5

_uniform_of = compiled_no_alloc(uniform_of)


class CompiledWalk:
    """A function from a task to its sums. What all of a tree's tasks share is laid out once."""

    def __init__(self, tree: Tree, prior: GPrior, table: Floats) -> None:
        self._tree = tree
        self._prior = prior
        self._table = table
        last = len(tree.bit)

        # Both of a level's tables get as many rows as its parent's table of sums, since `_extend`
        # adds the rows of the parent's column in place. `py_func` is the plain Python function,
        # which takes arrays.
        rows = _moments_at.py_func(np.arange(last + 1) + 2)  # type: ignore[attr-defined]
        room = np.clip(_LEVEL_CELLS // rows // 8 * 8, 2, _LANES)
        strides = room + 8 * (room == _LANES)  # A power of two maps all rows to few cache lines.
        ends = np.cumsum(rows * strides)
        starts = ends - rows * strides
        self._layout = np.array([starts, strides, room])
        self._buffer_size = ends[-1]

        # The root is the first lane of the top level.
        self._root_lane = slice(starts[last], None, strides[last])
        backwards = (np.triu(tree.u, 1) + np.diag(tree.d))[::-1, ::-1]
        self._root_node = np.append(np.zeros(FACTOR), backwards[np.tril_indices(last + 1)])

        # These rows of the root's sums are those of v and of v v', in the tree's order of columns.
        column = np.arange(last, -1, -1)
        self._first_rows = MOMENTS + column * (column + 3) // 2
        self._second_rows = np.maximum.outer(self._first_rows, self._first_rows) + 1
        self._second_rows += np.minimum.outer(column, column)

    def __call__(self, task: Task) -> ModelSums:
        tree = self._tree
        levels = len(tree.bit) + 1
        nodes, moments = np.empty((2, self._buffer_size))
        nodes[self._root_lane][: len(self._root_node)] = self._root_node

        # The kernel fills these, except for `first` and `second`, which end up in `moments`.
        sums = ModelSums(
            sides=np.zeros((3, 2, levels - 1)),
            sizes=np.zeros((2, len(tree.log_size_weight))),
            first=np.empty(0),
            second=np.empty((0, 0)),
            scalars=np.zeros(4),
            masks=np.empty(task.most_models, np.int64),
            logs=np.empty(task.most_models),
        )
        sums.sides[DEEP] = -np.inf
        sums.scalars[HIGHEST] = -np.inf

        masks = np.zeros((levels, _LANES), np.int64)
        picks = np.empty((levels, _N_SIDES, _LANES), np.int64)
        progress = np.ones((levels, _TO_SIDE + 1), np.int64)  # The top level has 1 node.
        scratch = np.empty((_SCRATCH_ROWS, _LANES + 8))
        n_recorded = _walk(
            tree,
            self._prior,
            self._table,
            task,
            sums,
            nodes,
            moments,
            self._layout,
            masks,
            picks,
            progress,
            scratch,
        )
        root_sums = moments[self._root_lane]
        return sums._replace(
            first=root_sums[self._first_rows],
            second=root_sums[self._second_rows],
            masks=sums.masks[:n_recorded],
            logs=sums.logs[:n_recorded],
        )


@compiled_into_callers
def _row(batch: Batch, k: int) -> Floats:
    """Return a view of row k, with an entry for each lane."""
    values, stride, count = batch
    start = natural(k * stride)
    return values[start : start + natural(count)]


@compiled_inline
def _factor_at(a: int) -> int:
    """Return the first row of column a in a table of nodes."""
    return FACTOR + a * (a + 1) // 2


@compiled_inline
def _moments_at(a: int) -> int:
    """Return the first row of column a in a table of sums."""
    return MOMENTS + a * (a + 3) // 2


@compiled_no_alloc
def _total_of(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@compiled_no_alloc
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
    """Walk the task's models, add them to `sums`, and return how many were recorded.

    This is a recursion written as a loop, with `progress` for its stack. Each pass visits level a,
    coming either from above with a new batch, or back from below. `masks[a]` has the models of that
    level's lanes so far, and `picks[a, side]` lists the lanes that have a child on that side.
    """
    last = len(tree.bit)
    a = last
    is_returning = False
    n_recorded = 0
    while a <= last:
        state = progress[a]
        j = last - a
        batch = (nodes[layout[_START, a] :], layout[_STRIDE, a], state[_N_NODES])
        batch_sums = (moments[layout[_START, a] :], layout[_STRIDE, a], state[_N_NODES])
        if a == 0:
            n_recorded = _sum_models(
                tree, prior, table, task, sums, batch, batch_sums, masks[0], scratch, n_recorded
            )
            a = 1
            is_returning = True
            continue

        child_start = layout[_START, a - 1]
        child_stride = layout[_STRIDE, a - 1]
        if is_returning:
            # The children below are finished. Add their sums to their parents'.
            lane = child_start
            for side in range(state[_FROM_SIDE], state[_TO_SIDE]):
                children = (nodes[lane:], child_stride, state[side])
                child_sums = (moments[lane:], child_stride, state[side])
                for kind in range(DEEP):  # WEIGHT and PRIOR
                    sums.sides[kind, side, j] += _total_of(_row(child_sums, kind))
                if side == IN:
                    _extend(children, child_sums, a, prior.variance_per_ss)
                _add_up(child_sums, batch_sums, picks[a, side], _moments_at(a + side))
                lane += state[side]
        else:
            # The batch is new. List its children, and clear its sums.
            state[OUT], state[IN] = _choose(tree, task, batch, a, masks[a], picks[a])
            state[_TO_SIDE] = 0
            for k in range(_moments_at(a + 1)):
                _row(batch_sums, k)[:] = 0.0

        if state[_TO_SIDE] == _N_SIDES:  # Both sides are done, so go back up.
            a += 1
            is_returning = True
            continue

        # Send down the children of both sides if they fit in one batch, and else of the next side.
        state[_FROM_SIDE] = state[_TO_SIDE]
        both_fit = state[OUT] + state[IN] <= layout[_ROOM, a - 1]
        state[_TO_SIDE] = _N_SIDES if both_fit else state[_FROM_SIDE] + 1
        n_children = 0
        for side in range(state[_FROM_SIDE], state[_TO_SIDE]):
            children = (nodes[child_start + n_children :], child_stride, state[side])
            picked = picks[a, side]
            _copy_down(batch, children, picked, _factor_at(a + 1))
            new_bit = tree.bit[j] * side
            parent_masks = masks[a]
            child_masks = masks[a - 1, n_children:]
            for i in range(state[side]):
                child_masks[i] = parent_masks[natural(picked[i])] | new_bit
            if side == IN:
                _take_in(tree, prior, children, a, scratch[0, : state[side]])
            else:
                _fold(children, a, scratch[0], scratch[1])
            n_children += state[side]
        progress[a - 1, _N_NODES] = n_children
        # With no children to visit, this level comes up again as if they were finished.
        is_returning = n_children == 0
        if n_children > 0:
            a -= 1
    return n_recorded


# On the way down.


@compiled_no_alloc
def _choose(
    tree: Tree, task: Task, nodes: Batch, a: int, masks: Ints, picks: Ints
) -> tuple[int, int]:
    """List in `picks` the lanes that may leave column a out, and those that may take it in.

    Return the lengths of the two lists.
    """
    j = len(tree.bit) - a
    bit = tree.bit[j]
    size = _row(nodes, SIZE)
    columns = _row(nodes, COLUMNS)
    pivot = _row(nodes, _factor_at(a) + a)

    # A lane must take the column in if it has `bit` already, or the task forces that. It may take
    # the column in if it has the bits `needed`, and its size is below `size_limit`.
    if tree.starts_term[j]:
        forced = task.held
        needed = tree.parents[j]
        size_limit = len(tree.log_size_weight) - 1
    else:  # A later column follows its term's first. A kept one has no bit, and is always in.
        forced = 0
        needed = bit
        size_limit = len(tree.log_size_weight)
    if task.out & bit:
        size_limit = -1

    # The first pass only counts. Usually every lane has both children, and then the lists are
    # simply 0, 1, 2 and so on.
    n_out = n_in = 0
    for is_listing in range(2):
        if is_listing and n_out == n_in == len(size):
            for i in range(len(size)):
                picks[OUT, i] = picks[IN, i] = i
            break
        n_out = n_in = 0
        for i in range(len(size)):
            may_leave = ((masks[i] | forced) & bit) != bit
            may_take = (size[i] < size_limit) & ((masks[i] & needed) == needed)
            may_take &= (columns[i] < tree.most_columns) & (pivot[i] >= RANK_TOLERANCE)
            if is_listing:  # A lane stays on a list only if that list's count then rises.
                picks[OUT, natural(n_out)] = picks[IN, natural(n_in)] = i
            n_out += may_leave
            n_in += may_take
    return n_out, n_in


@compiled_no_alloc
def _copy_down(parents: Batch, children: Batch, picked: Ints, rows: int) -> None:
    """Copy the first rows of the picked parents to their children."""
    for k in range(rows):
        source = _row(parents, k)
        target = _row(children, k)
        if len(target) == len(source):  # All are picked, so the lanes needn't be looked up.
            for i in range(len(target)):
                target[i] = source[i]
        else:
            for i in range(len(target)):
                target[i] = source[natural(picked[i])]


@compiled_no_alloc
def _take_in(tree: Tree, prior: GPrior, nodes: Batch, a: int, log_pivots: Floats) -> None:
    """Take column a in, which leaves the factor as it is. `log_pivots` is scratch."""
    j = len(tree.bit) - a
    column_odds = tree.log_odds[j]
    starts_term = tree.starts_term[j]
    log_odds = _row(nodes, LOG_ODDS)
    size = _row(nodes, SIZE)
    columns = _row(nodes, COLUMNS)
    pivot = _row(nodes, _factor_at(a) + a)
    is_ridge = prior.kind == RIDGE
    if is_ridge:  # Its determinant is the product of the pivots that are in.
        for i in range(len(log_pivots)):
            log_pivots[i] = pivot[i]
        log_each(log_pivots)
    for i in range(len(log_pivots)):
        log_odds[i] += column_odds - 0.5 * log_pivots[i] if is_ridge else column_odds
        size[i] += starts_term
        columns[i] += 1


@compiled_no_alloc
def _fold(nodes: Batch, a: int, keep: Floats, take: Floats) -> None:
    """Leave column a out, by rotating its row into the rest. That row is overwritten.

    `keep` and `take` are scratch, for the two multipliers of each lane's rotation.
    """
    dropped = _factor_at(a)
    weight = _row(nodes, dropped + a)
    for b in range(a - 1, -1, -1):
        x = _row(nodes, dropped + b)
        pivot = _row(nodes, _factor_at(b) + b)
        if b == 0:  # The response has only its pivot.
            for i in range(len(x)):
                pivot[i] += weight[i] * x[i] * x[i]
            return
        for i in range(len(x)):
            new_pivot = pivot[i] + weight[i] * x[i] * x[i]
            inverse = 1 / new_pivot
            kept_share = pivot[i] * inverse
            taken_share = weight[i] * x[i] * inverse
            keep[i] = kept_share
            take[i] = taken_share
            pivot[i] = new_pivot
            weight[i] *= kept_share
        for c in range(b):
            of_dropped = _row(nodes, dropped + c)
            of_b = _row(nodes, _factor_at(b) + c)
            for i in range(len(x)):
                rotated = keep[i] * of_b[i] + take[i] * of_dropped[i]
                of_dropped[i] -= x[i] * of_b[i]
                of_b[i] = rotated


# At the leaves.


@compiled_no_alloc
def _sum_models(
    tree: Tree,
    prior: GPrior,
    table: Floats,
    task: Task,
    sums: ModelSums,
    nodes: Batch,
    moments: Batch,
    masks: Ints,
    scratch: Floats,
    n_recorded: int,
) -> int:
    """Weigh a batch of finished models, start their `moments`, and add them to `sums`.

    Return the new number of recorded models. The formulas are those of `likelihood.weigh`. The
    loops are kept short and apart, so that the compiler can turn each into vector instructions.
    """
    n = nodes[2]
    rss = _row(nodes, FACTOR)
    log_odds = _row(nodes, LOG_ODDS)
    size = _row(nodes, SIZE)
    logs = scratch[_LOG_WEIGHT, :n]
    c = scratch[_MEAN_C, :n]
    c_squared = scratch[_MEAN_C_SQUARED, :n]
    ss = scratch[_MEAN_SS, :n]
    spare = scratch[_SPARE, :n]

    # The marginal likelihoods.
    for i in range(n):
        rss[i] = min(max(rss[i], LEAST_RSS), 1.0)
    has_fixed_g = prior.kind == RIDGE or prior.g > 0
    if has_fixed_g:
        _weigh_fixed(prior, _row(nodes, COLUMNS), rss, logs, ss, spare)
    else:
        _weigh_tabled(prior, table, _row(nodes, COLUMNS), rss, logs, c, c_squared)

    # The prior and the posterior weights, first as logarithms.
    weight = _row(moments, WEIGHT)
    prior_weight = _row(moments, PRIOR)
    for i in range(n):
        prior_weight[i] = log_odds[i] + tree.log_size_weight[natural(int(size[i]))]
    for i in range(n):
        weight[i] = logs[i] = logs[i] + prior_weight[i] - task.reference
    exp_each(weight, LOG_DEEP)
    exp_each(prior_weight, -700.0)

    # The weighted means within each model. At a leaf, v is just -s.
    weighted_s_ss = _row(moments, S_TIMES_SS)
    first = _row(moments, MOMENTS)
    second = _row(moments, MOMENTS + 1)
    total_ss = total_ss_squared = 0.0
    if has_fixed_g:
        s = 1.0 if prior.kind == RIDGE else prior.g / (1 + prior.g)
        for i in range(n):
            w = weight[i]
            model_ss = ss[i]
            first[i] = -w * s
            second[i] = w * s * s
            weighted_s_ss[i] = w * s * model_ss
            total_ss += w * model_ss
            total_ss_squared += w * model_ss * model_ss
    else:
        for i in range(n):
            w = weight[i]
            model_rss = rss[i]
            s = 1 - c[i]
            s_times_c = c[i] - c_squared[i]
            s_times_ss = s_times_c + model_rss * (s - s_times_c)
            first[i] = -w * s
            second[i] = w * (s - s_times_c)
            weighted_s_ss[i] = w * s_times_ss
            total_ss += w * (c[i] + model_rss * s)
            total_ss_squared += w * (c_squared[i] + model_rss * (s_times_c + s_times_ss))

    by_size = sums.sizes[WEIGHT]
    prior_by_size = sums.sizes[PRIOR]
    for i in range(n):
        k = natural(int(size[i]))
        by_size[k] += weight[i]
        prior_by_size[k] += prior_weight[i]

    # A new highest weight is rare, and counting those above the old one is the quicker loop.
    highest = sums.scalars[HIGHEST]
    n_deep = n_higher = 0
    for i in range(n):
        n_deep += logs[i] < LOG_DEEP
        n_higher += logs[i] > highest
    if n_higher:
        for i in range(n):
            highest = max(highest, logs[i])

    # Record the likeliest models, and those whose priority passes: there `spare` is positive.
    for i in range(n):
        spare[i] = weight[i] - task.least_priority * _uniform_of(np.uint64(masks[i] | task.tag))
    for i in range(n):
        if spare[i] > 0 or logs[i] > task.least_log:
            sums.masks[n_recorded] = masks[i] | task.tag
            sums.logs[n_recorded] = logs[i]
            n_recorded += 1

    sums.scalars[SS] += total_ss
    sums.scalars[SS_SQUARED] += total_ss_squared
    sums.scalars[COUNT] += n
    sums.scalars[HIGHEST] = highest
    if n_deep and prior.kind != RIDGE:
        _add_deep(tree, logs, masks, sums.sides[DEEP], c, spare)  # `c` is free again by now.
    return n_recorded


@compiled_no_alloc_in_order
def _weigh_fixed(
    prior: GPrior, k: Floats, rss: Floats, logs: Floats, ss: Floats, hoff_variance: Floats
) -> None:
    """Fill `logs` with the log marginal likelihoods, and `ss`, under a fixed g or RIDGE.

    `hoff_variance` is scratch, for each model's own estimate of sigma^2 under Hoff's prior.
    """
    if prior.variance:
        for i in range(len(rss)):
            logs[i] = -0.5 * rss[i] / prior.variance
            ss[i] = prior.variance
        return

    # SS is linear in the RSS.
    if prior.kind == RIDGE:
        intercept = prior.extra
        slope = 1.0
    else:
        intercept = 1 / (1 + prior.g)
        slope = prior.g / (1 + prior.g)
    is_hoff = prior.kind == HOFF
    if is_hoff:
        for i in range(len(rss)):
            hoff_variance[i] = rss[i] / (prior.rows - k[i])
    for i in range(len(rss)):
        logs[i] = ss[i] = intercept + slope * rss[i] + (hoff_variance[i] if is_hoff else 0.0)

    log_each(logs)
    if is_hoff:
        log_each(hoff_variance)
    dof = prior.rows + 1 if is_hoff else prior.rows
    for i in range(len(rss)):
        misfit = dof * logs[i] - (hoff_variance[i] if is_hoff else 0.0)
        logs[i] = -0.5 * (misfit + k[i] * prior.log1p_g)


@compiled_no_alloc_in_order
def _weigh_tabled(
    prior: GPrior, table: Floats, k: Floats, rss: Floats, logs: Floats, c: Floats, c_squared: Floats
) -> None:
    """Fill `logs` with the log marginal likelihoods, and the means of c = 1 - s and of c^2.

    Until the last loop, the three results' arrays hold the steps on the way.
    """
    log_rss = logs
    argument = c
    offset = c_squared
    for i in range(len(rss)):
        argument[i] = 1 + prior.n * (1 - rss[i]) / rss[i]
        log_rss[i] = rss[i]
    log_each(argument)
    log_each(log_rss)

    # Find each model's place in (-1, 1) within its cell, and where that cell's coefficients start.
    for i in range(len(rss)):
        place = argument[i] / prior.cell_width
        cell = np.floor(place)
        argument[i] = 2 * (place - cell) - 1
        offset[i] = (k[i] * table.shape[1] + cell) * 3 * N_POWERS

    # Horner's rule, for the three functions together.
    coefficients = table.reshape(-1)
    for i in range(len(rss)):
        start = natural(int(offset[i]))
        x = argument[i]
        log_integral = mean = mean_square = 0.0
        for p in range(0, 3 * N_POWERS, 3):
            log_integral = log_integral * x + coefficients[start + p]
            mean = mean * x + coefficients[start + p + 1]
            mean_square = mean_square * x + coefficients[start + p + 2]
        logs[i] = log_integral - 0.5 * prior.rows * log_rss[i]
        c[i] = mean
        c_squared[i] = mean_square


@compiled_no_alloc
def _add_deep(
    tree: Tree, logs: Floats, masks: Ints, deep: Floats, scaled: Floats, spare: Floats
) -> None:
    """Add the deep models' weights to `deep`, which has the log of their sum as (side, column).

    A model is deep if its log weight is below `LOG_DEEP`. `scaled` and `spare` are scratch.
    """
    no_bits: Any = np.int64(0)  # A literal 0 would have numba compile the callee twice.
    held_by_some = lacked_by_some = no_bits
    for i in range(len(logs)):
        held_by_some |= masks[i]
        lacked_by_some |= ~masks[i]
    common_peak = _scale_deep(logs, masks, no_bits, no_bits, scaled)

    for j in range(len(tree.bit)):
        for side in range(_N_SIDES):
            bit = tree.bit[j] * tree.starts_term[j]
            if not bit & (held_by_some if side == IN else lacked_by_some):
                continue
            wanted = bit * side
            peak = common_peak
            total = 0.0
            for i in range(len(logs)):
                total += scaled[i] * ((masks[i] & bit) == wanted)
            if total < 1e-250:  # This side lies far below the other, and needs a peak of its own.
                peak = _scale_deep(logs, masks, bit, wanted, spare)
                total = _total_of(spare)
            if total > 0:
                new = peak + math.log(total)
                old = deep[side, j]
                deep[side, j] = max(new, old) + math.log1p(math.exp(-abs(new - old)))


@compiled_no_alloc
def _scale_deep(logs: Floats, masks: Ints, bit: int, wanted: int, scaled: Floats) -> float:
    """Return the highest log weight among the deep models whose `bit` is as `wanted`.

    Fill `scaled` with their weights relative to it, and with 0 for all other models.
    """
    peak = -1e300
    for i in range(len(logs)):
        scaled[i] = logs[i] if logs[i] < LOG_DEEP and (masks[i] & bit) == wanted else -np.inf
        peak = max(peak, scaled[i])
    for i in range(len(logs)):
        scaled[i] -= peak
    exp_each(scaled, -700.0)
    return peak


# On the way back up.


@compiled_no_alloc
def _extend(nodes: Batch, moments: Batch, a: int, variance_per_ss: float) -> None:
    """Add the rows for v_a to `moments`, the sums of a batch of nodes that hold column a."""
    u_rows = _factor_at(a)
    new_rows = _moments_at(a)

    # Given the other entries, v_a has a posterior variance of s sigma^2 / pivot.
    square = _row(moments, new_rows + 1 + a)
    s_times_ss = _row(moments, S_TIMES_SS)
    pivot = _row(nodes, u_rows + a)
    for i in range(len(square)):
        square[i] = s_times_ss[i] * variance_per_ss / pivot[i]

    # Its mean is -sum over b of U_ab v_b. New row c is the sum of v_a times v_(c-1), where v_(-1)
    # stands for 1. The last row is the square, which needs the products before it.
    for c in range(a + 2):
        target = _row(moments, new_rows + c)
        if c <= a:
            target[:] = 0.0
        for b in range(a):
            u = _row(nodes, u_rows + b)
            # This is the sum of v_b times v_(c-1), which is stored under the higher of the two.
            known = _row(moments, _moments_at(max(b, c - 1)) + 1 + min(b, c - 1))
            for i in range(len(target)):
                target[i] -= u[i] * known[i]


@compiled_no_alloc
def _add_up(children: Batch, parents: Batch, picked: Ints, rows: int) -> None:
    """Add the first rows of the children's sums to those of their parents, the picked lanes."""
    for k in range(rows):
        source = _row(children, k)
        target = _row(parents, k)
        if len(target) == len(source):  # All are picked, so the lanes needn't be looked up.
            for i in range(len(source)):
                target[i] += source[i]
        else:
            for i in range(len(source)):
                target[natural(picked[i])] += source[i]
