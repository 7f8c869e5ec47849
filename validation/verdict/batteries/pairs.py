"""Choosing the pairs of variables that should be independent in right draws.

Given the other parameters, such as the variances and indicators, the coefficients are N(m, L L').
A coefficient is *standardised* by its own conditional mean and sd. The entries of L^-1 (beta - m)
are the *whitened* coefficients. A *pivot* is a variable put through its conditional CDF. These
pairs should then be independent:

- a pivot, and any variable that it was conditioned on;
- a standardised coefficient, and what remains of another once the first's part is taken out;
- a standardised coefficient, and any variable that it was conditioned on;
- two whitened coefficients.

`grids.py` tests each pair. Draws lie along the last axis of every array, with the chains end to
end, and a coefficient's scores are NaN in the draws where it is out of the model.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from postodds.analytic.numerics.conditional import Conditionals, Normal, Pivot, Values
from postodds.problem.arrays import Floats, Ints
from postodds.validation.verdict.batteries.grids import (
    Binned,
    Pair,
    bin_given,
    bin_normal,
    bin_pivot,
    compare_grids,
)
from postodds.validation.verdict.batteries.shares import DrawBlocks
from postodds.validation.verdict.rows import Comparison, Kind

# Where pairs are more than this for each coefficient, those that look worst are tested.
_PAIRS_A_TERM = 50
# A coefficient that is in the model in fewer draws than this is in no pair.
_FEWEST_DRAWS = 200
# A message names the variables that were conditioned on, if they are no more than this.
_MOST_NAMED = 3


class _PairGroup(NamedTuple):
    """The pairs of one kind, made one at a time.

    `n_candidates` also counts the pairs that were passed over. They share the false-alarm rate
    too, since the draws had a say in which were chosen.
    """

    n_candidates: int
    pairs: Iterator[Pair]


def compare_pairs(
    blocks: DrawBlocks,
    conditionals: Conditionals,
    whitened: Sequence[Pivot],
    blur: Floats,
    alpha: float,
) -> list[Comparison]:
    """Return rows for the pairs that lie farthest from independence. All pairs share `alpha`.

    `whitened` are the pivots of the whitened coefficients. `blur` is how far rounding moves each
    standardised coefficient, over the most allowed, so it is above 1 where digits are too few.
    """
    given = {}
    for name, values in conditionals.given.items():
        binned = bin_given(name, values)
        if np.ptp(binned.codes):  # A constant can show no dependence.
            given[name] = binned

    groups = [_pivots_with_given(conditionals.pivots, given)]
    if conditionals.normal is not None:
        coefficients = _Coefficients(blocks, conditionals.normal, blur, list(given))
        groups.append(coefficients.with_each_other())
        groups.append(coefficients.with_given(conditionals.given, given))
        groups.append(_whitened_with_each_other(conditionals.normal, whitened))
    n_candidates = max(sum(group.n_candidates for group in groups), 1)
    return compare_grids(blocks, [group.pairs for group in groups], alpha / n_candidates)


def _pivots_with_given(pivots: Sequence[Pivot], given: dict[str, Binned]) -> _PairGroup:
    pairs = []
    for pivot in pivots:
        for name in pivot.given:
            if name in given:
                pairs.append(Pair(given[name], bin_pivot(pivot), partial(np.asarray, pivot.values)))
    return _PairGroup(len(pairs), iter(pairs))


class _Coefficients:
    """The standardised coefficients that can be tested, and the pairs that they are in."""

    def __init__(
        self, blocks: DrawBlocks, normal: Normal, blur: Floats, given_names: list[str]
    ) -> None:
        self._normal = normal
        self._blur = blur
        self._given_in_words = _given_in_words(given_names)
        self._scores = normal.standardised
        # Single precision is enough to find a score's eighth.
        self._single_scores = self._scores.astype(np.float32)
        weights = blocks.dependence.weights
        self._weights = np.ones(self._scores.shape[1]) if weights is None else weights.ravel()

        is_often_in = np.isfinite(self._scores).sum(axis=1) >= _FEWEST_DRAWS
        testable = np.flatnonzero(is_often_in & (blur <= 1)).tolist()
        self._binned = {j: bin_normal(normal.terms[j], self._single_scores[j]) for j in testable}

    def with_each_other(self) -> _PairGroup:
        candidates = _index_pairs(self._binned)
        chosen = _worst_looking(candidates, self._scores, self._normal)
        correlations = self._normal.correlations(chosen, slice(None))

        def pairs() -> Iterator[Pair]:
            for (i, j), correlation in zip(chosen.tolist(), correlations, strict=True):
                pair = self._residual_pair(i, j, correlation)
                if pair is not None:
                    yield pair

        return _PairGroup(len(candidates), pairs())

    def with_given(self, values: Values, binned: dict[str, Binned]) -> _PairGroup:
        """Pair each coefficient with each variable that it was conditioned on.

        Of many indicators only the least certain are taken: those whose fullest bin is smallest.
        """
        names = sorted(binned, key=lambda name: np.bincount(binned[name].codes).max())
        pairs = []
        for name in names[:_PAIRS_A_TERM]:
            for j, coefficient in self._binned.items():
                pair = Pair(
                    first=binned[name],
                    second=coefficient,
                    uniform=partial(ndtr, self._scores[j]),
                    kind=Kind.PAIR,
                    correlations=partial(self._correlations_with_given, values[name], j),
                    given=f"by the law of {coefficient.name} {self._given_in_words}",
                )
                pairs.append(pair)
        return _PairGroup(len(pairs), iter(pairs))

    def _residual_pair(self, i: int, j: int, correlation: Floats) -> Pair | None:
        """Pair coefficient i with (z_j - r z_i) / sqrt(1 - r^2), for their exact correlation r.

        Return None if the two are so correlated that rounding would swamp that residual.
        """
        residual_sd = np.sqrt((1 - correlation**2).astype(np.float32))
        least_sd = np.fmin.reduce(residual_sd)  # This skips NaN.
        if not least_sd > max(np.hypot(self._blur[i], self._blur[j]), 1e-6):
            return None
        # The subtraction loses digits where the residual is small.
        scores = self._single_scores if least_sd > 1e-3 else self._scores
        residual = (scores[j] - correlation.astype(scores.dtype) * scores[i]) / residual_sd
        return Pair(
            first=self._binned[i],
            second=bin_normal(self._binned[j].name, residual),
            uniform=partial(ndtr, residual),
            kind=Kind.PAIR,
            correlations=partial(self._correlations, i, j, correlation),
            given=self._given_in_words,
        )

    def _correlations(self, i: int, j: int, exact: Floats) -> tuple[float, float]:
        """Return two coefficients' sampled and mean exact correlation, where both are in."""
        both_in = np.isfinite(self._scores[i] + self._scores[j])
        weights = self._weights[both_in]
        covariance = np.cov(self._scores[[i, j]][:, both_in], aweights=weights)
        sampled = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
        exact_by_draw = np.broadcast_to(exact, both_in.shape)[both_in]
        return sampled, np.average(exact_by_draw, weights=weights)

    def _correlations_with_given(self, given: Floats, j: int) -> tuple[float, float]:
        """Return a coefficient's sampled and exact correlation with a variable that it was given.

        The coefficient should covary with that variable just as its conditional mean does.
        """
        is_in = np.isfinite(self._scores[j])
        series = np.array([given, self._normal.beta[j], self._normal.mean[j]])[:, is_in]
        covariance = np.cov(series, aweights=self._weights[is_in])
        sampled, exact = covariance[0, 1:] / np.sqrt(covariance[0, 0] * covariance[1, 1])
        return sampled, exact


