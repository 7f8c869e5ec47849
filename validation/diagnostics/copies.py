"""Finding draws that repeat or mirror others out of order, which autocorrelation can't see.

Resampling repeats a draw at scattered places in a run, and an antithetic sampler mirrors each draw
about the mean. Either way the draws hold less information than their number suggests.

Copies show as ties in a continuous variable. But three innocent things make ties too:

- A rejected proposal repeats a draw in order, which autocorrelation does see. So only *fresh*
  draws are counted, which differ from the one before.
- Some values recur by design: codes, counts, thresholds, and a *spike*, which is a single value of
  positive probability. So only ties at *telling* values count: those that are no spike, and have
  more than three significant digits.
- Rounding makes ties by chance. But it puts as many pairs of draws one step apart as it puts on the
  same value, and copying does not. So the two counts are compared.

Draws have the shape (chain, draw). The result is a flat array of labels, one for each draw with the
chains end to end, in which copies share a label.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from postodds.problem.arrays import Flags, Floats, Ints
from postodds.validation.draws.rounding import are_short, least_gaps, rounding_step

# A variable with no more values than this is discrete, and its ties say nothing.
_FEW_VALUES = 20
# Ties are taken for copies if they exceed _TIMES_CHANCE * (what rounding explains) + _SPARE_TIES.
_TIMES_CHANCE = 2.5
_SPARE_TIES = 20
# The commonest value is a spike if it holds this share of the draws.
_SPIKE_SHARE = 0.01


class _TiedVariable(NamedTuple):
    """A continuous variable that has ties.

    For each draw, `ranks` gives the place of its value among the sorted distinct values, and
    `is_fresh` says whether it differs from the draw before. For each distinct value, `is_telling`
    says whether a tie there suggests a copy, and `next_is_adjacent` whether the next value is just
    one step of rounding above.
    """

    ranks: Ints
    is_fresh: Flags
    is_telling: Flags
    next_is_adjacent: Flags


def groups_of_copies(series: Sequence[Floats]) -> Ints | None:
    """Return a label for each draw that its copies share, or None if there are none out of order.

    `series` holds the draws of several variables from one run.
    """
    for values in series:
        if _is_mirrored(values):
            # The k-th smallest value is the mirror image of the k-th largest.
            ranks = np.unique(values, return_inverse=True)[1].ravel()
            return np.asarray(np.minimum(ranks, ranks.max() - ranks))

    tied = [variable for variable in map(_with_ties, series) if variable is not None]
    tied.sort(key=lambda variable: -len(variable.is_telling))  # The most distinct values first.
    groupings = [_groups_beyond_chance(variable) for variable in tied]
    if len(tied) > 1:  # Two rounded variables together tell what neither can alone.
        groupings.append(_groups_beyond_chance(tied[0], also_tied_in=tied[1]))
    groupings_with_copies = [labels for labels in groupings if labels is not None]
    return max(groupings_with_copies, key=_sum_of_squared_sizes, default=None)


def _sum_of_squared_sizes(labels: Ints) -> int:
    """Return a measure of how much a grouping lowers the effective number of draws."""
    return int(np.sum(np.bincount(labels) ** 2))


def _is_mirrored(values: Floats) -> bool:
    """Return whether the draws are exactly symmetric, as antithetic ones are in whatever order."""
    low = values.min()
    high = values.max()
    tolerance = 1e-5 * (high - low)
    # The extremes rule out nearly every variable, without a sort.
    if not abs(low + high - 2 * values.mean()) < tolerance:
        return False
    distinct = np.unique(values)
    is_symmetric = np.ptp(distinct + distinct[::-1]) < tolerance
    is_continuous = len(distinct) > max(values.size / 4, _FEW_VALUES)
    return bool(is_symmetric and is_continuous)


def _with_ties(values: Floats) -> _TiedVariable | None:
    """Describe a variable's ties, or return None if it is discrete or has next to none."""
    flat = values.ravel()
    is_fresh = np.asarray(np.diff(values, axis=1, prepend=np.nan) != 0).ravel()
    ordered = np.sort(flat[is_fresh & (flat != 0)])
    n_repeats = np.count_nonzero(np.diff(ordered) == 0)
    if n_repeats <= len(ordered) / 1000 or len(ordered) - n_repeats <= _FEW_VALUES:
        return None

    distinct, ranks, counts = np.unique(flat, return_inverse=True, return_counts=True)
    is_telling = ~are_short(distinct)
    if counts.max() >= _SPIKE_SHARE * values.size:
        is_telling[counts.argmax()] = False
    gaps = np.diff(distinct)
    steps = np.maximum(least_gaps(gaps), rounding_step(distinct)[:-1])
    # A gap on a lattice is a whole number of steps, so one below 1.2 steps is a single step.
    next_is_adjacent = np.append(gaps < 1.2 * steps, False)
    return _TiedVariable(ranks, is_fresh, is_telling, next_is_adjacent)


def _groups_beyond_chance(
    variable: _TiedVariable, also_tied_in: _TiedVariable | None = None
) -> Ints | None:
    """Label the draws by their ties in one variable or two; return None if rounding made them.

    If rounding alone makes the ties, the ordered pairs of draws on one value are about as many as
    the pairs with one draw on that value and the other a step of rounding above.
    """
    # Tied draws have the same key. Adding `stride` to a key moves it to the variable's next value.
    if also_tied_in is None:
        stride = 1
        keys = variable.ranks
        is_fresh = variable.is_fresh
    else:
        stride = int(also_tied_in.ranks.max()) + 1
        keys = variable.ranks * stride + also_tied_in.ranks
        is_fresh = variable.is_fresh | also_tied_in.is_fresh
    is_telling = variable.is_telling[variable.ranks]

    distinct, counts = np.unique(keys[is_fresh & is_telling], return_counts=True)
    above = np.minimum(np.searchsorted(distinct, distinct + stride), len(distinct) - 1)
    next_was_drawn = distinct[above] == distinct + stride
    has_neighbour = next_was_drawn & variable.next_is_adjacent[distinct // stride]
    tied_pairs = np.sum(counts * (counts - 1))
    adjacent_pairs = np.sum(counts * counts[above] * has_neighbour)
    if tied_pairs <= _TIMES_CHANCE * adjacent_pairs + _SPARE_TIES:
        return None

    # A draw whose value tells nothing gets a negative key of its own, and so stays alone.
    keys = np.where(is_telling, keys, -1 - np.arange(len(keys)))
    return np.asarray(np.unique(keys, return_inverse=True)[1])
