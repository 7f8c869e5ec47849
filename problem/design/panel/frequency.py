"""Noticing series whose returns cover longer periods than their factors' do."""

from collections.abc import Sequence

import numpy as np

from postodds.problem.arrays import Floats, Ints
from postodds.problem.errors import quoted, warn
from postodds.problem.runtime.threads import in_blocks

_LEAST_REPEATS, _LEAST_SHARE = 4, 1 / 6


def warn_of_longer_periods(names: Sequence[str], y: Floats, places: Ints, frequency: str) -> None:
    """`places` are the dates' positions among the factors' dates."""
    sparse = list(names)
    if not _skips_regularly(places):
        counts = np.concatenate(in_blocks(lambda part: _count_isolated(y[part]), len(y), 1024))
        suspects = np.flatnonzero(counts > _LEAST_REPEATS).tolist()
        sparse = [names[k] for k in suspects if _skips_regularly(places[~np.isnan(y[k])])]
    if sparse:
        warn(
            f"The factors are {frequency}, but values come at longer, regular intervals in "
            f"{quoted(sparse, 4)}. If each is the return over such an interval, the factors miss "
            "most of it and alpha is wrong: use factors of that frequency."
        )


def _count_isolated(y: Floats) -> Ints:
    """Each series' values that have a gap on both sides."""
    gaps = np.isnan(y)
    return np.asarray(((gaps[:, :-2] & gaps[:, 2:]) > gaps[:, 1:-1]).sum(axis=1, dtype=np.int32))


def _skips_regularly(places: Ints) -> bool:
    """Gaps at random seldom repeat three times running."""
    gaps = np.diff(places)
    repeats = np.count_nonzero((gaps[2:] > 1) & (gaps[2:] == gaps[1:-1]) & (gaps[2:] == gaps[:-2]))
    return bool(repeats >= max(_LEAST_REPEATS, _LEAST_SHARE * len(gaps)))
