"""The normal law of a regression's coefficients, where each draw has its own model and penalty.

This serves the check of a sampler for selection or for spike-and-slab. Some coefficients have flat
priors, and their columns have been projected out of X and y. The others are the effects b. In one
draw, let X have only the columns of that draw's model, and put A = X'X + penalty I. Then

    b | sigma                     ~ N(shrink A^-1 X'y, shrink sigma^2 A^-1)
    flat coefficients | b, sigma  ~ N(f_y - F_X b, sigma^2 flat_root flat_root')

Here f_y and F_X are the least-squares coefficients of y and of X's columns on the flat columns, and
`flat_fits` is [F_X f_y]. A term is one coefficient, whether flat or an effect.

A g-prior has no penalty, and shrink = g / (1 + g). Spike-and-slab has shrink = 1, and a penalty of
sigma^2 / sigma_b^2, where sigma_b^2 is an effect's prior variance. Draws lie along the last axis of
every array.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from postodds.analytic.numerics.conditional import Normal
from postodds.analytic.numerics.subsets.draw_fits import DrawFits, fit_penalised, fit_plain
from postodds.problem.arrays import Flags, Floats, Ints

# To bound the memory, about this many pairs of terms times draws are held at a time.
_MOST_CELLS = 2**23


@dataclass(frozen=True, eq=False)
class SubsetDraws:
    """A regression, and draws of its coefficients in which each holds a subset of the effects."""

    columns: Floats  # those of X and then y, scaled to length 1
    norms: Floats  # the lengths that they had
    flat_fits: Floats
    flat_root: Floats
    places: Ints  # the rows of `beta` that have the flat coefficients, and then the effects
    beta: Floats
    held: Flags  # (column of X, draw): whether the draw's model has it
    penalty: Floats
    shrink: Floats

    @property
    def rss(self) -> Floats:
        """The RSS of each draw's model, with its penalty, as a share of y's sum of squares."""
        return self._fits.rss

    @property
    def fitted_squares(self) -> Floats:
        """The squared length of X b in each draw."""
        fitted = self._short_columns[:-1].T @ (self._effects * self.norms[:-1, None])
        return np.asarray((fitted**2).sum(axis=0))

    @cached_property
    def deviations(self) -> Floats:
        """The coefficients less their means and whitened, the flat ones first.

        If the draws are right, these are independent N(0, sigma^2). An effect that is out has NaN.
        """
        flat = self.beta[self.places[: self._n_flat]]
        flat_mean = self.flat_fits[:, -1:] - self.flat_fits[:, :-1] @ self._effects
        units = np.abs(self.flat_root).max(axis=1, keepdims=True, initial=0)
        of_flat = np.linalg.solve(self.flat_root / units, (flat - flat_mean) / units)
        of_effects = self._fits.deviations * self.norms[-1] / np.sqrt(self.shrink)
        return np.vstack([of_flat, of_effects])

    def normal(self, terms: Sequence[str], sigma: Floats) -> Normal:
        """Return the law of all the coefficients, given each draw's model and sigma."""
        # The work is done with the flat terms first, and `order` restores the design's order.
        n_flat = self._n_flat
        order = np.argsort(self.places)
        units = np.append(np.ones(n_flat), 1 / self.norms[:-1])[:, None]
        mean = self._fits.fits * units * self.norms[-1] * self.shrink
        mean[:n_flat] += self.flat_fits[:, -1:]

        # Over sigma^2, a covariance has a part that comes through b, and a part given b.
        covariance_given_b = np.zeros((len(order), len(order)))
        covariance_given_b[:n_flat, :n_flat] = self.flat_root @ self.flat_root.T
        variance = self.shrink * self._fits.leverages + covariance_given_b.diagonal()[:, None]
        relative_sd = np.sqrt(variance)

        def correlations(pairs: Ints, draws: slice) -> Iterator[Floats]:
            reordered = order[pairs]
            for (i, j), product in zip(reordered, self._products(reordered, draws), strict=True):
                covariance = self.shrink[draws] * product + covariance_given_b[i, j]
                yield covariance / (relative_sd[i, draws] * relative_sd[j, draws])

        return Normal(
            terms=terms,
            beta=self.beta,
            mean=mean[order],
            sd=(relative_sd * units * sigma)[order],
            scores=self.deviations / sigma,
            whitened=[terms[j] for j in self.places.tolist()],
            correlations=correlations,
        )

    @property
    def _n_flat(self) -> int:
        return len(self.flat_root)

    @cached_property
    def _effects(self) -> Floats:
        return np.where(self.held, self.beta[self.places[self._n_flat :]], 0.0)

    @cached_property
    def _short_columns(self) -> Floats:
        """A row for each of `columns`, with the same inner products, shortened by QR if tall."""
        is_tall = len(self.columns) > len(self.norms)
        columns = np.linalg.qr(self.columns, "r") if is_tall else self.columns
        return np.ascontiguousarray(columns.T)

    @cached_property
    def _fits(self) -> DrawFits:
        """The fits of all draws, with the products of the stored pairs."""
        pairs = np.array(list(self._stored_pairs), np.int64).reshape(-1, 2)
        return self._fit(pairs, slice(None))

    @cached_property
    def _stored_pairs(self) -> dict[tuple[int, int], int]:
        """The row of each pair of terms in `_fits.products`, if they all fit in memory.

        Storing them spares a second pass over the draws.
        """
        n_terms, n_draws = self.beta.shape
        if n_terms >= 64 or n_terms**2 / 2 * n_draws > _MOST_CELLS:
            return {}
        return {pair: row for row, pair in enumerate(combinations(range(n_terms), 2))}

    def _products(self, pairs: Ints, draws: slice) -> Iterator[Floats]:
        """Yield the covariance that each pair gets from b in these draws, over shrink sigma^2."""
        if self._stored_pairs:
            for i, j in np.sort(pairs).tolist():
                yield self._fits.products[self._stored_pairs[i, j], draws]
            return
        n_batches = 1 + len(pairs) * len(self.shrink[draws]) // _MOST_CELLS
        for batch in np.array_split(pairs, n_batches):
            yield from self._fit(batch, draws).products

    def _fit(self, pairs: Ints, draws: slice) -> DrawFits:
        """Fit these draws' models on the scaled columns, and put the draws on the last axis."""
        lengths = self.norms[:-1]
        data = self._short_columns
        loadings = np.ascontiguousarray(-self.flat_fits[:, :-1] / lengths)
        held = np.ascontiguousarray(self.held[:, draws].T)
        b = np.ascontiguousarray(self._effects[:, draws].T * (lengths / self.norms[-1]))
        shrink = np.ascontiguousarray(self.shrink[draws])
        if self.penalty.any():
            penalty = np.ascontiguousarray(self.penalty[draws])
            fitted = fit_penalised(data, lengths, loadings, held, b, penalty, shrink, pairs)
        else:
            fitted = fit_plain(data, loadings, held, b, shrink, pairs)
        return fitted._replace(
            deviations=np.ascontiguousarray(fitted.deviations.T),
            fits=np.ascontiguousarray(fitted.fits.T),
            leverages=np.ascontiguousarray(fitted.leverages.T),
        )
