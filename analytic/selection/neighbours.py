"""The odds of each term, given the rest of a model: known at any width."""

from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from postodds.analytic.selection.projection import SelectionProjection, rows_left
from postodds.problem.arrays import Flags, Floats
from postodds.problem.families.selection import DEPENDENT, HOFF, LEAST_RSS


class Neighbours:
    def __init__(self, data: SelectionProjection) -> None:
        self._problem, columns = data.problem, data.columns
        self.columns = np.linalg.qr(columns, "r") if len(columns) > len(data.norms) else columns
        owners, space = data.problem.owners, data.problem.space
        self._owned = [np.flatnonzero(owners == t) for t in range(len(space.free))]
        self._widths = np.array([len(each) for each in self._owned])
        self._firsts = np.array([each[0] for each in self._owned])
        needs = [(t, parent) for t, parents in enumerate(space.parents) for parent in parents]
        self._children, self._parents = np.array(needs, np.int64).reshape(-1, 2).T

    def log_odds(self, model: Flags, g: float) -> Floats:
        """Of each term's being in, given the others and g. NaN for a model of deficient rank."""
        held = self._problem.columns_of(model)
        rss, changed = self._changed_rss(model, held)
        k = held.sum() + np.where(model, -self._widths, self._widths)
        gain = self._log_marginal(changed, k, g) - self._log_marginal(rss, held.sum(), g)
        return np.asarray(np.where(model, -gain, gain) + self._log_prior_odds(model))

    def _changed_rss(self, model: Flags, held: Flags) -> tuple[Floats, Floats]:
        """The model's RSS, and that with each term flipped: infinite where the rank falls short."""
        basis, triangle = np.linalg.qr(self.columns[:, :-1][:, held])
        if len(triangle) < held.sum() or (triangle.diagonal() ** 2 < DEPENDENT / 100).any():
            return np.array(np.nan), np.full(len(model), np.nan)
        along = basis.T @ self.columns
        left = self.columns - basis @ along
        y, squares = left[:, -1], np.einsum("ij,ij->j", left, left)[:-1]
        rss, inverse = y @ y, solve_triangular(triangle, np.eye(len(triangle)))
        gains = (y @ left[:, :-1]) ** 2 / np.maximum(squares, DEPENDENT)
        by_column = np.where(squares > DEPENDENT, rss - gains, np.inf)
        by_column[held] = rss + (inverse @ along[:, -1]) ** 2 / (inverse**2).sum(axis=1)
        changed, place = by_column[self._firsts], np.cumsum(held) - 1
        for t in np.flatnonzero(self._widths > 1):
            own = self._owned[t]
            if model[t]:
                changed[t] = rss + np.sum(
                    (along[:, -1] @ np.linalg.qr(inverse[place[own]].T)[0]) ** 2
                )
            else:
                new, factor = np.linalg.qr(left[:, own])
                is_full = (factor.diagonal() ** 2 > DEPENDENT).all()
                changed[t] = rss - np.sum((y @ new) ** 2) if is_full else np.inf
        return rss, changed

    def _log_marginal(self, rss: Floats, k: Any, g: float) -> Floats:
        rows, rss = rows_left(self._problem), np.maximum(rss, LEAST_RSS)
        squares = (1 + g * rss) / (1 + g)
        fit = -rows * np.log(squares)
        if self._problem.kind == HOFF:
            own = rss / (rows - k)
            fit = np.log(own) - (rows + 1) * np.log(squares + own)
        return np.where((k >= rows) | np.isinf(rss), -np.inf, (fit - k * np.log1p(g)) / 2)

    def _log_prior_odds(self, model: Flags) -> Floats:
        space = self._problem.space
        weights = np.append(space.log_size_weight, [-np.inf] * (len(model) - space.max_size))
        others = model.sum() - model
        odds = space.log_odds + weights[others + 1] - weights[others]
        odds[self._children[~model[self._parents]]] = -np.inf
        odds[self._parents[model[self._children]]] = np.inf
        return np.asarray(odds)
