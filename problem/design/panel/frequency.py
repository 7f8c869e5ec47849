"""Noticing series whose returns cover longer periods than their factors' do.

A quarterly series in a monthly table has a value in every third row. It would be regressed on the
factors of only one month in three, so such regular skipping gets a warning. The factors are the
regressors that all the series share, such as the market's return.
"""

from collections.abc import Sequence

import numpy as np

from postodds.problem.arrays import Floats, Ints
from postodds.problem.errors import quoted, warn
from postodds.problem.runtime.threads import in_blocks

# A series skips regularly if at least this many of its steps, and this share of them, are longer
# than one period and equal to the two steps before.
_LEAST_REPEATS = 4
_LEAST_SHARE = 1 / 6
_SERIES_A_BLOCK = 1024


def warn_of_longer_periods(names: Sequence[str], y: Floats, places: Ints, frequency: str) -> None:
    """Warn of the series, the rows of `y`, that skip the factors' dates regularly.

    `places` are the positions of y's dates among those of the factors, which have this `frequency`.
    """
    if _skips_regularly(places):
        sparse = list(names)
    else:
        # A quick count over all the series leaves few to be looked at one by one.
        counts = in_blocks(lambda block: _count_isolated(y[block]), len(y), _SERIES_A_BLOCK)
        suspects = np.flatnonzero(np.concatenate(counts) > _LEAST_REPEATS).tolist()
        sparse = [names[k] for k in suspects if _skips_regularly(places[~np.isnan(y[k])])]
    if sparse:
        warn(
            f"The factors are {frequency}, but values come at longer, regular intervals in "
            f"{quoted(sparse, 4)}. If each is the return over such an interval, the factors miss "
            "most of it and alpha is wrong: use factors of that frequency."
        )


def _count_isolated(y: Floats) -> Ints:
    """Return each series' number of values that have a gap on both sides."""
    is_gap = np.isnan(y)
    is_between_gaps = is_gap[:, :-2] & is_gap[:, 2:]
    is_isolated = is_between_gaps > is_gap[:, 1:-1]  # For booleans, a > b is a & ~b in one pass.
    return np.asarray(is_isolated.sum(axis=1, dtype=np.int32))


def _skips_regularly(places: Ints) -> bool:
    """Return whether positions often move by one long step three times running.

    Gaps at random seldom do.
    """
    steps = np.diff(places)
    is_third_alike = (steps[2:] == steps[1:-1]) & (steps[2:] == steps[:-2])
    n_repeats = np.count_nonzero(is_third_alike & (steps[2:] > 1))
    return bool(n_repeats >= max(_LEAST_REPEATS, _LEAST_SHARE * len(steps)))
