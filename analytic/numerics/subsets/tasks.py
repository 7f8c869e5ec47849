"""Choosing the walk for a tree of subsets, and cutting it into tasks that threads can share.

The tree's leaves are a regression's models, and a walk sums over them; see `tree.py`. A free term
is one that a model may leave out. A task is the part of the tree in which the first few free terms
are already decided. The cut depends only on the tree, never on the number of threads, so the sums
are the same on any machine.

Work is counted in models, and in cells. Each node holds a triangular factor of its remaining
columns' cross-products, and the cells are the entries of all those matrices.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from postodds.analytic.numerics.subsets import walk
from postodds.analytic.numerics.subsets.compiled_walk import CompiledWalk
from postodds.analytic.numerics.subsets.likelihood import GPrior, empty_table, fill_table
from postodds.analytic.numerics.subsets.tree import ModelSums, Task, Tree
from postodds.problem.arrays import Floats

# NumPy takes a tenth of a second over this many models, or half a second over this many cells.
# Compiling the other walk with numba takes several seconds, and then it is far faster.
COMPILED_MODELS = 2**20
_COMPILED_CELLS = 2**26
# A task of the NumPy walk holds all its nodes at once, in about this many cells.
_TASK_CELLS = 2**20
# The first task has at most this many models.
_FIRST_TASK = 2**14


class Walker(NamedTuple):
    """A way to walk one tree. `walk` sums a task, and `table` is that of `likelihood.py`."""

    walk: Callable[[Task], ModelSums]
    table: Floats
    terms: int  # the number of free terms
    largest: int  # the most of them that a model may hold
    task_size: int  # the most models in one task

    @property
    def models(self) -> int:
        """A bound on the number of models, which ignores rank and the terms' need of each other."""
        return count_subsets(self.terms, self.largest)

    def tasks(self) -> Iterator[tuple[int, int, int]]:
        """Yield the first three fields of each `Task`: `out`, `held` and `most_models`."""
        return self._split(decided=0, held=0)

    def _split(self, decided: int, held: int) -> Iterator[tuple[int, int, int]]:
        """Yield the tasks under a node: of the first `decided` terms, it holds the mask `held`."""
        decided_mask = (1 << decided) - 1
        count = count_subsets(self.terms - decided, self.largest - held.bit_count())
        # The first tasks are small. They hand over every model, because the `ModelSample` has seen
        # too few to say which are unlikely.
        comes_first = held == decided_mask
        limit = min(self.task_size, _FIRST_TASK) if comes_first else self.task_size
        if count > limit:
            yield from self._split(decided + 1, held | 1 << decided)
            yield from self._split(decided + 1, held)
        elif count:
            yield decided_mask - held, held, count


def walker_of(tree: Tree, prior: GPrior, trees: int = 1) -> Walker:
    """Return the NumPy walk or the compiled one. About `trees` trees like this will be walked."""
    terms = int(tree.starts_term.sum())
    kept_columns = int((tree.bit == 0).sum())
    largest = min(len(tree.log_size_weight) - 1, tree.most_columns - kept_columns)
    models = count_subsets(terms, largest)
    table = empty_table(prior, len(tree.bit))

    # A level has a node for each subset of the terms decided so far, each with a square factor.
    terms_decided = np.cumsum(tree.starts_term).tolist()
    cells = sum(
        count_subsets(decided, largest) * columns_left**2
        for columns_left, decided in enumerate(reversed(terms_decided), 1)
    )
    if trees * models < COMPILED_MODELS and trees * cells < _COMPILED_CELLS:
        task_size = max(models * _TASK_CELLS // max(cells, 1), 1)
        return Walker(partial(walk.walk, tree, prior, table), table, terms, largest, task_size)

    # The compiled walk can't fill the likelihood's table as it goes. No model's RSS is below that
    # of the full one.
    fill_table(prior, table, least_rss=float(tree.d[-1]))
    task_size = min(max(models // 8, 2**16), 2**20)
    return Walker(CompiledWalk(tree, prior, table), table, terms, largest, task_size)


def count_subsets(terms: int, largest: int) -> int:
    """Return the number of subsets of `terms` things that have at most `largest` members."""
    return sum(math.comb(terms, size) for size in range(largest + 1))
