"""Which pairs should be independent: coefficients, whitened ones, and what they were given."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations

import numpy as np
from scipy.special import ndtr

from postodds.analytic.numerics.conditional import Conditionals, Normal, Pivot
from postodds.problem.arrays import Floats, Ints
from postodds.validation.verdict.batteries.grids import (
    Pair,
    Side,
    compare_grids,
    given_side,
    normal_side,
    pivot_side,
)
from postodds.validation.verdict.batteries.shares import DrawBlocks
from postodds.validation.verdict.rows import Comparison, Kind

# Where pairs are more than this for each coefficient, those that look worst are tested.
_PAIRS_A_TERM = 50
_FEWEST_DRAWS = 200
_MOST_NAMED = 3


def compare_pairs(
    tally: DrawBlocks, found: Conditionals, scores: Sequence[Pivot], blur: Floats, alpha: float
) -> list[Comparison]:
    """The pairs that lie farthest from independence. `blur` is above 1 where digits are too few."""
    given = {name: given_side(name, values) for name, values in found.given.items()}
    given = {name: side for name, side in given.items() if np.ptp(side.codes)}
    pairs = [
        Pair(given[name], pivot_side(pivot), partial(np.asarray, pivot.values))
        for pivot in found.pivots
        for name in pivot.given
        if name in given
    ]
    groups: list[tuple[int, Iterator[Pair]]] = [(len(pairs), iter(pairs))]
    if found.normal is not None:
        terms = _Terms(tally, found.normal, blur, list(given))
        groups += [
            terms.with_each_other(),
            terms.with_given(found, given),
            _whitened(found.normal, scores),
        ]
    count = max(sum(count for count, _ in groups), 1)
    return compare_grids(tally, [group for _, group in groups], alpha / count)


class _Terms:
    """The coefficients themselves, each standardised by its conditional mean and sd."""

    def __init__(self, tally: DrawBlocks, normal: Normal, blur: Floats, given: list[str]) -> None:
        self._normal, self._blur, self._scores = normal, blur, normal.standardised
        self._given = given
        self._singles = self._scores.astype(np.float32)
        weights = tally.dependence.weights
        self._weights = np.ones(self._scores.shape[1]) if weights is None else weights.ravel()
        present = np.isfinite(self._scores).sum(axis=1) >= _FEWEST_DRAWS
        self._sides = {
            j: normal_side(normal.terms[j], self._singles[j])
            for j in np.flatnonzero(present & (blur <= 1)).tolist()
        }

    def with_each_other(self) -> tuple[int, Iterator[Pair]]:
        pairs = np.array(list(combinations(self._sides, 2)), np.int64).reshape(-1, 2)
        chosen = _worst_looking(pairs, self._scores, self._normal)
        laws = zip(chosen.tolist(), self._normal.correlations(chosen, slice(None)), strict=True)
        found = (self._pair(i, j, exact) for (i, j), exact in laws)
        return len(pairs), filter(None, found)

    def with_given(self, found: Conditionals, given: dict[str, Side]) -> tuple[int, Iterator[Pair]]:
        """Of many indicators, the least certain."""
        names = sorted(given, key=lambda name: np.bincount(given[name].codes).max())
        pairs = [
            Pair(
                given[name],
                side,
                partial(ndtr, self._scores[j]),
                Kind.PAIR,
                partial(self._correlations_with, found.given[name], j),
                f"by the law of {side.name} {_given_in_words(self._given)}",
            )
            for name in names[:_PAIRS_A_TERM]
            for j, side in self._sides.items()
        ]
        return len(pairs), iter(pairs)

    def _pair(self, i: int, j: int, exact: Floats) -> Pair | None:
        """The second, less what the first explains of it."""
        left = np.sqrt((1 - exact**2).astype(np.float32))
        if not (least := np.fmin.reduce(left)) > max(np.hypot(self._blur[i], self._blur[j]), 1e-6):
            return None
        scores = self._singles if least > 1e-3 else self._scores
        rest = (scores[j] - exact.astype(scores.dtype) * scores[i]) / left
        side = normal_side(self._sides[j].name, rest)
        correlations = partial(self._correlations, i, j, exact)
        given = _given_in_words(self._given)
        return Pair(self._sides[i], side, partial(ndtr, rest), Kind.PAIR, correlations, given)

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


def _given_in_words(names: list[str]) -> str:
    """Say what the coefficients were conditioned on, naming it where that is brief."""
    if not names:
        return ""
    named = f" ({', '.join(names)})" if len(names) <= _MOST_NAMED else ""
    return f"given the other parameters{named}"


def _whitened(normal: Normal, scores: Sequence[Pivot]) -> tuple[int, Iterator[Pair]]:
    sides = {
        k: pivot_side(p)
        for k, p in enumerate(scores)
        if np.isfinite(p.values).sum() >= _FEWEST_DRAWS
    }
    pairs = np.array(list(combinations(sides, 2)), np.int64).reshape(-1, 2)
    found = (
        Pair(sides[i], sides[j], partial(np.asarray, scores[j].values))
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
