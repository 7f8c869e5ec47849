"""The walk over a small tree of subsets, in NumPy: all of a level's nodes at once.

A walk visits every subset of a regression's columns, and sums over those models. `tree.py` explains
the method and the notation. The walk has three stages:

1. Go down, a column at a time, to find each model's RSS and prior weight.
2. Weigh the models.
3. Come back up, merging the children's sums into their parents'.

Nodes lie along the last axis of every array. Among a level's children, those that leave its column
out come first, and then those that take it in. `compiled_walk.py` does the same for large trees.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from postodds.analytic.numerics.subsets.likelihood import RIDGE, GPrior, weigh
from postodds.analytic.numerics.subsets.tree import (
    DEEP,
    IN,
    LOG_DEEP,
    OUT,
    ModelSums,
    Task,
    Tree,
    uniform_of,
)
from postodds.problem.arrays import Floats, Ints
from postodds.problem.families.selection import RANK_TOLERANCE


class _Level(NamedTuple):
    """What the way back up needs to know of one column's level."""

    n_nodes: int
    out: Ints  # the nodes that have a child without the column
    held: Ints  # the nodes that have a child with it
    row: Floats  # for each of the latter, the column's row of U beyond the diagonal
    pivot: Floats  # and its entry of D


class _Leaves(NamedTuple):
    """The models at which the way down ends."""

    masks: Ints
    sizes: Ints  # the numbers of free terms
    columns: Ints  # the numbers of columns
    log_odds: Floats  # the log prior, without the weight of the size
    rss: Floats


class _NodeSums(NamedTuple):
    """Sums over the models under each node of a level. v has only the entries from there on."""

    totals: Floats  # three rows: the weight, the prior weight, and the weight times s SS
    first: Floats  # the weight times v
    second: Floats  # the weight times v v'


@np.errstate(all="ignore")  # If `task.reference` is far too low, the caller walks again.
def walk(tree: Tree, prior: GPrior, table: Floats, task: Task) -> ModelSums:
    """Return the sums over the task's models."""
    levels, leaves = _descend(tree, prior, task)

    posteriors = weigh(prior, table, leaves.columns, leaves.rss)
    log_prior = leaves.log_odds + tree.log_size_weight[leaves.sizes]
    log_weight = posteriors.log_marginal + (log_prior - task.reference)
    is_deep = log_weight < LOG_DEEP
    weight = np.where(is_deep, 0, np.exp(log_weight))
    prior_weight = np.exp(log_prior)

    # At a leaf, v is just -s.
    sums = _NodeSums(
        totals=np.array([weight, prior_weight, weight * posteriors.s_times_ss]),
        first=-(weight * posteriors.s)[None],
        second=(weight * posteriors.s_squared)[None, None],
    )
    sides = np.full((3, 2, len(levels)), -np.inf)
    for j, level in reversed(list(enumerate(levels))):
        # The kinds before DEEP are WEIGHT and PRIOR, which are also the first rows of the totals.
        without_column, with_column = np.split(sums.totals[:DEEP], [len(level.out)], axis=1)
        sides[:DEEP, OUT, j] = without_column.sum(axis=1)
        sides[:DEEP, IN, j] = with_column.sum(axis=1)
        sums = _carry_up(level, prior.variance_per_ss, sums)
        if is_deep.any() and tree.starts_term[j]:
            has_term = (leaves.masks & tree.bit[j]) > 0
            sides[DEEP, OUT, j] = logsumexp(log_weight[is_deep & ~has_term])
            sides[DEEP, IN, j] = logsumexp(log_weight[is_deep & has_term])

    n_sizes = len(tree.log_size_weight)
    sizes = [np.bincount(leaves.sizes, weights, n_sizes) for weights in (weight, prior_weight)]
    scalars = [
        (weight * posteriors.ss).sum(),
        (weight * posteriors.ss_squared).sum(),
        len(log_weight),
        log_weight.max(initial=-np.inf),
    ]
    masks = leaves.masks | task.tag
    has_priority = weight > task.least_priority * uniform_of(masks.view(np.uint64))
    is_recorded = (log_weight > task.least_log) | has_priority
    return ModelSums(
        sides=sides,
        sizes=np.array(sizes),
        first=sums.first[:, 0],
        second=sums.second[..., 0],
        scalars=np.array(scalars),
        masks=masks[is_recorded],
        logs=log_weight[is_recorded],
    )


