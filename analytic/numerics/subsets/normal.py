"""The normal law of the coefficients, where each draw has its own model and penalty."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from postodds.analytic.numerics.conditional import Normal
from postodds.problem.arrays import Flags, Floats, Ints
from postodds.problem.runtime.compiled import inlined, vectorised

_MOST_CELLS = 2**23


@dataclass(frozen=True, eq=False)
class Subsets:
    """A regression on columns beyond some flat ones, and draws of its coefficients.

    `columns` has those of X and then y, of length 1; `norms` were their lengths. In a draw, X has
    the columns that are `held`, and the effects have the mean `shrink` times their ridge estimate
    under `penalty`. Given the effects b, the flat coefficients are
    N(fits @ (-b, 1), sigma^2 root root'). `places` are the flat terms' and then the others'.
    """

    columns: Floats
    norms: Floats
    fits: Floats
    root: Floats
    places: Ints
    beta: Floats
    held: Flags
    penalty: Floats
    shrink: Floats

    @property
    def rss(self) -> Floats:
        """Of the estimate, with its penalty, as a share of y's square."""
        return self._fitted[0]

    @property
    def fitted_squares(self) -> Floats:
        """Of X b."""
        fitted = self._triangle[:-1].T @ (self._effects * self.norms[:-1, None])
        return np.asarray((fitted**2).sum(axis=0))

    @cached_property
    def deviations(self) -> Floats:
        """L^-1 (beta - mean), times sigma."""
        flat = self.beta[self.places[: len(self.root)]]
        expected = self.fits[:, -1:] - self.fits[:, :-1] @ self._effects
        lengths = np.abs(self.root).max(axis=1, keepdims=True, initial=0)
        own = np.linalg.solve(self.root / lengths, (flat - expected) / lengths)
        return np.vstack([own, self._fitted[1] * self.norms[-1] / np.sqrt(self.shrink)])

    def normal(self, terms: Sequence[str], sigma: Floats) -> Normal:
        _, _, fits, leverages, _ = self._fitted
        flat, order = len(self.root), np.argsort(self.places)
        units = np.append(np.ones(flat), 1 / self.norms[:-1])[:, None]
        own = np.zeros((len(order),) * 2)
        own[:flat, :flat] = self.root @ self.root.T
        mean = fits * units * self.norms[-1] * self.shrink
        mean[:flat] += self.fits[:, -1:]
        spread = np.sqrt(self.shrink * leverages + own.diagonal()[:, None])

        def correlations(pairs: Ints, draws: slice) -> Iterator[Floats]:
            for (i, j), shared in zip(
                order[pairs], self._products(order[pairs], draws), strict=True
            ):
                covariance = self.shrink[draws] * shared + own[i, j]
                yield covariance / (spread[i, draws] * spread[j, draws])

        sd, scores = (spread * units * sigma)[order], self.deviations / sigma
        names = [terms[j] for j in self.places.tolist()]
        return Normal(terms, self.beta, mean[order], sd, scores, names, correlations)

    @cached_property
    def _effects(self) -> Floats:
        return np.where(self.held, self.beta[self.places[len(self.root) :]], 0.0)

    @cached_property
    def _fitted(self) -> list[Floats]:
        return self._fit(np.array(list(self._first_pairs), np.int64).reshape(-1, 2), slice(None))

    @cached_property
    def _first_pairs(self) -> dict[tuple[int, int], int]:
        """All pairs, where they fit in memory, which spares them a second pass."""
        terms, draws = self.beta.shape
        fit = terms < 64 and terms**2 / 2 * draws <= _MOST_CELLS
        return {pair: k for k, pair in enumerate(combinations(range(terms * fit), 2))}

    def _products(self, pairs: Ints, draws: slice) -> Iterator[Floats]:
        if self._first_pairs:
            places = (self._first_pairs[i, j] for i, j in np.sort(pairs).tolist())
            yield from (self._fitted[4][k, draws] for k in places)
            return
        for part in np.array_split(pairs, 1 + len(pairs) * len(self.shrink[draws]) // _MOST_CELLS):
            yield from self._fit(part, draws)[4]

    @cached_property
    def _triangle(self) -> Floats:
        is_tall = len(self.columns) > len(self.norms)
        return np.ascontiguousarray(
            (np.linalg.qr(self.columns, "r") if is_tall else self.columns).T
        )

    def _fit(self, pairs: Ints, draws: slice) -> list[Floats]:
        lengths = self.norms[:-1]
        scaled = self._effects[:, draws].T * (lengths / self.norms[-1])
        inputs: list[Any] = [self.held[:, draws].T, scaled, self.penalty[draws], self.shrink[draws]]
        loadings = np.ascontiguousarray(-self.fits[:, :-1] / lengths)
        held, scaled, penalty, shrink = (np.ascontiguousarray(each) for each in inputs)
        found = _fit_draws(self._triangle, lengths, loadings, held, scaled, penalty, shrink, pairs)
        return [*(np.ascontiguousarray(each.T) for each in found[:4]), found[4]]


@vectorised
def _fit_draws(
    data: Floats,
    lengths: Floats,
    loadings: Floats,
    held: Flags,
    b: Floats,
    penalty: Floats,
    shrink: Floats,
    pairs: Ints,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """For each draw: the RSS, R (b - mean), each term's fit and leverage, and the pairs' products.

    R is from modified Gram-Schmidt on the held columns, with the penalty's rows below them.
    """
    (draws, m), flat, rows = held.shape, len(loadings), data.shape[1]
    rss, deviations = np.empty(draws), np.full((draws, m), np.nan)
    fits, leverages = np.full((draws, flat + m), np.nan), np.full((draws, flat + m), np.nan)
    products, most = np.full((len(pairs), draws), np.nan), 0
    for d in range(draws):
        most = max(most, int(held[d].sum()))
    work, r = np.empty((most + 1, rows + most)), np.empty((most, most + 1))
    roots, used = np.empty((flat + m, most)), np.empty(most + 1, np.int64)
    for d in range(draws):
        k = 0
        for j in range(m):
            if held[d, j]:
                used[k], k = j, k + 1
        used[k], width = m, rows + k
        for a in range(k + 1):
            for i in range(width):
                work[a, i] = data[used[a], i] if i < rows else 0.0
            if a < k:
                work[a, rows + a] = math.sqrt(penalty[d]) / lengths[used[a]]
        for a in range(k):
            r[a, a] = math.sqrt(_dot(work, a, a, width))
            for c in range(a + 1, k + 1):
                r[a, c] = _dot(work, a, c, width) / r[a, a]
                step = r[a, c] / r[a, a]
                for i in range(width):
                    work[c, i] -= step * work[a, i]
        rss[d] = _dot(work, k, k, width)

        for a in range(k):
            total, term = -shrink[d] * r[a, k], flat + used[a]
            for c in range(k):  # Row a of the inverse of R.
                left = 1.0 if c == a else 0.0
                for e in range(a, c):
                    left -= roots[term, e] * r[e, c]
                roots[term, c] = left / r[c, c]
                total += r[a, c] * b[d, used[c]] if c >= a else 0.0
            deviations[d, used[a]] = total
        for term in range(flat + m):
            if term < flat:
                for c in range(k):
                    roots[term, c] = 0.0
                    for a in range(c + 1):
                        roots[term, c] += loadings[term, used[a]] * roots[flat + used[a], c]
            elif not held[d, term - flat]:
                continue
            fits[d, term], leverages[d, term] = 0.0, _dot(roots, term, term, k)
            for c in range(k):
                fits[d, term] += roots[term, c] * r[c, k]
        for pair in range(len(pairs)):
            i, j = pairs[pair, 0], pairs[pair, 1]
            if not math.isnan(fits[d, i] + fits[d, j]):
                products[pair, d] = _dot(roots, i, j, k)
    return rss, deviations, fits, leverages, products


@inlined
def _dot(rows: Floats, first: int, second: int, length: int) -> float:
    total = 0.0
    for i in range(length):
        total += rows[first, i] * rows[second, i]
    return total
