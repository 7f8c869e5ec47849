"""Whether a pivot is independent of another variable, on grids of quarters and of eighths.

A correlation alone would pass a dependence that isn't linear.
"""

from collections.abc import Callable, Iterator, Sequence
from heapq import nlargest
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from postodds.analytic.numerics.conditional import Pivot
from postodds.problem.arrays import Array, Floats
from postodds.validation.verdict.batteries.margins import LEVELS
from postodds.validation.verdict.batteries.shares import DrawBlocks, Shares
from postodds.validation.verdict.batteries.uniformity import uniform_shares
from postodds.validation.verdict.rows import Comparison, Kind, told_apart

_ORDINALS = ("second", "third", "fourth", "fifth", "sixth", "seventh")
_UNIFORM_CUTS = np.arange(1, 8) / 8
_NORMAL_CUTS = ndtri(_UNIFORM_CUTS).astype(np.float32)
# Of each kind, this many pairs that lie farthest get error bars, and at most so many are shown.
_JUDGED, _SHOWN = 12, 6
# A grid's last row and column are for NaN.
_WIDTH = 9


def _events() -> tuple[Floats, Floats, Floats]:
    """By cell: the events, the draws that they are among, and their exact shares.

    They are each quarter of the second given each of the first; the corner quarters where the two
    agree; both being outer or both inner; and each eighth of the second given each of the first.
    """
    eighths = np.divmod(np.arange(_WIDTH**2), _WIDTH)
    first, second = (each // 2 for each in eighths)
    both, outer = (first < 4) & (second < 4), (first % 3 == 0, second % 3 == 0)
    events = [(second == b, both & (first == a)) for a in range(4) for b in range(4)]
    events += [(first == second, both & outer[0] & outer[1]), (outer[0] == outer[1], both)]
    events += [(eighths[1] == b, both & (eighths[0] == a)) for a in range(8) for b in range(8)]
    hits = np.array([event & among for event, among in events], float).T
    trials = np.array([among for _, among in events], float).T
    return hits, trials, np.array([0.25] * 16 + [0.5] * 2 + [0.125] * 64)


_HITS, _TRIALS, _EXACT = _events()
_CORNERS, _COARSE = 16, 18


class Side(NamedTuple):
    """A variable's eighth in each draw. `cuts` are its own values between them, if it has any."""

    name: str
    codes: Array
    cuts: Floats | None = None

    def place(self, first: int, count: int) -> str:
        """Words for so many eighths."""
        last = first + count
        if self.cuts is None:
            part = "quarter" if count == 2 else "eighth"
            rank = "lowest" if first == 0 else "top" if last == 8 else _ORDINALS[first // count - 1]
            return f"in its {rank} {part}"
        if not len(self.cuts):
            return "1" if first else "0"
        above = [f"above {self.cuts[first - 1]:.4g}"] if first else []
        return " and ".join(above + ([f"at most {self.cuts[last - 1]:.4g}"] if last < 8 else []))


class Pair(NamedTuple):
    """`uniform` gives the second's pivot, and `correlations` the sampled and the exact one.

    `given` says in words what the pair's figures are conditional on, if anything.
    """

    first: Side
    second: Side
    uniform: Callable[[], Floats]
    kind: Kind = Kind.PIVOT
    correlations: Callable[[], tuple[float, float]] | None = None
    given: str = ""


def compare_grids(
    tally: DrawBlocks, groups: Sequence[Iterator[Pair]], alpha: float
) -> list[Comparison]:
    """The pairs that lie farthest from independence. Each has `alpha` to itself."""
    farthest = (pair for group in groups for pair in _farthest(tally, group, alpha))
    judged = sorted((_judged(tally, pair, alpha) for pair in farthest), key=lambda item: item[0])
    alike = [item for item in judged[:_SHOWN] if item[0][:3] == judged[0][0][:3] and not item[0][0]]
    return [_row(tally, pair, shares, alpha) for _, pair, shares in alike or judged[:1]]


def _codes(pair: Pair) -> Array:
    return np.asarray(_WIDTH * pair.first.codes + pair.second.codes)


def _farthest(tally: DrawBlocks, pairs: Iterator[Pair], alpha: float) -> list[Pair]:
    """By the errors of independent draws. Where those explain a grid, the true ones do too."""

    def distance(pair: Pair) -> float:
        totals = tally.totals(_codes(pair), _WIDTH**2)
        expected = totals @ _TRIALS * _EXACT
        return float(np.max((totals @ _HITS - expected) ** 2 / (expected * (1 - _EXACT) + 1)))

    worst = nlargest(_JUDGED, ((distance(pair), pair) for pair in pairs), key=lambda item: item[0])
    least = 0.8 * ndtri(alpha / len(_EXACT) / 2) ** 2
    return [pair for k, (square, pair) in enumerate(worst) if square > least or not k]


def _judged(
    tally: DrawBlocks, pair: Pair, alpha: float
) -> tuple[tuple[bool, bool, int, float], Pair, Shares]:
    """With a key that sorts as `concern` does."""
    counts = tally.counts(_codes(pair), _WIDTH**2)
    shares = tally.shares(counts @ _HITS, counts @ _TRIALS, _EXACT, alpha, 1e-4)
    score = shares.scores[k := shares.farthest(_COARSE)]
    return (score <= 1, bool(shares.starved[k]), pair.kind * (score > 1), -score), pair, shares


def _eighths(values: Floats, cuts: Floats) -> Array:
    codes = np.isnan(values).view(np.int8) * np.int8(8)
    for cut in cuts:
        codes += (values > cut).view(np.int8)
    return codes


def normal_side(name: str, scores: Floats) -> Side:
    return Side(name, _eighths(scores, _NORMAL_CUTS))


def pivot_side(pivot: Pivot) -> Side:
    return Side(pivot.name, _eighths(pivot.values, _UNIFORM_CUTS))


def given_side(name: str, values: Floats) -> Side:
    """Any cuts would do, so they are the draws' own octiles."""
    if ((values == 0) | (values == 1)).all():
        return Side(name, (7 * values).astype(np.int8), np.zeros(0))
    cuts = np.sort(values)[(len(values) * _UNIFORM_CUTS).astype(int)]
    return Side(name, _eighths(values, cuts), cuts)


def _row(tally: DrawBlocks, pair: Pair, shares: Shares, alpha: float) -> Comparison:
    """The cell that lies farthest, with the second's ECDF within that cell's row."""
    first, second, k = pair.first, pair.second, shares.farthest(_COARSE)
    count, start = (2, 0) if k < _COARSE else (1, _COARSE)
    cell = start + int(shares.scores[start : start + 64 // count**2].argmax())
    row, column = (count * each for each in divmod(cell - start, 8 // count))
    share, exact = told_apart(100 * shares.sampled[cell], 100 * shares.exact[cell], 3)
    condition = f"{first.name} is {first.place(row, count)}"
    names = f"{first.name} and {second.name}"
    given = f", {pair.given}" if pair.given else ""
    words = (
        f"{names} depend on each other wrongly{given}: where {condition}, {second.name} is "
        f"{second.place(column, count)} in {share}% of the draws, against {exact}% exactly"
    )
    if shares.scores[_CORNERS] > 1 and pair.correlations:
        sampled, correlation = pair.correlations()
        # A change in the correlation moves the corners by about 0.8 of itself.
        corners = abs(shares.sampled[_CORNERS] - 0.5) * (1 - correlation**2)
        if abs(sampled - correlation) > corners / 2:
            words = f"{names} {_how_correlated(sampled, correlation, given)}"
    within = np.where(first.codes // count == row // count, pair.uniform(), np.nan)
    curve = uniform_shares(tally, within, alpha).curve(
        f"{second.name}, where {condition}", len(LEVELS)
    )
    return shares.row(k, f"dependence of {names}", pair.kind, words, curve)


def _how_correlated(sampled: float, exact: float, given: str) -> str:
    how = f"are {'less' if abs(sampled) < abs(exact) else 'more'} correlated than they should be"
    if sampled * exact < 0 and min(abs(sampled), abs(exact)) > 0.05:
        how = "have a correlation of the wrong sign"
    decimals = max(2, 1 - int(np.log10(abs(sampled - exact))))
    return (
        f"{how}{given}: {sampled:z.{decimals}f} in the draws against {exact:z.{decimals}f} exactly"
    )