def _descend(tree: Tree, prior: GPrior, task: Task) -> tuple[list[_Level], _Leaves]:
    """Go from the root to the leaves. Each level decides the first column of `d` and `u`."""
    largest = len(tree.log_size_weight) - 1
    d = tree.d[:, None]
    u = tree.u[..., None]
    counts = np.zeros((3, 1), np.int64)  # each node's mask, size and number of columns
    log_odds = np.zeros(1)
    levels = []
    for j, bit in enumerate(tree.bit):
        masks, sizes, columns = counts
        if tree.starts_term[j]:
            parents = tree.parents[j]
            must_hold = ((masks | task.held) & bit) == bit
            may_hold = (sizes < largest) & ((masks & parents) == parents)
            may_hold &= not task.out & bit
        else:  # A later column follows its term's first. A kept one has no bit, and is always in.
            must_hold = may_hold = (masks & bit) == bit
        keeps_rank = (columns < tree.most_columns) & (d[0] >= RANK_TOLERANCE)
        out = np.flatnonzero(~must_hold)
        held = np.flatnonzero(may_hold & keeps_rank)
        level = _Level(len(masks), out, held, row=u[0, 1:].take(held, -1), pivot=d[0, held])
        levels.append(level)

        # The children start as copies of their parents, less the column's own row.
        dropped_pivot = d[0, out]
        dropped_row = u[0, 1:].take(out, -1)
        children = np.concatenate([out, held])
        d = d[1:].take(children, -1)
        u = u[1:, 1:].take(children, -1)
        counts = counts.take(children, -1)
        log_odds = log_odds[children]

        n_out = len(out)
        _fold(dropped_pivot, dropped_row, d[:, :n_out], u[..., :n_out])
        counts[0, n_out:] |= bit
        counts[1, n_out:] += tree.starts_term[j]
        counts[2, n_out:] += 1
        if prior.kind == RIDGE:  # The determinant is the product of the pivots that are in.
            log_odds[n_out:] += tree.log_odds[j] - np.log(level.pivot) / 2
        else:
            log_odds[n_out:] += tree.log_odds[j]

    masks, sizes, columns = counts
    return levels, _Leaves(masks, sizes, columns, log_odds, rss=d[0])


def _fold(weight: Floats, row: Floats, d: Floats, u: Floats) -> None:
    """Update D and U in place, so that U'DU gains `weight` times the outer product of `row`.

    `row` is overwritten too.
    """
    for i, x in enumerate(row[:-1]):
        new_pivot = d[i] + weight * x * x
        keep = d[i] / new_pivot
        take = weight * x / new_pivot
        rest_of_row = row[i + 1 :]
        rest_of_u = u[i, i + 1 :]
        rotated_u = keep * rest_of_u + take * rest_of_row
        rest_of_row -= x * rest_of_u
        rest_of_u[:] = rotated_u
        d[i] = new_pivot
        weight = weight * keep
    d[-1] += weight * row[-1] ** 2


def _carry_up(level: _Level, variance_per_ss: float, children: _NodeSums) -> _NodeSums:
    """Return the sums of a level's nodes from their children's. v gains a new first entry."""
    n_out = len(level.out)
    width = len(children.first) + 1
    totals = np.zeros((3, level.n_nodes))
    first = np.zeros((width, level.n_nodes))
    second = np.zeros((width, width, level.n_nodes))
    # Where every node has such a child, a slice is faster than a list of indices.
    out = slice(None) if len(level.out) == level.n_nodes else level.out
    held = slice(None) if len(level.held) == level.n_nodes else level.held

    # The entries that the children have already are simply added.
    inherited = (totals, first[1:], second[1:, 1:])
    for of_parents, of_children in zip(inherited, children, strict=True):
        of_parents[..., out] = of_children[..., :n_out]
        of_parents[..., held] += of_children[..., n_out:]

    # Where the column is in, its entry is -row @ (the later entries). Given those, it also has a
    # posterior variance of its own, s sigma^2 / pivot.
    row = level.row
    cross = -np.einsum("il,iml->ml", row, children.second[..., n_out:])
    own_variance = children.totals[2, n_out:] * variance_per_ss / level.pivot
    first[0][held] = -(row * children.first[:, n_out:]).sum(axis=0)
    second[0, 1:][:, held] = cross
    second[1:, 0][:, held] = cross
    second[0, 0][held] = own_variance - (row * cross).sum(axis=0)
    return _NodeSums(totals, first, second)
