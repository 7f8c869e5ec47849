"""Testing that two variables are independent, on a two-way table of their draws.

In each `Pair`, the second variable is a *pivot*: if the draws come from the posterior it has a
known law, uniform or standard normal, whatever the first variable is. Each variable is cut into
eighths at its octiles, which makes a grid of 8 by 8 cells. So within any row of the grid, each
column should hold an eighth of the draws. A correlation alone would pass a dependence that isn't
linear.

A *share* is the fraction of the draws that meet some condition, its *trials*, in which an event
happens, its *hits*. Its *score* is its distance from its exact value in units of the error allowed,
so that above 1 it differs. An *outer* quarter is the lowest or the top one.

A grid gives 82 shares, in this order:

- 16 for each quarter of the second variable, given each quarter of the first;
- 1 for the two being in the same outer quarter, given that both are in outer quarters, which
  shows a wrong correlation;
- 1 for the two being both outer or both inner, which shows a spread that they share;
- 64 for each eighth of the second, given each eighth of the first.
"""

from collections.abc import Callable, Iterator, Sequence
from heapq import nlargest
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from postodds.analytic.numerics.conditional import Pivot
from postodds.problem.arrays import Array, Floats
from postodds.validation.verdict.batteries.margins import LEVELS, uniform_shares
from postodds.validation.verdict.batteries.shares import DrawBlocks, Shares
from postodds.validation.verdict.rows import Comparison, Kind, told_apart

_UNIFORM_CUTS = np.arange(1, 8) / 8
_NORMAL_CUTS = ndtri(_UNIFORM_CUTS).astype(np.float32)
_ORDINALS = ("second", "third", "fourth", "fifth", "sixth", "seventh")

# Eighths are coded 0 to 7, and NaN is coded 8. So the counts have a ninth row and column.
_NAN_CODE = 8
_WIDTH = 9

# Where the shares lie in the order above.
_QUARTER_SHARES = slice(0, 16)
_SAME_CORNER_SHARE = 16
_EIGHTH_SHARES = slice(18, 82)
_N_COARSE_SHARES = _EIGHTH_SHARES.start

# In each group of pairs, at most this many get error bars: those farthest from independence.
_MOST_JUDGED = 12
# At most this many pairs are reported.
_MOST_SHOWN = 6
# How far an exact share may be off.
_SLACK = 1e-4


def _share_definitions() -> tuple[Floats, Floats, Floats]:
    """Return the cells that are each share's hits, those that are its trials, and its exact value.

    The first two are matrices of 0 and 1, as (cell, share), which multiply a grid's counts.
    """
    first_eighth, second_eighth = np.divmod(np.arange(_WIDTH**2), _WIDTH)
    first_quarter = first_eighth // 2
    second_quarter = second_eighth // 2
    defined = (first_eighth != _NAN_CODE) & (second_eighth != _NAN_CODE)
    first_is_outer = np.isin(first_quarter, (0, 3))
    second_is_outer = np.isin(second_quarter, (0, 3))

    # Each share is an event, the condition under which it is counted, and its probability.
    shares = []
    for row, column in product(range(4), repeat=2):
        shares.append((second_quarter == column, defined & (first_quarter == row), 1 / 4))
    shares.append((first_quarter == second_quarter, first_is_outer & second_is_outer, 1 / 2))
    shares.append((first_is_outer == second_is_outer, defined, 1 / 2))
    for row, column in product(range(8), repeat=2):
        shares.append((second_eighth == column, defined & (first_eighth == row), 1 / 8))

    hits = np.array([event & condition for event, condition, _ in shares], float).T
    trials = np.array([condition for _, condition, _ in shares], float).T
    exact = np.array([probability for _, _, probability in shares])
    return hits, trials, exact


_HITS, _TRIALS, _EXACT = _share_definitions()


