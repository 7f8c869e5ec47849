"""Whether a pivot is independent of another, or of what it was given, on an 8 x 8 grid.

A correlation alone would pass a dependence that isn't linear.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from heapq import nlargest
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from postodds.analytic.numerics.conditional import Conditionals, Normal, Pivot
from postodds.problem.arrays import Array, Floats, Ints
from postodds.validation.verdict.batteries.margins import LEVELS
from postodds.validation.verdict.batteries.shares import Shares, Tally
from postodds.validation.verdict.batteries.uniformity import uniform_shares
from postodds.validation.verdict.rows import Comparison, Kind
from postodds.validation.verdict.wording import told_apart

_ORDINALS = ("second", "third", "fourth", "fifth", "sixth", "seventh")
_UNIFORM_CUTS = np.arange(1, 8) / 8
_NORMAL_CUTS = ndtri(_UNIFORM_CUTS).astype(np.float32)
# Where pairs are more than this for each coefficient, those that look worst are tested.
_PAIRS_A_TERM = 20
_FEWEST_DRAWS = 200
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


class _Side(NamedTuple):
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


class _Pair(NamedTuple):
    """`uniform` gives the second's pivot, and `correlations` the sampled and the exact one."""

    first: _Side
    second: _Side
    uniform: Callable[[], Floats]
    kind: Kind = Kind.PIVOT
    correlations: Callable[[], tuple[float, float]] | None = None


def compare_pairs(
    tally: Tally, found: Conditionals, scores: Sequence[Pivot], blur: Floats, alpha: float
) -> list[Comparison]:
    """The pairs that lie farthest from independence. `blur` is above 1 where digits are too few."""
    given = {name: _given_side(name, values) for name, values in found.given.items()}
    given = {name: side for name, side in given.items() if np.ptp(side.codes)}
    pairs = [
        _Pair(given[name], _side(pivot), partial(np.asarray, pivot.values))
        for pivot in found.pivots
        for name in pivot.given
        if name in given
    ]
    groups: list[tuple[int, Iterator[_Pair]]] = [(len(pairs), iter(pairs))]
    if found.normal is not None:
        terms = _Terms(tally, found.normal, blur)
        groups += [
            terms.with_each_other(),
            terms.with_given(found, given),
            _whitened(found.normal, scores),
        ]
    each = alpha / max(sum(count for count, _ in groups), 1)
    judged = [
        _judged(tally, pair, each) for _, group in groups for pair in _farthest(tally, group, each)
    ]
    judged.sort(key=lambda item: item[0])
    alike = [item for item in judged[:_SHOWN] if item[0][:3] == judged[0][0][:3] and not item[0][0]]
    return [_row(tally, pair, shares, each) for _, pair, shares in alike or judged[:1]]


def _codes(pair: _Pair) -> Array:
    return _WIDTH * pair.first.codes + pair.second.codes


def _farthest(tally: Tally, pairs: Iterator[_Pair], alpha: float) -> list[_Pair]:
    """By the errors of independent draws. Where those explain a grid, the true ones do too."""

    def distance(pair: _Pair) -> float:
        totals = tally.totals(_codes(pair), _WIDTH**2)
        expected = totals @ _TRIALS * _EXACT
        return float(np.max((totals @ _HITS - expected) ** 2 / (expected * (1 - _EXACT) + 1)))

    worst = nlargest(_JUDGED, ((distance(pair), pair) for pair in pairs), key=lambda item: item[0])
    least = 0.8 * ndtri(alpha / len(_EXACT) / 2) ** 2
    return [pair for k, (square, pair) in enumerate(worst) if square > least or not k]


def _judged(
    tally: Tally, pair: _Pair, alpha: float
) -> tuple[tuple[bool, bool, int, float], _Pair, Shares]:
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


def _side(pivot: Pivot) -> _Side:
    return _Side(pivot.name, _eighths(pivot.values, _UNIFORM_CUTS))


def _given_side(name: str, values: Floats) -> _Side:
    """Any cuts would do, so they are the draws' own octiles."""
    if ((values == 0) | (values == 1)).all():
        return _Side(name, (7 * values).astype(np.int8), np.zeros(0))
    cuts = np.sort(values)[(len(values) * _UNIFORM_CUTS).astype(int)]
    return _Side(name, _eighths(values, cuts), cuts)


