"""The walk over a small tree of subsets, in NumPy: all of a level's nodes at once.

Nodes lie along the last axis of every array. `lanes.py` does the same for large trees.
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
from postodds.problem.families.selection import DEPENDENT


class _Level(NamedTuple):
    """Which of so many `nodes` have each child, and the row and pivot that the `held` set aside."""

    nodes: int
    out: Ints
    held: Ints
    row: Floats
    pivot: Floats


@np.errstate(all="ignore")  # A walk with a poor reference overflows, and is redone.
def walk(tree: Tree, prior: GPrior, table: Floats, task: Task) -> ModelSums:
    levels, (masks, size, columns), log_prior, rss = _descend(tree, prior, task)
    logs, s, s2, s_ss, ss, ss2 = weigh(prior, table, columns, rss)
    log_prior += tree.log_size_weight[size]
    logs += log_prior - task.reference
    deep = logs < LOG_DEEP
    weight, chance = np.where(deep, 0, np.exp(logs)), np.exp(log_prior)

    sides = np.full((3, 2, len(levels)), -np.inf)
    totals, first = np.array([weight, chance, weight * s_ss]), -(weight * s)[None]
    second = (weight * s2)[None, None]
    for j, level in reversed(list(enumerate(levels))):
        out, held = np.split(totals[:DEEP], [len(level.out)], axis=1)
        sides[:DEEP, OUT, j], sides[:DEEP, IN, j] = out.sum(axis=1), held.sum(axis=1)
        totals, first, second = _carry_up(level, prior.spread, totals, first, second)
        if deep.any() and tree.first[j]:
            has = masks & tree.bit[j] > 0
            sides[DEEP, :, j] = logsumexp(logs[deep & ~has]), logsumexp(logs[deep & has])

    masks |= task.tag
    kept = (logs > task.least_log) | (weight > task.least_priority * uniform_of(masks.view("u8")))
    sizes = np.array([np.bincount(size, w, len(tree.log_size_weight)) for w in (weight, chance)])
    scalars = [(weight * ss).sum(), (weight * ss2).sum(), len(logs), logs.max(initial=-np.inf)]
    return ModelSums(
        sides, sizes, first[:, 0], second[..., 0], np.array(scalars), masks[kept], logs[kept]
    )


def _descend(tree: Tree, prior: GPrior, task: Task) -> tuple[list[_Level], Ints, Floats, Floats]:
    """The levels; each model's mask, size and number of columns; its log prior odds; its RSS."""
    d, u, levels = tree.d[:, None], tree.u[..., None], []
    counts, log_odds = np.zeros((3, 1), np.int64), np.zeros(1)
    for bit, first, parents, odds in zip(*tree[2:6], strict=True):
        masks, size, columns = counts
        may = must = (masks | task.held * first) & bit == bit
        if first:
            may = (size < len(tree.log_size_weight) - 1) & (masks & parents == parents)
            may &= not task.out & bit
        out = np.flatnonzero(~must)
        held = np.flatnonzero(may & (columns < tree.most_columns) & (d[0] >= DEPENDENT))
        levels.append(_Level(len(masks), out, held, u[0, 1:].take(held, -1), d[0, held]))
        if prior.kind == RIDGE:
            odds = odds - np.log(d[0, held]) / 2
        children, split = np.concatenate([out, held]), len(out)
        weight, row = d[0, out], u[0, 1:].take(out, -1)
        d, u = d[1:].take(children, -1), u[1:, 1:].take(children, -1)
        counts, log_odds = counts.take(children, -1), log_odds[children]
        _fold(weight, row, d[:, :split], u[..., :split])
        counts[0, split:] |= bit
        counts[1:, split:] += [[first], [1]]
        log_odds[split:] += odds
    return levels, counts, log_odds, d[0]


def _fold(weight: Floats, row: Floats, d: Floats, u: Floats) -> None:
    """Rotate a weighted row into D and U."""
    for i, x in enumerate(row[:-1]):
        new = d[i] + weight * x * x
        keep, take = d[i] / new, weight * x / new
        above, own = row[i + 1 :], u[i, i + 1 :]
        above[:], own[:] = above - x * own, keep * own + take * above
        d[i], weight = new, weight * keep
    d[-1] += weight * row[-1] ** 2


def _carry_up(
    level: _Level, spread: float, totals: Floats, first: Floats, second: Floats
) -> tuple[Floats, Floats, Floats]:
    """The parents' sums, which have a row more. The last of `totals` is that of s SS."""
    split, row, width = len(level.out), level.row, len(first) + 1
    above = [np.zeros((*shape, level.nodes)) for shape in ((3,), (width,), (width, width))]
    out, held = (slice(None) if len(k) == level.nodes else k for k in (level.out, level.held))
    inherited = (above[0], above[1][1:], above[2][1:, 1:])
    for parents, children in zip(inherited, (totals, first, second), strict=True):
        parents[..., out] = children[..., :split]
        parents[..., held] += children[..., split:]
    cross = -np.einsum("il,iml->ml", row, second[..., split:])
    above[1][0][held] = -(row * first[:, split:]).sum(axis=0)
    above[2][0, 1:][:, held] = above[2][1:, 0][:, held] = cross
    above[2][0, 0][held] = totals[2, split:] * spread / level.pivot - (row * cross).sum(axis=0)
    return above[0], above[1], above[2]