class Binned(NamedTuple):
    """A variable cut into eighths. `codes` give its eighth in each draw.

    `cuts` are the variable's own values between the eighths. They are None for a pivot, whose
    values would mean nothing to the user, and empty for an indicator.
    """

    name: str
    codes: Array
    cuts: Floats | None = None

    def describe(self, start: int, width: int) -> str:
        """Say where the variable is, if it is in the `width` eighths that begin at `start`."""
        stop = start + width
        if self.cuts is None:
            part = "quarter" if width == 2 else "eighth"
            if start == 0:
                return f"in its lowest {part}"
            if stop == 8:
                return f"in its top {part}"
            return f"in its {_ORDINALS[start // width - 1]} {part}"
        if not len(self.cuts):
            return "1" if start else "0"
        bounds = []
        if start > 0:
            bounds.append(f"above {self.cuts[start - 1]:.4g}")
        if stop < 8:
            bounds.append(f"at most {self.cuts[stop - 1]:.4g}")
        return " and ".join(bounds)


def bin_normal(name: str, values: Floats) -> Binned:
    """Cut values that should be standard normal at that law's octiles."""
    return Binned(name, _eighths(values, _NORMAL_CUTS))


def bin_pivot(pivot: Pivot) -> Binned:
    """Cut a pivot, which should be uniform, at that law's octiles."""
    return Binned(pivot.name, _eighths(pivot.values, _UNIFORM_CUTS))


def bin_given(name: str, values: Floats) -> Binned:
    """Cut a variable that a pivot was conditioned on. Any cuts would do, so take its own octiles.

    An indicator's 0 and 1 go in the lowest and the top eighth.
    """
    if ((values == 0) | (values == 1)).all():
        return Binned(name, (7 * values).astype(np.int8), np.zeros(0))
    cuts = np.sort(values)[(len(values) * _UNIFORM_CUTS).astype(int)]
    return Binned(name, _eighths(values, cuts), cuts)


def _eighths(values: Floats, cuts: Floats) -> Array:
    """Return the number of cuts below each value, or `_NAN_CODE`, in one byte each."""
    codes = np.isnan(values).view(np.int8) * np.int8(_NAN_CODE)
    for cut in cuts:
        codes += (values > cut).view(np.int8)
    return codes


class Pair(NamedTuple):
    """Two variables that should be independent, and what is needed to describe a failure.

    `uniform()` gives the second variable on the uniform scale, and `correlations()` the sampled and
    the exact correlation. They are functions because few pairs need them. `given` says in words
    what the pair's figures are conditional on, if anything.
    """

    first: Binned
    second: Binned
    uniform: Callable[[], Floats]
    kind: Kind = Kind.PIVOT
    correlations: Callable[[], tuple[float, float]] | None = None
    given: str = ""

    def cells(self) -> Array:
        """Return the cell of the grid in which each draw lies."""
        return np.asarray(_WIDTH * self.first.codes + self.second.codes)


class _JudgedPair(NamedTuple):
    """A pair with its error bars.

    `score` is that of the farthest share. `rank` holds whether the pair agrees, whether a slow
    chain could explain its difference, and its kind. Sorting by rank, and then by falling score,
    puts the pair of most concern first.
    """

    pair: Pair
    shares: Shares
    rank: tuple[bool, bool, int]
    score: float


def compare_grids(
    blocks: DrawBlocks, groups: Sequence[Iterator[Pair]], alpha: float
) -> list[Comparison]:
    """Return a comparison for each of the pairs that lie farthest from independence.

    `groups` hold pairs of one kind each, and are screened separately. Each pair has the false-alarm
    rate `alpha` to itself. If none differs, the one that comes nearest to it is returned.
    """
    judged = []
    for group in groups:
        for pair in _suspect_pairs(blocks, group, alpha):
            judged.append(_judge(blocks, pair, alpha))
    judged.sort(key=lambda item: (item.rank, -item.score))

    shown = judged[:1]
    if judged and judged[0].score > 1:
        shown = [item for item in judged[:_MOST_SHOWN] if item.rank == judged[0].rank]
    return [_pair_row(blocks, item.pair, item.shares, alpha) for item in shown]


