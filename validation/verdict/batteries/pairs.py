"""Whether a pivot is independent of another, or of what it was given, on a grid of quarters.

A correlation alone would pass a dependence that isn't linear.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import combinations, pairwise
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

_QUARTERS = (
    "in its lowest quarter",
    "in its second quarter",
    "in its third quarter",
    "in its top quarter",
)
_UNIFORM_CUTS = np.array([0.25, 0.5, 0.75])
_NORMAL_CUTS = ndtri(_UNIFORM_CUTS)
# Where pairs are more than this for each coefficient, those that look worst are tested.
_PAIRS_A_TERM = 20
_FEWEST_DRAWS, _EXPLAINED = 200, 6


def _events() -> tuple[Floats, Floats, Floats]:
    """From 5 x 5 cells, whose last are for NaN: events, the draws that they are among, and shares.

    They are each quarter of the second given each of the first, then the corners where the two
    agree, and then both being outer or both inner.
    """
    first, second = np.divmod(np.arange(25), 5)
    both, outer = (first < 4) & (second < 4), (first % 3 == 0, second % 3 == 0)
    events = [(second == b, both & (first == a)) for a in range(4) for b in range(4)]
    events += [(first == second, both & outer[0] & outer[1]), (outer[0] == outer[1], both)]
    hits, trials = np.array([(event & among, among) for event, among in events], float).T.swapaxes(
        0, 1
    )
    return hits, trials, np.array([0.25] * 16 + [0.5] * 2)


_HITS, _TRIALS, _EXACT = _events()
_CORNERS = 16


class _Side(NamedTuple):
    """A variable's quarter in each draw, and the words for each quarter."""

    name: str
    codes: Array
    places: Sequence[str] = _QUARTERS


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
    farthest: list[tuple[tuple[bool, bool, int, float], _Pair, Shares]] = []
    for pair in (pair for _, group in groups for pair in group):
        counts = tally.counts(5 * pair.first.codes + pair.second.codes, 25)
        shares = tally.shares(counts @ _HITS, counts @ _TRIALS, _EXACT, each, 1e-4)
        k = shares.farthest()
        score = shares.scores[k]
        order = (score <= 1, bool(shares.starved[k]), pair.kind * (score > 1), -score)
        farthest = sorted([*farthest, (order, pair, shares)], key=lambda item: item[0])[:_EXPLAINED]
    best = farthest[0][0][:3] if farthest else None
    differing = [item for item in farthest if item[0][:3] == best and not item[0][0]] or farthest[
        :1
    ]
    return [_row(tally, pair, shares, each) for _, pair, shares in differing]


def _quarters(values: Floats, cuts: Floats) -> Array:
    codes = np.isnan(values) * np.int8(4)
    for cut in cuts:
        codes += values > cut
    return codes


def _side(pivot: Pivot) -> _Side:
    return _Side(pivot.name, _quarters(pivot.values, _UNIFORM_CUTS))


def _given_side(name: str, values: Floats) -> _Side:
    """Any cuts would do, so they are the draws' own quartiles."""
    if ((values == 0) | (values == 1)).all():
        return _Side(name, (3 * values).astype(np.int8), ("0", "", "", "1"))
    cuts = np.quantile(values, _UNIFORM_CUTS)
    ends = [f"{cut:.4g}" for cut in cuts]
    middle = [f"above {low} and at most {high}" for low, high in pairwise(ends)]
    return _Side(name, _quarters(values, cuts), (f"at most {ends[0]}", *middle, f"above {ends[2]}"))


class _Terms:
    """The coefficients themselves, each standardised by its conditional mean and sd."""

    def __init__(self, tally: Tally, normal: Normal, blur: Floats) -> None:
        self._normal, self._blur, self._scores = normal, blur, normal.standardised
        weights = tally.dependence.weights
        self._weights = np.ones(self._scores.shape[1]) if weights is None else weights.ravel()
        present = np.isfinite(self._scores).sum(axis=1) >= _FEWEST_DRAWS
        self._sides = {
            j: _Side(normal.terms[j], _quarters(self._scores[j], _NORMAL_CUTS))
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
        left, (first, second) = np.sqrt(1 - exact**2), self._scores[[i, j]]
        if not np.fmin.reduce(left) > max(np.hypot(self._blur[i], self._blur[j]), 1e-6):
            return None
        rest = (second - exact * first) / left
        side = _Side(self._sides[j].name, _quarters(rest, _NORMAL_CUTS))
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
    first, second, k = pair.first, pair.second, shares.farthest()
    row, column = divmod(int(shares.scores[:_CORNERS].argmax()), 4)
    share, exact = told_apart(100 * shares.sampled[4 * row + column], 25, 3)
    condition, names = f"{first.name} is {first.places[row]}", f"{first.name} and {second.name}"
    words = (
        f"{names} depend on each other wrongly: where {condition}, {second.name} is "
        f"{_QUARTERS[column]} in {share}% of the draws, against {exact}% exactly"
    )
    if shares.scores[_CORNERS] > 1 and pair.correlations:
        sampled, correlation = pair.correlations()
        # A change in the correlation moves the corners by about 0.8 of itself.
        corners = abs(shares.sampled[_CORNERS] - 0.5) * (1 - correlation**2)
        if abs(sampled - correlation) > corners / 2:
            words = f"{names} {_how_correlated(sampled, correlation)}"
    within = np.where(first.codes == row, pair.uniform(), np.nan)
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
