"""The data of a shrinkage regression, y = Z gamma + X b + noise, adjusted for the covariates Z.

gamma has a flat prior, so integrating it out is the same as replacing y and each column of X by
its residual on Z. The samplers work with those, and draw gamma afterwards.

The entries of b are called the effects, and X's columns the shrunken columns.
"""

import numpy as np

from postodds.models.linear.rows import error_scales
from postodds.problem.arrays import Floats, column_norms
from postodds.problem.families.shrinkage import ShrinkageProblem


class AdjustedData:
    """y and the shrunken columns, with each row over its error scale, and Z projected out.

    `basis` is `Z @ root`, and is orthonormal. `y` is the response's residual on it, which has
    `rows` degrees of freedom. Each shrunken column has `loadings` on that basis, and its residual
    has a sum of `squares` and `products` with `y`. The residual columns are not kept, since there
    may be too many. Given b and sigma,

        gamma = at_zero - b @ per_effect + sigma * root @ N(0, I)
    """

    def __init__(self, problem: ShrinkageProblem) -> None:
        self.problem = problem
        self._error_scales = error_scales(problem.design)
        z = problem.z / self._error_scales[:, None]
        y = problem.design.y / self._error_scales

        norms = column_norms(z)
        self.basis, triangle = np.linalg.qr(z / norms)
        self.root = np.linalg.inv(triangle) / norms[:, None]
        self.rows = len(z) - len(norms)
        self.at_zero = self.root @ (y @ self.basis)
        self.y = self._residuals(y)

        by_block = [self._statistics(columns) for _, columns in problem.effects.blocks()]
        loadings, squares, products = zip(*by_block, strict=True)
        self.loadings = np.concatenate(loadings)
        self.squares = np.concatenate(squares)
        self.products = np.concatenate(products)
        self.per_effect = self.loadings @ self.root.T

    @property
    def strength(self) -> Floats:
        """The sum of squares of y that each column explains alone."""
        return np.asarray(self.products**2 / np.maximum(self.squares, 1e-300))

    def triangle(self) -> Floats:
        """Return R in the QR factors of the adjusted [X y].

        For m effects it has at most m + 1 rows, and the same cross-products as all the rows have.
        """
        columns = self.problem.effects.block(slice(0, len(self.squares))) / self._error_scales
        columns_and_y = np.vstack([self._residuals(columns), self.y])
        return np.asarray(np.linalg.qr(columns_and_y.T, mode="r"))

    def _statistics(self, columns: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the loadings, squares and products of some columns, which are given one to a row.

        This overwrites `columns` with their residuals on Z.
        """
        if self.problem.design.weights is not None:
            columns /= self._error_scales
        loadings = columns @ self.basis
        columns -= loadings @ self.basis.T
        return loadings, np.einsum("ij,ij->i", columns, columns), columns @ self.y

    def _residuals(self, vectors: Floats) -> Floats:
        """Return the residual on Z of a vector, or of each row of a matrix."""
        for _ in range(2):  # The second pass removes what rounding left of a large mean.
            vectors = vectors - (vectors @ self.basis) @ self.basis.T
        return vectors
