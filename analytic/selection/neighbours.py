"""The posterior odds of each term, given g and the rest of a model.

A model is a subset of a regression's terms, whose slopes have a g-prior. A model's neighbour is the
same model with one term flipped: put in if it was out, or the reverse.

    odds(a term is in | the rest) = its prior odds * p(y | with it) / p(y | without it)

A marginal likelihood depends only on the model's number of columns and its RSS, and one QR of the
model gives the RSS of all its neighbours. So these odds are known however many terms there are, and
can check a sampler where the models are too many to enumerate.
"""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from postodds.analytic.selection.projection import SelectionProjection, rows_left
from postodds.problem.arrays import Flags, Floats
from postodds.problem.families.selection import HOFF, LEAST_RSS, RANK_TOLERANCE


class Neighbours:
    """The conditional odds of the terms of one problem. A model is a flag for each free term."""

    def __init__(self, data: SelectionProjection) -> None:
        problem = data.problem
        self._problem = problem
        # These are X and y, shortened by QR if they are tall, which keeps their inner products.
        is_tall = len(data.columns) > len(data.norms)
        self.columns = np.linalg.qr(data.columns, "r") if is_tall else data.columns

        terms = range(len(problem.space.free))
        self._columns_of_term = [np.flatnonzero(problem.owners == term) for term in terms]
        self._widths = np.array([len(columns) for columns in self._columns_of_term])
        self._first_columns = np.array([columns[0] for columns in self._columns_of_term])

        # Each child term needs its parent, as an interaction needs its main effects.
        needs = [(term, parent) for term in terms for parent in problem.space.parents[term]]
        self._children, self._parents = np.array(needs, np.int64).reshape(-1, 2).T

    def log_odds(self, model: Flags, g: float) -> Floats:
        """Return each term's log odds of being in. A model of deficient rank gives NaN."""
        held = self._problem.columns_of(model)
        rss, flipped_rss = self._rss_and_neighbours(model, held)
        flipped_k = held.sum() + np.where(model, -self._widths, self._widths)
        of_model = self._log_marginal(rss, held.sum(), g)
        gain = self._log_marginal(flipped_rss, flipped_k, g) - of_model
        return np.asarray(np.where(model, -gain, gain) + self._log_prior_odds(model))

    def _rss_and_neighbours(self, model: Flags, held: Flags) -> tuple[Floats, Floats]:
        """Return the model's RSS, and each neighbour's, or infinity if its rank falls short."""
        basis, triangle = np.linalg.qr(self.columns[:, :-1][:, held])
        if len(triangle) < held.sum() or (triangle.diagonal() ** 2 < RANK_TOLERANCE / 100).any():
            return np.array(np.nan), np.full(len(model), np.nan)
        rotated = basis.T @ self.columns
        residuals = self.columns - basis @ rotated
        rotated_y = rotated[:, -1]
        residual_y = residuals[:, -1]
        rss = residual_y @ residual_y
        inverse = solve_triangular(triangle, np.eye(len(triangle)))

        # Adding a column removes the part of y's residual that lies along the column's residual.
        squares = np.einsum("ij,ij->j", residuals, residuals)[:-1]
        explained = (residual_y @ residuals[:, :-1]) ** 2 / np.maximum(squares, RANK_TOLERANCE)
        by_column = np.where(squares > RANK_TOLERANCE, rss - explained, np.inf)
        # Dropping one adds the square of its slope, over its diagonal entry of (X'X)^-1.
        by_column[held] = rss + (inverse @ rotated_y) ** 2 / (inverse**2).sum(axis=1)
        by_term = by_column[self._first_columns]

        # A term of several columns needs the same with a subspace in place of one direction.
        place_in_model = np.cumsum(held) - 1
        for term in np.flatnonzero(self._widths > 1):
            columns = self._columns_of_term[term]
            if model[term]:
                lost_basis, _ = np.linalg.qr(inverse[place_in_model[columns]].T)
                by_term[term] = rss + np.sum((rotated_y @ lost_basis) ** 2)
            else:
                new_basis, new_triangle = np.linalg.qr(residuals[:, columns])
                if (new_triangle.diagonal() ** 2 > RANK_TOLERANCE).all():
                    by_term[term] = rss - np.sum((residual_y @ new_basis) ** 2)
                else:
                    by_term[term] = np.inf
        return rss, by_term

    def _log_marginal(self, rss: Floats, k: Any, g: float) -> Floats:
        """Return the log of (1 + g)^(-k/2) SS^(-rows/2), where SS = (1 + g RSS) / (1 + g).

        Hoff's prior adds the model's own estimate of sigma^2 to SS, with one degree of freedom. A
        model that is not allowed gets minus infinity.
        """
        rows = rows_left(self._problem)
        rss = np.maximum(rss, LEAST_RSS)
        ss = (1 + g * rss) / (1 + g)
        if self._problem.kind == HOFF:
            prior_variance = rss / (rows - k)
            twice_log_fit = np.log(prior_variance) - (rows + 1) * np.log(ss + prior_variance)
        else:
            twice_log_fit = -rows * np.log(ss)
        is_excluded = (k >= rows) | np.isinf(rss)
        return np.where(is_excluded, -np.inf, (twice_log_fit - k * np.log1p(g)) / 2)

    def _log_prior_odds(self, model: Flags) -> Floats:
        """Return each term's prior log odds, given the others."""
        space = self._problem.space
        too_large = np.full(max(len(model) - space.max_size, 0), -np.inf)
        log_size_weight = np.append(space.log_size_weight, too_large)
        others_in = model.sum() - model
        odds = space.log_odds + log_size_weight[others_in + 1] - log_size_weight[others_in]
        # A term can't come in while its parent is out, or go out while its child is in.
        odds[self._children[~model[self._parents]]] = -np.inf
        odds[self._parents[model[self._children]]] = np.inf
        return np.asarray(odds)