def _given_in_words(names: list[str]) -> str:
    """Say what the coefficients were conditioned on, naming it where that is brief."""
    if not names:
        return ""
    named = f" ({', '.join(names)})" if len(names) <= _MOST_NAMED else ""
    return f"given the other parameters{named}"


def _whitened_with_each_other(normal: Normal, whitened: Sequence[Pivot]) -> _PairGroup:
    binned = {}
    for j, pivot in enumerate(whitened):
        if np.isfinite(pivot.values).sum() >= _FEWEST_DRAWS:
            binned[j] = bin_pivot(pivot)
    candidates = _index_pairs(binned)
    chosen = _worst_looking(candidates, normal.scores, None)
    pairs = (
        Pair(binned[i], binned[j], partial(np.asarray, whitened[j].values))
        for i, j in chosen.tolist()
    )
    return _PairGroup(len(candidates), pairs)


def _index_pairs(indices: Iterable[int]) -> Ints:
    """Return every pair of the indices, as an array of two columns even if it is empty."""
    return np.array(list(combinations(indices, 2)), np.int64).reshape(-1, 2)


def _worst_looking(pairs: Ints, scores: Floats, normal: Normal | None) -> Ints:
    """Return all the pairs if they are few, and otherwise those whose correlation looks most wrong.

    `scores` is (coefficient, draw). The exact correlations are those of `normal`, or 0 without it.
    """
    most = _PAIRS_A_TERM * len(np.unique(pairs))
    if len(pairs) <= most:
        return pairs

    first, second = pairs.T
    zero_where_out = np.nan_to_num(scores)
    is_in = np.isfinite(scores).astype(float)
    n_both_in = (is_in @ is_in.T)[first, second]
    errors = (zero_where_out @ zero_where_out.T)[first, second] / np.maximum(n_both_in, 1)
    if normal is not None:
        # The exact correlation may change from draw to draw, and is averaged over about 100.
        some_draws = slice(None, None, 1 + scores.shape[1] // 100)
        exact = np.array(list(normal.correlations(pairs, some_draws)))
        errors -= np.nansum(exact, axis=1) / np.maximum(np.isfinite(exact).sum(axis=1), 1)
    z = np.abs(errors) * np.sqrt(n_both_in)
    return pairs[np.argsort(-z)[:most]]