class _Terms:
    """The coefficients themselves, each standardised by its conditional mean and sd."""

    def __init__(self, tally: Tally, normal: Normal, blur: Floats) -> None:
        self._normal, self._blur, self._scores = normal, blur, normal.standardised
        self._singles = self._scores.astype(np.float32)
        weights = tally.dependence.weights
        self._weights = np.ones(self._scores.shape[1]) if weights is None else weights.ravel()
        present = np.isfinite(self._scores).sum(axis=1) >= _FEWEST_DRAWS
        self._sides = {
            j: _Side(normal.terms[j], _eighths(self._singles[j], _NORMAL_CUTS))
            for j in np.flatnonzero(present & (blur <= 1)).tolist()
        }

    def with_each_other(self) -> tuple[int, Iterator[_Pair]]:
        pairs = np.array(list(combinations(self._sides, 2)), np.int64).reshape(-1, 2)
        chosen = _worst_looking(pairs, self._scores, self._normal)
        laws = zip(chosen.tolist(), self._normal.correlations(chosen, slice(None)), strict=True)
        found = (self._pair(i, j, exact) for (i, j), exact in laws)
        return len(pairs), filter(None, found)

    def with_given(
        self, found: Conditionals, given: dict[str, _Side]
    ) -> tuple[int, Iterator[_Pair]]:
        """Of many indicators, the least certain."""
        names = sorted(given, key=lambda name: np.bincount(given[name].codes).max())
        pairs = [
            _Pair(
                *(given[name], side, partial(ndtr, self._scores[j]), Kind.PAIR),
                partial(self._correlations_with, found.given[name], j),
            )
            for name in names[: 2 * _PAIRS_A_TERM]
            for j, side in self._sides.items()
        ]
        return len(pairs), iter(pairs)

    def _pair(self, i: int, j: int, exact: Floats) -> _Pair | None:
        """The second, less what the first explains of it."""
        left = np.sqrt((1 - exact**2).astype(np.float32))
        if not (least := np.fmin.reduce(left)) > max(np.hypot(self._blur[i], self._blur[j]), 1e-6):
            return None
        scores = self._singles if least > 1e-3 else self._scores
        rest = (scores[j] - exact.astype(scores.dtype) * scores[i]) / left
        side = _Side(self._sides[j].name, _eighths(rest, _NORMAL_CUTS))
        correlations = partial(self._correlations, i, j, exact)
        return _Pair(self._sides[i], side, partial(ndtr, rest), Kind.PAIR, correlations)

    def _correlations(self, i: int, j: int, exact: Floats) -> tuple[float, float]:
        both = np.isfinite(self._scores[i] + self._scores[j])
        covariance = np.cov(self._scores[[i, j]][:, both], aweights=self._weights[both])
        sampled = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
        return sampled, np.average(
            np.broadcast_to(exact, both.shape)[both], weights=self._weights[both]
        )

    def _correlations_with(self, given: Floats, j: int) -> tuple[float, float]:
        """A coefficient should covary with what it was given just as its conditional mean does."""
        held, normal = np.isfinite(self._scores[j]), self._normal
        series = np.array([given, normal.beta[j], normal.mean[j]])[:, held]
        covariance = np.cov(series, aweights=self._weights[held])
        sampled, exact = covariance[0, 1:] / np.sqrt(covariance[0, 0] * covariance[1, 1])
        return sampled, exact


def _whitened(normal: Normal, scores: Sequence[Pivot]) -> tuple[int, Iterator[_Pair]]:
    sides = {
        k: _side(p) for k, p in enumerate(scores) if np.isfinite(p.values).sum() >= _FEWEST_DRAWS
    }
    pairs = np.array(list(combinations(sides, 2)), np.int64).reshape(-1, 2)
    found = (
        _Pair(sides[i], sides[j], partial(np.asarray, scores[j].values))
        for i, j in _worst_looking(pairs, normal.scores, None).tolist()
    )
    return len(pairs), found


def _worst_looking(pairs: Ints, scores: Floats, normal: Normal | None) -> Ints:
    """By the error in their correlation. All the pairs share the false-alarm rate even so."""
    most = _PAIRS_A_TERM * len(np.unique(pairs))
    if len(pairs) <= most:
        return pairs
    known, present = np.nan_to_num(scores), np.isfinite(scores) * 1.0
    counts = (present @ present.T)[*pairs.T]
    errors = (known @ known.T)[*pairs.T] / np.maximum(counts, 1)
    if normal is not None:
        some = slice(None, None, 1 + scores.shape[1] // 100)
        exact = np.array(list(normal.correlations(pairs, some)))
        errors -= np.nansum(exact, axis=1) / np.maximum(np.isfinite(exact).sum(axis=1), 1)
    return pairs[np.argsort(-np.abs(errors) * np.sqrt(counts))[:most]]


def _row(tally: Tally, pair: _Pair, shares: Shares, alpha: float) -> Comparison:
    """The cell that lies farthest, with the second's ECDF within that cell's row."""
    first, second, k = pair.first, pair.second, shares.farthest(_COARSE)
    count, start = (2, 0) if k < _COARSE else (1, _COARSE)
    cell = start + int(shares.scores[start : start + 64 // count**2].argmax())
    row, column = (count * each for each in divmod(cell - start, 8 // count))
    share, exact = told_apart(100 * shares.sampled[cell], 100 * shares.exact[cell], 3)
    condition = f"{first.name} is {first.place(row, count)}"
    names = f"{first.name} and {second.name}"
    words = (
        f"{names} depend on each other wrongly: where {condition}, {second.name} is "
        f"{second.place(column, count)} in {share}% of the draws, against {exact}% exactly"
    )
    if shares.scores[_CORNERS] > 1 and pair.correlations:
        sampled, correlation = pair.correlations()
        # A change in the correlation moves the corners by about 0.8 of itself.
        corners = abs(shares.sampled[_CORNERS] - 0.5) * (1 - correlation**2)
        if abs(sampled - correlation) > corners / 2:
            words = f"{names} {_how_correlated(sampled, correlation)}"
    within = np.where(first.codes // count == row // count, pair.uniform(), np.nan)
    curve = uniform_shares(tally, within, alpha).curve(
        f"{second.name}, where {condition}", len(LEVELS)
    )
    return shares.row(k, f"dependence of {names}", pair.kind, words, curve)


def _how_correlated(sampled: float, exact: float) -> str:
    how = f"are {'less' if abs(sampled) < abs(exact) else 'more'} correlated than they should be"
    if sampled * exact < 0 and min(abs(sampled), abs(exact)) > 0.05:
        how = "have a correlation of the wrong sign"
    decimals = max(2, 1 - int(np.log10(abs(sampled - exact))))
    return f"{how}: {sampled:z.{decimals}f} in the draws against {exact:z.{decimals}f} exactly"
