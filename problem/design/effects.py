"""The columns whose effects are shrunk: plain numbers, or genotypes at a byte each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arrays import Array, Floats, Ints
from postodds.problem.design.genomic.new_calls import new_calls
from postodds.problem.io.genotypes.read import Genotypes, Stamp
from postodds.problem.io.genotypes.text import MISSING
from postodds.problem.runtime.compiled import compiled
from postodds.problem.runtime.memory import require_memory

_BLOCK_CELLS = 2**21


@dataclass(frozen=True, eq=False)
class Effects:
    """Column j is `(x[j] - centre[j]) * scale[j]`, never formed for all j at once.

    A missing call is stored as 0 and stands for `fill[j]`, the marker's mean. Those of marker j
    are in the rows `gaps[starts[j]:starts[j + 1]]`. `markers` is None for plain numbers, and so
    is `stamp`, which tells the file that they came from.
    """

    names: tuple[str, ...]
    x: Array
    centre: Floats
    scale: Floats
    fill: Floats
    starts: Ints
    gaps: Array
    markers: pd.DataFrame | None = None
    stamp: Stamp | None = None

    @classmethod
    def of_numbers(cls, names: tuple[str, ...], x: Floats) -> "Effects":
        zeros, none = np.zeros(len(names)), np.zeros(len(names) + 1, np.int64)
        return cls(
            names, np.ascontiguousarray(x.T), zeros, zeros + 1, zeros, none, np.zeros(0, np.int32)
        )

    @classmethod
    def of_genotypes(cls, genotypes: Genotypes, rows: Ints) -> "Effects":
        """Constant markers are squeezed out of the calls, and gaps zeroed, in place."""
        calls = genotypes._calls(rows, np.arange(genotypes.shape[1]))
        n_gaps = _count_gaps(calls)
        advice = "Drop those that are mostly missing, with plink's --geno and --mind."
        require_memory(calls.size + 4 * n_gaps, "The genotypes and their gaps", advice)
        kept, fill, starts, gaps = _impute(calls, n_gaps)
        zeros, table = np.zeros(len(kept)), genotypes.markers.iloc[kept]
        names, x = tuple(table.index), calls[: len(kept)]
        return cls(names, x, zeros, zeros + 1, fill, starts, gaps, table, genotypes._stamp)

    def standardised(self, centred: bool) -> "Effects":
        return replace(self, centre=self.fill * centred, scale=self.variances**-0.5)

    @cached_property
    def variances(self) -> Floats:
        return np.concatenate([block.var(axis=1, ddof=1) for _, block in self.blocks()])

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """The columns as floats, one a row, a few megabytes at a time."""
        size = max(1, _BLOCK_CELLS // self.x.shape[1])
        for start in range(0, len(self.x), size):
            part = slice(start, min(start + size, len(self.x)))
            yield part, self.block(part)

    def block(self, part: slice) -> Floats:
        values, starts = self.x[part].astype(np.float64), self.starts[part.start : part.stop + 1]
        owner = np.repeat(np.arange(len(values)), np.diff(starts))
        values[owner, self.gaps[starts[0] : starts[-1]]] = self.fill[part][owner]
        if self.centre.any() or (self.scale != 1).any():
            values = (values - self.centre[part, None]) * self.scale[part, None]
        return np.asarray(values)

    def subset(self, chosen: Ints) -> "Effects":
        gaps = [self.gaps[self.starts[j] : self.starts[j + 1]] for j in chosen]
        return Effects(
            tuple(self.names[j] for j in chosen),
            self.x[chosen],
            self.centre[chosen],
            self.scale[chosen],
            self.fill[chosen],
            np.cumsum([0, *map(len, gaps)]),
            np.concatenate(gaps),
            None if self.markers is None else self.markers.iloc[chosen],
            self.stamp,
        )

    def of_own(self, rows: slice) -> Floats:
        """Some individuals' values at every column."""
        calls = self.x[:, rows].copy()
        first, last, _ = rows.indices(self.x.shape[1])
        inside = np.flatnonzero((self.gaps >= first) & (self.gaps < last))
        calls[np.searchsorted(self.starts, inside, "right") - 1, self.gaps[inside] - first] = (
            MISSING
        )
        return self._values(calls.T, False)

    def _values(self, calls: Array, flipped: Any) -> Floats:
        counts = np.where(calls == MISSING, self.fill, np.where(flipped, 2 - calls, calls))
        return np.asarray((counts - self.centre) * self.scale)

    def of_new(self, genotypes: Genotypes, rows: Ints) -> Callable[[slice], Floats]:
        """Other individuals at the same markers, counted by the same allele."""
        assert self.markers is not None
        places = genotypes.markers.index.get_indexer(self.markers.index)
        # In the fitted file even nameless markers are known, unless its .bim has been edited.
        if genotypes._stamp == self.stamp and genotypes.markers.iloc[places].equals(self.markers):
            calls, flipped = genotypes._calls(rows, places), np.zeros(len(places), bool)
        else:
            calls, flipped = new_calls(self.markers, self.fill, self.x.shape[1], genotypes, rows)
        return lambda part: self._values(calls.T[part], flipped)


@compiled
def _count_gaps(calls: Array) -> int:
    total = 0
    for marker in calls:
        for call in marker:
            total += call == MISSING
    return total


@compiled
def _impute(calls: Array, n_gaps: int) -> tuple[Ints, Floats, Ints, Array]:
    kept, fill = np.empty(len(calls), np.int64), np.empty(len(calls))
    starts, gaps, count = np.zeros(len(calls) + 1, np.int64), np.empty(n_gaps, np.int32), 0
    for j in range(len(calls)):
        end, alleles, squares = starts[count], 0, 0
        for i in range(calls.shape[1]):
            call = calls[j, i]
            if call == MISSING:
                gaps[end], end, call = i, end + 1, np.int8(0)
            calls[count, i], alleles, squares = call, alleles + call, squares + call * call
        seen = calls.shape[1] - (end - starts[count])
        if squares * seen > alleles * alleles:
            kept[count], fill[count], starts[count + 1] = j, alleles / seen, end
            count += 1
    return kept[:count], fill[:count], starts[: count + 1], gaps[: starts[count]]