def _suspect_pairs(blocks: DrawBlocks, pairs: Iterator[Pair], alpha: float) -> list[Pair]:
    """Return the few pairs that deserve error bars, and always the farthest one.

    The pairs are screened with the standard errors that independent draws would have, which are
    cheap. The full error bars allow for autocorrelation too, and so are about as wide or wider.
    Where the cheap errors explain a grid, the full ones do too.
    """

    def largest_squared_z(pair: Pair) -> float:
        totals = blocks.totals(pair.cells(), _WIDTH**2)
        expected = totals @ _TRIALS * _EXACT
        # This is the binomial variance, plus 1 so that an empty row doesn't divide by 0.
        variance = expected * (1 - _EXACT) + 1
        return float(np.max((totals @ _HITS - expected) ** 2 / variance))

    screened = ((largest_squared_z(pair), pair) for pair in pairs)
    farthest = nlargest(_MOST_JUDGED, screened, key=lambda item: item[0])
    # The threshold is a little below the critical z^2, so that a borderline pair is judged in full.
    threshold = 0.8 * ndtri(alpha / len(_EXACT) / 2) ** 2
    return [pair for k, (squared_z, pair) in enumerate(farthest) if k == 0 or squared_z > threshold]


def _judge(blocks: DrawBlocks, pair: Pair, alpha: float) -> _JudgedPair:
    """Return the pair with intervals for all its shares, which allow for autocorrelation."""
    counts = blocks.counts(pair.cells(), _WIDTH**2)
    shares = blocks.shares(counts @ _HITS, counts @ _TRIALS, _EXACT, alpha, _SLACK)
    k = shares.farthest(preferred=_N_COARSE_SHARES)
    score = shares.scores[k]
    differs = score > 1
    rank = (not differs, bool(shares.undervisited[k]), pair.kind if differs else 0)
    return _JudgedPair(pair, shares, rank, score)


def _pair_row(blocks: DrawBlocks, pair: Pair, shares: Shares, alpha: float) -> Comparison:
    """Return the comparison that reports a pair's farthest share.

    Its words describe a wrong correlation if there is one, and otherwise the worst cell. Its curve
    is the second variable's ECDF within that cell's row of the grid.
    """
    first = pair.first
    second = pair.second
    k = shares.farthest(preferred=_N_COARSE_SHARES)

    # The worst cell is sought among the quarters, unless only the eighths show the difference.
    if k < _N_COARSE_SHARES:
        cell_shares = _QUARTER_SHARES
        width = 2
    else:
        cell_shares = _EIGHTH_SHARES
        width = 1
    worst_cell = int(shares.scores[cell_shares].argmax())
    row, column = divmod(worst_cell, 8 // width)
    worst = cell_shares.start + worst_cell

    sampled, exact = told_apart(100 * shares.sampled[worst], 100 * shares.exact[worst], 3)
    condition = f"{first.name} is {first.describe(row * width, width)}"
    names = f"{first.name} and {second.name}"
    given = f", {pair.given}" if pair.given else ""
    words = (
        f"{names} depend on each other wrongly{given}: where {condition}, {second.name} is "
        f"{second.describe(column * width, width)} in {sampled}% of the draws, against "
        f"{exact}% exactly"
    )
    if shares.scores[_SAME_CORNER_SHARE] > 1 and pair.correlations:
        sampled_r, exact_r = pair.correlations()
        # A small correlation r between the pair moves the share in the same outer quarter from 1/2
        # to about 1/2 + 0.8 r. So the correlation is blamed only if it is off by enough to explain
        # much of that share's shift. The factor 1 - r^2 converts from the pair, whose second member
        # has the first's part taken out, to the variables themselves.
        corner_shift = abs(shares.sampled[_SAME_CORNER_SHARE] - 0.5) * (1 - exact_r**2)
        if abs(sampled_r - exact_r) > corner_shift / 2:
            words = f"{names} {_describe_correlation(sampled_r, exact_r, given)}"

    within_row = np.where(first.codes // width == row, pair.uniform(), np.nan)
    ecdf = uniform_shares(blocks, within_row, alpha)
    curve = ecdf.curve(f"{second.name}, where {condition}", len(LEVELS))
    return shares.row(k, f"dependence of {names}", pair.kind, words, curve)


def _describe_correlation(sampled: float, exact: float, given: str) -> str:
    """Say how a correlation is wrong, in words that follow the names of the two variables."""
    if sampled * exact < 0 and min(abs(sampled), abs(exact)) > 0.05:
        how = "have a correlation of the wrong sign"
    elif abs(sampled) < abs(exact):
        how = "are less correlated than they should be"
    else:
        how = "are more correlated than they should be"
    decimals = max(2, 1 - int(np.log10(abs(sampled - exact))))
    return (
        f"{how}{given}: {sampled:z.{decimals}f} in the draws against {exact:z.{decimals}f} exactly"
    )
