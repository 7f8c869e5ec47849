"""The conditional laws of ridge and spike-and-slab: of the effects, the variances and pi."""

from functools import cached_property

import numpy as np
from scipy.special import betainc, expit, logit, ndtr

from postodds.analytic.numerics.conditional import (
    Conditionals,
    Normal,
    Pivot,
    Values,
    defined,
    inclusion_pivot,
    rotated_normal,
    variance_pivot,
)
from postodds.analytic.numerics.subsets.normal import Subsets
from postodds.analytic.shrinkage.projection import ShrinkageProjection
from postodds.problem.arrays import Floats, column_norms

_SIZE = "the model's size"


class ShrinkageConditionals:
    """Draws have beta, and under spike-and-slab `included`."""

    def __init__(self, data: ShrinkageProjection) -> None:
        self._data, self._problem, self._hyper = data, data.problem, data.problem.hyper

    def joint(self, values: Values, rng: np.random.Generator) -> Conditionals:
        """With the effects' joint law given the model, which needs a factor of X."""
        problem, beta = self._problem, values["beta"]
        residuals = self._triangle[:, -1:] - self._triangle[:, :-1] @ beta[problem.shrunk]
        pivots, sigma, sigma_b, given = self._scalars(values, residuals, rng)
        if self._hyper.is_ridge:
            return Conditionals(pivots, self._ridge(beta, sigma, sigma_b), given)
        norms, held = column_norms(self._triangle), values["included"] > 0
        places, penalty = np.append(problem.flat, problem.shrunk), (sigma / sigma_b) ** 2
        parts = (self._triangle / norms, norms, *self._data.flat_given_effects, places)
        subsets = Subsets(*parts, beta, held, penalty, np.ones(len(sigma)))
        for name, each in zip(problem.effects.names, values["included"], strict=True):
            given[f"{name}'s inclusion"] = each
        return Conditionals(pivots, subsets.normal(problem.terms, sigma), given)

    def pooled(self, values: Values, rng: np.random.Generator) -> Conditionals:
        """With each effect's law given all else, which needs two passes over X at any width."""
        data, h, b = self._data, self._hyper, values["beta"][self._problem.shrunk]
        fitted = sum(b[part].T @ block for part, block in data.blocks())
        residuals = data.y[:, None] - data.residuals(np.asarray(fitted)).T
        pivots, sigma, sigma_b, given = self._scalars(values, residuals, rng)
        products = np.concatenate([block @ residuals for _, block in data.blocks()])
        squares, penalty = data.squares[:, None], (sigma / sigma_b) ** 2
        root = np.sqrt(squares + penalty)
        score = (products + squares * b) / (root * sigma)
        # Away from zero is positive, so that too much or too little shrinkage doesn't cancel.
        held, outward = b != 0, np.full(b.shape, np.nan)
        outward[held] = ndtr((b * root / sigma - score)[held] * np.sign(score[held]))
        found = [Pivot("each effect given all else", outward)]
        if not h.is_ridge:
            odds = logit(given.get("pi", h.pi)) + np.log(np.sqrt(penalty) / root) + score**2 / 2
            name = "each indicator given all else"
            found.append(Pivot(name, inclusion_pivot(held, expit(odds), rng)))
        if len(self._problem.flat):
            name = "the flat coefficients given the effects"
            found.append(Pivot(name, ndtr(self._flat_deviations(values["beta"]) / sigma)))
        return Conditionals([*found, *(pivot._replace(given=()) for pivot in pivots)])

    def _scalars(
        self, values: Values, residuals: Floats, rng: np.random.Generator
    ) -> tuple[list[Pivot], Floats, Floats, dict[str, Floats]]:
        """The pivots, the draws of sigma and sigma_b, and those of all that is learned, by name."""
        h, b = self._hyper, values["beta"][self._problem.shrunk]
        m, ones = len(b), np.ones(b.shape[1])
        size = m * ones if h.is_ridge else values["included"].sum(axis=0)
        sigma, sigma_b, pivots = h.s**0.5 * ones, h.s_b**0.5 * ones, dict[str, Floats | None]()
        given = {} if h.is_ridge else {_SIZE: size}
        if h.v:
            flat = self._flat_deviations(values["beta"])
            squares = h.v * h.s + (residuals**2).sum(axis=0) + (flat**2).sum(axis=0)
            dof = h.v + self._problem.design.n
            sigma, pivots["sigma"] = variance_pivot(values.get("sigma"), squares, dof, rng)
            given["sigma"] = sigma
        if h.v_b:
            squares = h.v_b * h.s_b + (b**2).sum(axis=0)
            sigma_b, pivots["sigma_b"] = variance_pivot(
                values.get("sigma_b"), squares, h.v_b + size, rng
            )
            given["sigma_b"] = sigma_b
        if h.a:
            shapes, pi = (h.a + size, h.b + m - size), values.get("pi")
            given["pi"] = rng.beta(*shapes) if pi is None else pi
            pivots["pi"] = None if pi is None else betainc(*shapes, np.clip(pi, 0, 1))
        named = (
            (f"{name} given all else", each, tuple(other for other in given if other != name))
            for name, each in pivots.items()
        )
        return defined(*named), sigma, sigma_b, given

    def _flat_deviations(self, beta: Floats) -> Floats:
        """Given the effects they are independent normals, with sd sigma."""
        problem, (fits, root) = self._problem, self._data.flat_given_effects
        gaps = beta[problem.flat] - fits[:, -1:] + fits[:, :-1] @ beta[problem.shrunk]
        lengths = column_norms(root.T)[:, None]
        return np.linalg.solve(root / lengths, gaps / lengths)

    def _ridge(self, beta: Floats, sigma: Floats, sigma_b: Floats) -> Normal:
        problem, (fits, root) = self._problem, self._data.flat_given_effects
        m, flat = len(problem.shrunk), len(root)
        left, d, right = np.linalg.svd(self._triangle[:m, :m])
        basis = np.zeros((m + flat, m + flat))
        basis[problem.shrunk, :m] = right.T
        basis[problem.flat] = np.hstack([-fits[:, :-1] @ right.T, root])
        precision = d[:, None] ** 2 + (sigma / sigma_b) ** 2
        mean = basis[:, :m] @ ((d * (self._triangle[:m, m] @ left))[:, None] / precision)
        mean[problem.flat] += fits[:, -1:]
        scales = sigma * np.vstack([precision**-0.5, np.ones((flat, len(sigma)))])
        return rotated_normal(problem.terms, beta, basis, mean, scales)

    @cached_property
    def _triangle(self) -> Floats:
        """R of X and then y, beyond the flat columns, made square."""
        columns = np.vstack([self._data.dense(), self._data.y]).T
        triangle = np.zeros((columns.shape[1],) * 2)
        triangle[: len(columns)] = np.linalg.qr(columns, "r")
        return triangle
