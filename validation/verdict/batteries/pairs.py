"""Choosing the pairs of variables that are independent if the draws come from the posterior.

Given the other parameters, such as the variances and the indicators of which terms are in the
model, the coefficients beta are N(m, L L'). Those other parameters are called the *given*
variables. Three transformations of the draws then have a known law:

- A *standardised* coefficient is (beta_j - m_j) / sd_j, with its conditional mean and sd. Each is
  N(0, 1), but they are correlated. They are `normal.standardised`, and z_j in formulas.
- The *whitened* coefficients are the entries of L^-1 (beta - m). They are N(0, 1), and independent.
  They are `normal.scores`.
- A *pivot* is any variable put through its conditional CDF. It is uniform.

So these pairs should be independent:

- a pivot, and any variable that it was conditioned on;
- a standardised coefficient, and what remains of another once the first's part is taken out;
- a standardised coefficient, and any variable that it was conditioned on;
- two whitened coefficients.

`grids.py` tests each pair on a two-way table, for which each variable is *binned*: cut into eighths
at its octiles. Draws lie along the last axis of every array, with the chains end to end. A
standardised or whitened coefficient is NaN in the draws where it is out of the model.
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

# Of the k (k - 1) / 2 pairs among k coefficients, at most k times this many are tested.
_PAIRS_PER_COEFFICIENT = 50
# Each coefficient is paired with at most this many of the given variables.
_MOST_GIVEN = 50
# A coefficient that is in the model in fewer draws than this is in no pair.
_FEWEST_DRAWS = 200
# A message names the variables that were conditioned on, if they are no more than this.
_MOST_NAMED = 3
# Two coefficients with a correlation r are not paired if sqrt(1 - r^2) is this small. Then 1 - r^2
# is at most 1e-12, and double precision leaves it no more than about four digits.
_LEAST_RESIDUAL_SD = 1e-6


class _PairGroup(NamedTuple):
    """The pairs of one kind, made one at a time.

    `n_candidates` is the number of pairs among which the false-alarm rate is divided. Where only
    the pairs that look worst are tested, it counts the others too: the worst of many would
    otherwise fail too often by chance.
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
    """Return the comparisons of the pairs that lie farthest from independence.

    The false-alarm rate `alpha` is divided equally among the pairs. `whitened` are the pivots of
    the whitened coefficients.

    `blur[j]` is a ratio: the distance by which rounding of the stored draws moves standardised
    coefficient j, divided by the largest distance that `pivots.py` accepts. A coefficient whose
    blur is above 1 was stored with too few digits, and is not tested.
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
    """Pair each pivot with each variable that it was conditioned on."""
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
        self._standardised = normal.standardised
        # Single precision is enough to tell between which two octiles a value lies.
        self._standardised_float32 = self._standardised.astype(np.float32)
        weights = blocks.dependence.weights
        self._weights = np.ones(self._standardised.shape[1]) if weights is None else weights.ravel()

        is_often_in = np.isfinite(self._standardised).sum(axis=1) >= _FEWEST_DRAWS
        testable = np.flatnonzero(is_often_in & (blur <= 1)).tolist()
        self._binned = {
            j: bin_normal(normal.terms[j], self._standardised_float32[j]) for j in testable
        }

    def with_each_other(self) -> _PairGroup:
        """Pair coefficients with each other, as `_residual_pair` describes."""
        candidates = _index_pairs(self._binned)
        chosen = _worst_looking(candidates, self._standardised, self._normal)
        correlations = self._normal.correlations(chosen, slice(None))

        def pairs() -> Iterator[Pair]:
            for (i, j), correlation in zip(chosen.tolist(), correlations, strict=True):
                pair = self._residual_pair(i, j, correlation)
                if pair is not None:
                    yield pair

        return _PairGroup(len(candidates), pairs())

    def with_given(self, values: Values, binned: dict[str, Binned]) -> _PairGroup:
        """Pair each coefficient with each variable that it was conditioned on.

        `values` and `binned` hold those variables by name. If they are many, as indicators can be,
        only those that vary most are kept: the ones whose fullest bin has the fewest draws.

        Only the pairs that are kept count as candidates. The choice looks at the given variables
        alone, of which a standardised coefficient should be independent. So, unlike the choice in
        `_worst_looking`, it doesn't favour the pairs that look dependent by chance.
        """
        names = sorted(binned, key=lambda name: np.bincount(binned[name].codes).max())
        pairs = []
        for name in names[:_MOST_GIVEN]:
            for j, coefficient in self._binned.items():
                pair = Pair(
                    first=binned[name],
                    second=coefficient,
                    uniform=partial(ndtr, self._standardised[j]),
                    kind=Kind.PAIR,
                    correlations=partial(self._correlations_with_given, values[name], j),
                    given=f"by the law of {coefficient.name} {self._given_in_words}",
                )
                pairs.append(pair)
        return _PairGroup(len(pairs), iter(pairs))

    def _residual_pair(self, i: int, j: int, correlation: Floats) -> Pair | None:
        """Pair z_i with the residual (z_j - r z_i) / sqrt(1 - r^2), which is N(0, 1) whatever z_i.

        r is `correlation`, their exact correlation in each draw. Return None if the two are so
        correlated that rounding would swamp the residual.
        """
        residual_sd = np.sqrt((1 - correlation**2).astype(np.float32))
        least_sd = np.fmin.reduce(residual_sd)  # This skips NaN.
        # If rounding moves z_i and z_j by e_i and e_j, it moves the residual by up to about
        # hypot(e_i, e_j) / residual_sd, which must be below the accepted distance. A blur is e over
        # that distance, so the condition is residual_sd > hypot(blur_i, blur_j).
        sd_needed = np.hypot(self._blur[i], self._blur[j])
        if not least_sd > max(sd_needed, _LEAST_RESIDUAL_SD):
            return None
        # The subtraction loses digits where the residual is small: at an sd of 1e-3, three of the
        # seven that single precision has.
        z = self._standardised_float32 if least_sd > 1e-3 else self._standardised
        residual = (z[j] - correlation.astype(z.dtype) * z[i]) / residual_sd
        return Pair(
            first=self._binned[i],
            second=bin_normal(self._binned[j].name, residual),
            uniform=partial(ndtr, residual),
            kind=Kind.PAIR,
            correlations=partial(self._correlations, i, j, correlation),
            given=self._given_in_words,
        )

    def _correlations(self, i: int, j: int, exact: Floats) -> tuple[float, float]:
        """Return the sampled correlation of z_i and z_j, and the mean of their `exact` one.

        Both are taken over the draws in which both coefficients are in the model.
        """
        both_in = np.isfinite(self._standardised[i] + self._standardised[j])
        weights = self._weights[both_in]
        covariance = np.cov(self._standardised[[i, j]][:, both_in], aweights=weights)
        sampled = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
        exact_by_draw = np.broadcast_to(exact, both_in.shape)[both_in]
        return sampled, np.average(exact_by_draw, weights=weights)

    def _correlations_with_given(self, given: Floats, j: int) -> tuple[float, float]:
        """Return a coefficient's sampled and exact correlation with a variable that it was given.

        The coefficient should covary with that variable just as its conditional mean does.
        """
        is_in = np.isfinite(self._standardised[j])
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
    """Pair the whitened coefficients that are often enough in the model with each other."""
    binned = {}
    for j, pivot in enumerate(whitened):
        if np.isfinite(pivot.values).sum() >= _FEWEST_DRAWS:
            binned[j] = bin_pivot(pivot)
    candidates = _index_pairs(binned)
    chosen = _worst_looking(candidates, normal.scores, normal=None)
    pairs = (
        Pair(binned[i], binned[j], partial(np.asarray, whitened[j].values))
        for i, j in chosen.tolist()
    )
    return _PairGroup(len(candidates), pairs)


def _index_pairs(indices: Iterable[int]) -> Ints:
    """Return every pair of the indices, as an array of two columns even if it is empty."""
    return np.array(list(combinations(indices, 2)), np.int64).reshape(-1, 2)


def _worst_looking(pairs: Ints, coefficients: Floats, normal: Normal | None) -> Ints:
    """Return all the pairs if they are few, and otherwise those whose correlation looks most wrong.

    `coefficients` is (coefficient, draw). They are either standardised, with the exact correlations
    of `normal`, or whitened, with no `normal` and exact correlations of 0. A pair's error is its
    mean product less its exact correlation. It is ranked by that error times the square root of the
    number of draws in which both are in the model.
    """
    most = _PAIRS_PER_COEFFICIENT * len(np.unique(pairs))
    if len(pairs) <= most:
        return pairs

    first, second = pairs.T
    zero_where_out = np.nan_to_num(coefficients)
    is_in = np.isfinite(coefficients).astype(float)
    n_both_in = (is_in @ is_in.T)[first, second]
    errors = (zero_where_out @ zero_where_out.T)[first, second] / np.maximum(n_both_in, 1)
    if normal is not None:
        # The exact correlation may change from draw to draw, and is averaged over about 100 draws.
        some_draws = slice(None, None, 1 + coefficients.shape[1] // 100)
        exact = np.array(list(normal.correlations(pairs, some_draws)))
        errors -= np.nansum(exact, axis=1) / np.maximum(np.isfinite(exact).sum(axis=1), 1)
    scaled_errors = np.abs(errors) * np.sqrt(n_both_in)
    return pairs[np.argsort(-scaled_errors)[:most]]
