"""The posterior under a weighted list of models: one model, or a sample from an enumeration."""

import math
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from postodds.analytic._enumeration import triangle_of
from postodds.analytic._g_prior import g_nodes, g_prior_of, integrate_g, weigh_fixed
from postodds.analytic._model_sample import SAMPLED_MODELS, thinned
from postodds.analytic._projection import Projection
from postodds.analytic._t_mixture import TMixture, VarianceMixture
from postodds.problem._arrays import Flags, Floats, Ints
from postodds.problem._compiled import in_blocks, vectorised
from postodds.problem._selection import DEPENDENT, HOFF, LEAST_RSS


class ModelAverage:
    """Given a model and g, any linear function of the coefficients is Student-t."""

    def __init__(
        self, data: Projection, models: Flags, weights: Floats, most: int | None = None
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
        for m in np.flatnonzero((self._k < problem.rows) & ~np.isnan(self._rss)):
            k, rss = int(self._k[m]), float(self._rss[m])
            if problem.g:
                logs[m] = weigh_fixed(self._prior, k, rss)[0]
            else:
                logs[m] = integrate_g(self._prior, k, rss)[0] - problem.rows / 2 * math.log(rss)
        return np.asarray(logs + log_marginal_constant(self._projection))

    def of(self, rows: Floats, noise: Floats | float = 0.0) -> TMixture:
        """`rows @ beta`, plus errors whose variances are `noise` times sigma^2."""
        loadings, shift, own = self._projection.split(rows)
        _, fits, leverages = self._fitted(np.ascontiguousarray(loadings[:, self._used]))
        model, weights, shrink, variance = self._components
        loc = shift[:, None] + self._projection.norms[-1] * shrink * fits[:, model]
        spread = (own + noise)[:, None] + shrink * leverages[:, model]
        return TMixture(weights, loc, np.sqrt(variance * spread), self._problem.dof)

    @property
    def least_squares(self) -> tuple[Floats, Ints]:
        """Each model's residual sum of squares, in the user's units, and its degrees of freedom."""
        return self._rss * self._projection.norms[-1] ** 2, self._problem.rows - self._k

    @property
    def variance(self) -> VarianceMixture:
        _, weights, _, variance = self._components
        return VarianceMixture(weights, variance, self._problem.dof)

    @property
    def is_whole(self) -> bool:
        """Whether thinning has left out no model or node that matters."""
        return self._model_threshold + self._nodes[3] < 1e-7

    @cached_property
    def _components(self) -> tuple[Ints, Floats, Floats, Floats]:
        """Each one's model, weight, g / (1 + g) and scale of sigma^2."""
        problem, (model, weights, left, _) = self._problem, self._nodes
        rss, shrink = self._rss[model], 1 - left
        own = rss / (problem.rows - self._k[model]) if problem.kind == HOFF else 0.0
        variance = self._projection.norms[-1] ** 2 * (left + shrink * rss + own) / problem.dof
        return model, weights, shrink, variance

    @cached_property
    def _nodes(self) -> tuple[Ints, Floats, Floats, float]:
        """Model, weight and 1 / (1 + g), and the threshold to which nodes of g were thinned."""
        models = np.arange(len(self._k))
        if self._problem.g:
            return models, self._weights, np.full(len(models), 1 / (1 + self._problem.g)), 0.0
        nodes = [g_nodes(self._prior, k, rss) for k, rss in zip(self._k, self._rss, strict=True)]
        left, logs = (np.concatenate(each) for each in zip(*nodes, strict=True))
        model = np.repeat(models, [len(each) for each, _ in nodes])
        shares = np.exp(logs - np.array([each.max() for _, each in nodes])[model])
        shares *= (self._weights / np.bincount(model, shares))[model]
        kept, weights, threshold = thinned(shares, 2 * (self._most or SAMPLED_MODELS))
        return model[kept], weights, left[kept], threshold

    def _fitted(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        columns = np.ascontiguousarray(self._columns[:, self._used])
        parts = in_blocks(
            lambda part: fit_each(self._data, columns[part], rows), len(columns), 2048
        )
        rss, fits, leverages = (np.concatenate(each) for each in zip(*parts, strict=True))
        return rss, fits.T, leverages.T


def log_marginal_constant(data: Projection) -> float:
    """What the walk's log weights leave out."""
    problem = data.problem
    if not problem.is_proper:
        return 0.0
    n, length = problem.design.n, data.norms[-1]
    rows = np.log(problem.design.row_weights / np.pi).sum() / 2 - n * np.log(length)
    return float(gammaln((n + 1) / 2) - gammaln(0.5) + rows)


@vectorised
def fit_each(data: Floats, models: Flags, rows: Floats) -> tuple[Floats, Floats, Floats]:
    """RSS (NaN for deficient rank), and each row's fitted value and leverage.

    Modified Gram-Schmidt, with the rows carried along as further entries of each column.
    """
    length, count = data.shape[1], len(rows)
    rss, fits, leverages = (
        np.empty(len(models)),
        np.zeros((len(models), count)),
        np.zeros((len(models), count)),
    )
    basis = np.empty((len(data), length + count))
    for m in range(len(models)):
        k = 0
        for j in range(len(data)):
            is_response = j == len(data) - 1
            if not (is_response or models[m, j]):
                continue
            own = basis[k]
            for i in range(length):
                own[i] = data[j, i]
            for i in range(count):
                own[length + i] = 0.0 if is_response else rows[i, j]
            square = _orthogonalise(basis, k, length)
            if is_response:
                rss[m] = min(max(square, LEAST_RSS), 1.0)
                for i in range(count):
                    fits[m, i] = -own[length + i]
            elif square < DEPENDENT:
                rss[m] = np.nan
                break
            else:
                own /= math.sqrt(square)
                for i in range(count):
                    leverages[m, i] += own[length + i] ** 2
                k += 1
    return rss, fits, leverages


@vectorised
def _orthogonalise(basis: Floats, k: int, length: int) -> float:
    own, product = basis[k], 0.0
    for j in range(k + 1):
        earlier, product = basis[j], 0.0
        for i in range(length):
            product += earlier[i] * own[i]
        if j < k:
            for i in range(len(own)):
                own[i] -= product * earlier[i]
    return product
