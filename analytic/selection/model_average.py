"""The posterior under a weighted list of models: one model, or a sample from an enumeration."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from postodds.analytic.numerics.subsets.fits import fit_each
from postodds.analytic.numerics.subsets.likelihood import g_nodes, weigh_fixed
from postodds.analytic.numerics.subsets.model_sample import SAMPLED_MODELS, thinned
from postodds.analytic.numerics.t_mixture import TMixtures, VarianceMixture
from postodds.analytic.selection.projection import (
    SelectionProjection,
    g_prior_of,
    posterior_dof,
    rows_left,
    triangle_of,
)
from postodds.problem.arrays import Flags, Floats, Ints
from postodds.problem.families.selection import HOFF


class ModelAverage:
    """Given a model and g, any linear function of the coefficients is Student-t."""

    def __init__(
        self, data: SelectionProjection, models: Flags, weights: Floats, most: int | None = None
    ) -> None:
        self._projection, problem = data, data.problem
        self._problem, self._prior, self._most = problem, g_prior_of(problem), most
        kept, self._weights, self._model_threshold = thinned(weights, most)
        self._columns = problem.columns_of(models[kept])
        # Only the columns in use are factored, since a wide problem has too many for all.
        self._used = np.flatnonzero(self._columns.any(axis=0))
        self._data = np.ascontiguousarray(triangle_of(data, self._used).T)
        self._k = self._columns.sum(axis=1)
        self._rss = self._fitted(np.empty((0, len(self._used))))[0]

    def log_marginals(self) -> Floats:
        """Relative to the model with no columns, or absolute under Hoff's proper prior.

        A model of deficient rank, or with no residual degree of freedom, gets minus infinity.
        """
        problem, logs = self._problem, np.full(len(self._k), -np.inf)
        allowed = (self._k < rows_left(problem)) & ~np.isnan(self._rss)
        if problem.g:
            logs[allowed] = weigh_fixed(self._prior, self._k[allowed], self._rss[allowed])[0]
        else:
            for alike, (_, _, own) in self._by_size(allowed):
                logs[alike] = own - rows_left(problem) / 2 * np.log(self._rss[alike])
        return np.asarray(logs + log_marginal_constant(self._projection))

    def of(self, rows: Floats, noise: Floats | float = 0.0) -> TMixtures:
        """`rows @ beta`, plus errors whose variances are `noise` times sigma^2."""
        loadings, shift, own = self._projection.split(rows)
        _, fits, leverages = self._fitted(np.ascontiguousarray(loadings[:, self._used]))
        model, weights, shrink, variance = self._components
        loc = shift[:, None] + self._projection.norms[-1] * shrink * fits[:, model]
        spread = (own + noise)[:, None] + shrink * leverages[:, model]
        return TMixtures(weights, loc, np.sqrt(variance * spread), posterior_dof(self._problem))

    @property
    def least_squares(self) -> tuple[Floats, Ints]:
        """Each model's residual sum of squares, in the user's units, and its degrees of freedom."""
        return self._rss * self._projection.norms[-1] ** 2, rows_left(self._problem) - self._k

    @property
    def variance(self) -> VarianceMixture:
        _, weights, _, variance = self._components
        return VarianceMixture(weights, variance, posterior_dof(self._problem))

    @property
    def threshold(self) -> float:
        """The weight below which models and nodes were thinned."""
        return self._model_threshold + self._nodes[3]

    @cached_property
    def _components(self) -> tuple[Ints, Floats, Floats, Floats]:
        """Each one's model, weight, g / (1 + g) and scale of sigma^2."""
        problem, (model, weights, left, _) = self._problem, self._nodes
        rss, shrink = self._rss[model], 1 - left
        own = rss / (rows_left(problem) - self._k[model]) if problem.kind == HOFF else 0.0
        variance = (
            self._projection.norms[-1] ** 2 * (left + shrink * rss + own) / posterior_dof(problem)
        )
        return model, weights, shrink, variance

    @cached_property
    def _nodes(self) -> tuple[Ints, Floats, Floats, float]:
        """Model, weight and 1 / (1 + g), and the threshold to which nodes of g were thinned."""
        models = np.arange(len(self._k))
        if self._problem.g:
            return models, self._weights, np.full(len(models), 1 / (1 + self._problem.g)), 0.0
        parts = [
            (alike.repeat(len(own)), np.tile(own, len(alike)), shares.ravel())
            for alike, (own, shares, _) in self._by_size(models >= 0)
        ]
        model, left, shares = (np.concatenate(each) for each in zip(*parts, strict=True))
        shares *= self._weights[model]
        kept, weights, threshold = thinned(shares, 2 * (self._most or SAMPLED_MODELS))
        return model[kept], weights, left[kept], threshold

    def _by_size(self, among: Flags) -> Iterator[tuple[Ints, tuple[Floats, Floats, Floats]]]:
        """Models with one number of columns, and their nodes of g."""
        for k in np.unique(self._k[among]).tolist():
            alike = np.flatnonzero(among & (self._k == k))
            yield alike, g_nodes(self._prior, k, self._rss[alike])

    def _fitted(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        rss, fits, leverages = fit_each(self._data, self._columns[:, self._used], rows)
        return rss, fits.T, leverages.T


def log_marginal_constant(data: SelectionProjection) -> float:
    """What the walk's log weights leave out."""
    problem = data.problem
    if not problem.is_proper:
        return 0.0
    n, length = problem.design.n, data.norms[-1]
    rows = np.log(problem.design.row_weights / np.pi).sum() / 2 - n * np.log(length)
    return float(gammaln((n + 1) / 2) - gammaln(0.5) + rows)
