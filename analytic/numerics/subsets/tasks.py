"""Choosing the walk for a tree of subsets, and cutting it into tasks that threads can share."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from postodds.analytic.numerics.subsets import lanes, walk
from postodds.analytic.numerics.subsets.likelihood import GPrior, empty_table, fill_table
from postodds.analytic.numerics.subsets.tree import ModelSums, Task, Tree
from postodds.problem.arrays import Floats

# NumPy takes a tenth of a second over this many models, or half a second over this many entries
# of their factors. Compiling the kernel takes several seconds, and then it is far faster.
COMPILED_MODELS, _COMPILED_CELLS = 2**20, 2**26
_TASK_CELLS, _FIRST_TASK = 2**20, 2**14


class Walker(NamedTuple):
    """`cut` are the arguments of `split_tasks`."""

    walk: Callable[[Task], ModelSums]
    table: Floats
    cut: tuple[int, int, int]

    @property
    def models(self) -> int:
        return count_subsets(*self.cut[:2])


def walker_of(tree: Tree, prior: GPrior, trees: int = 1) -> Walker:
    """`trees` is about how many like it will be walked."""
    terms, kept = int(tree.first.sum()), int((tree.bit == 0).sum())
    largest = min(len(tree.log_size_weight) - 1, tree.most_columns - kept)
    models, table = count_subsets(terms, largest), empty_table(prior, len(tree.bit))
    decided = np.cumsum(tree.first).tolist()
    cells = sum(count_subsets(t, largest) * left**2 for left, t in enumerate(decided[::-1], 1))
    if trees * models < COMPILED_MODELS and trees * cells < _COMPILED_CELLS:
        most = max(models * _TASK_CELLS // max(cells, 1), 1)
        return Walker(partial(walk.walk, tree, prior, table), table, (terms, largest, most))
    fill_table(prior, table, float(tree.d[-1]))
    most = min(max(models // 8, 2**16), 2**20)
    return Walker(lanes.Walk(tree, prior, table), table, (terms, largest, most))


def split_tasks(
    terms: int, largest: int, most: int, decided: int = 0, held: int = 0
) -> Iterator[tuple[int, int, int]]:
    """The terms forced out and in, and a bound on the models. Threads play no part in the cut.

    The first tasks are small, since they record every model until a sample has its thresholds.
    """
    count = count_subsets(terms - decided, largest - held.bit_count())
    if count > (min(most, _FIRST_TASK) if held == (1 << decided) - 1 else most):
        yield from split_tasks(terms, largest, most, decided + 1, held | 1 << decided)
        yield from split_tasks(terms, largest, most, decided + 1, held)
    elif count:
        yield (1 << decided) - 1 - held, held, count


def count_subsets(terms: int, largest: int) -> int:
    return sum(math.comb(terms, size) for size in range(largest + 1))
