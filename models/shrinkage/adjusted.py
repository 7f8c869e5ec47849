"""A shrinkage problem as its samplers see it: y and the columns, adjusted for the covariates."""

import numpy as np

from postodds.models.linear.rows import error_scales
from postodds.problem.arrays import Floats, column_norms
from postodds.problem.families.shrinkage import ShrinkageProblem


class AdjustedData:
    """Rows are over their error scales. Z is `basis @ inverse(root)`, and `y` what it leaves.

    Each shrunken column has `loadings` on that basis, and beyond it its `squares` and its
    `products` with y. Given b and sigma, the flat coefficients are
    `at_zero - b @ per_effect + sigma * root @ N(0, I)`.
    """

    def __init__(self, problem: ShrinkageProblem) -> None:
        self.problem, self._scales = problem, error_scales(problem.design)
        z, y = problem.z / self._scales[:, None], problem.design.y / self._scales
        norms = column_norms(z)
        self.basis, triangle = np.linalg.qr(z / norms)
        self.root = np.linalg.inv(triangle) / norms[:, None]
        self.rows = len(z) - len(norms)
        self.at_zero, self.y = self.root @ (y @ self.basis), self._beyond(self._beyond(y))
        parts = [self._statistics(block) for _, block in problem.effects.blocks()]
        self.loadings, self.squares, self.products = map(np.concatenate, zip(*parts, strict=True))
        self.per_effect = self.loadings @ self.root.T

    @property
    def strength(self) -> Floats:
        """The sum of squares of y that each column explains alone."""
        return np.asarray(self.products**2 / np.maximum(self.squares, 1e-300))

    def triangle(self) -> Floats:
        """R of the adjusted X and then y: their sums of squares in at most m + 1 rows."""
        x = self.problem.effects.block(slice(0, len(self.squares))) / self._scales
        both = np.vstack([self._beyond(self._beyond(x)), self.y])
        return np.asarray(np.linalg.qr(both.T, mode="r"))

    def _statistics(self, block: Floats) -> tuple[Floats, Floats, Floats]:
        if self.problem.design.weights is not None:
            block /= self._scales
        loadings = block @ self.basis
        block -= loadings @ self.basis.T
        return loadings, np.einsum("ij,ij->i", block, block), block @ self.y

    def _beyond(self, values: Floats) -> Floats:
        """Done twice, it removes what rounding left of a large mean."""
        return np.asarray(values - (values @ self.basis) @ self.basis.T)
