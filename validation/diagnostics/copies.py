"""Finding draws that repeat or mirror others out of order, which autocorrelation can't see."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from postodds.problem.arrays import Flags, Floats, Ints
from postodds.validation.draws.rounding import are_short, least_gaps, rounding_step

# A variable with no more values than this is discrete, and its ties say nothing.
_FEW_VALUES = 20
# Rounding makes ties too. Copies are ties that are this many times as common as that explains.
_TIMES_CHANCE = 2.5
_SPIKE = 0.01


class _Column(NamedTuple):
    """`labels` number each draw's value. A value may be `telling`, and the next one `near`."""

    labels: Ints
    telling: Flags
    near: Flags


def groups_of_copies(series: Sequence[Floats]) -> Ints | None:
    """A label for each draw that its copies share, or None where there are none out of order."""
    for values in filter(_is_mirrored, series):
        ranks = np.unique(values, return_inverse=True)[1].ravel()
        return np.asarray(np.minimum(ranks, ranks.max() - ranks))
    tied = [(values, column) for values in series if (column := _tied(values)) is not None]
    tied.sort(key=lambda pair: -len(pair[1].near))
    candidates = [_groups(column, _fresh(values), 0 * column.labels) for values, column in tied]
    if len(tied) > 1:  # Two rounded variables together tell what neither can alone.
        (first, column), (second, other) = tied[:2]
        candidates.append(_groups(column, _fresh(first) | _fresh(second), other.labels))
    found = [labels for labels in candidates if labels is not None]
    return max(found, key=lambda labels: int(np.sum(np.bincount(labels) ** 2)), default=None)


def _is_mirrored(values: Floats) -> bool:
    """Antithetic draws are exactly symmetric, in whatever order they come."""
    low, high, centre = values.min(), values.max(), values.mean()
    if not abs(low + high - 2 * centre) < 1e-5 * (high - low):
        return False
    distinct = np.unique(values)
    is_symmetric = np.ptp(distinct + distinct[::-1]) < 1e-5 * (high - low)
    return bool(is_symmetric and len(distinct) > max(values.size / 4, _FEW_VALUES))


def _fresh(values: Floats) -> Flags:
    """A rejected proposal repeats a draw in order, which autocorrelation does see."""
    return np.asarray(np.diff(values, axis=1, prepend=np.nan) != 0).ravel()


def _tied(values: Floats) -> _Column | None:
    ordered = np.sort(values.ravel()[_fresh(values) & (values.ravel() != 0)])
    repeats = np.count_nonzero(np.diff(ordered) == 0)
    if repeats <= len(ordered) / 1000 or len(ordered) - repeats <= _FEW_VALUES:
        return None
    distinct, labels, counts = np.unique(values.ravel(), return_inverse=True, return_counts=True)
    telling, gaps = ~are_short(distinct), np.diff(distinct)
    telling[counts.argmax()] &= counts.max() < _SPIKE * values.size
    steps = np.maximum(least_gaps(gaps), rounding_step(distinct)[:-1])
    return _Column(labels, telling, np.append(gaps < 1.2 * steps, False))


def _groups(column: _Column, fresh: Flags, others: Ints) -> Ints | None:
    """By chance, a value has as many ties as it has neighbours one step of rounding above."""
    stride, telling = others.max() + 1, column.telling[column.labels]
    keys = column.labels * stride + others
    distinct, counts = np.unique(keys[fresh & telling], return_counts=True)
    above = np.minimum(np.searchsorted(distinct, distinct + stride), len(distinct) - 1)
    is_next = (distinct[above] == distinct + stride) & column.near[distinct // stride]
    if (
        np.sum(counts * (counts - 1))
        <= _TIMES_CHANCE * np.sum(counts * counts[above] * is_next) + 20
    ):
        return None
    own = np.where(telling, keys, -1 - np.arange(len(keys)))
    return np.asarray(np.unique(own, return_inverse=True)[1])
