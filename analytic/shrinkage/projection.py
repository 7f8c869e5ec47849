"""A shrinkage problem's columns with the flat ones projected out, and the way back.

The design has two kinds of columns. Z are those with a flat prior, such as the intercept and the
covariates. X are the shrunken ones, and their coefficients b are the effects. Integrating out Z's
coefficients leaves a regression of y on X in which

    X and y are their residuals after weighted least squares on Z
    the number of rows is n less the number of Z's columns

`beta` is all the coefficients, those of Z and of X, in the design's order.

X can be a whole genome, so its residuals are not stored. It is read a block of columns at a time.
"""

from collections.abc import Iterator

import numpy as np

from postodds.analytic.numerics.least_squares import least_squares
from postodds.problem.arrays import Floats
from postodds.problem.families.shrinkage import ShrinkageProblem


class ShrinkageProjection:
    """The projected regression. Every row has been scaled by the root of its weight.

    Attributes
    ----------
    y
        The residuals of the response.
    rows
        The residual degrees of freedom: the number of rows less the number of Z's columns.
    squares, total_squares
        The sum of squares of each shrunken column's residuals, and the sum of those.
    """

    def __init__(self, problem: ShrinkageProblem) -> None:
        self.problem = problem
        root_weights = np.sqrt(problem.design.row_weights)
        self._root_weights = root_weights
        self._fit = least_squares(
            problem.z * root_weights[:, None], problem.design.y * root_weights
        )
        self.y = self._fit.residuals
        self.rows = self._fit.dof

        fits_on_z = []
        squares = []
        for _, block in self.blocks():
            fits_on_z.append(block @ self._fit.basis @ self._fit.root.T)
            squares.append(np.sum(self.residuals(block) ** 2, axis=1))
        self._fits_on_z = np.concatenate(fits_on_z)  # (shrunken column, flat column)
        self.squares = np.concatenate(squares)
        self.total_squares = float(self.squares.sum())

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Yield a few megabytes of X's columns at a time, each as a row, with their places in X.

        They are weighted, but not yet projected.
        """
        for places, block in self.problem.effects.blocks():
            yield places, np.multiply(block, self._root_weights, out=block)

    def residuals(self, columns: Floats) -> Floats:
        """Return each column, given as a row, less its fit on Z."""
        for _ in range(2):  # A second pass mends what rounding left of a large mean.
            columns = columns - (columns @ self._fit.basis) @ self._fit.basis.T
        return columns

    def dense(self) -> Floats:
        """Return the residuals of the whole of X, with a row for each column."""
        return np.concatenate([self.residuals(block) for _, block in self.blocks()])

    @property
    def flat_given_effects(self) -> tuple[Floats, Floats]:
        """`fits` and `root`, which give the normal law of Z's coefficients given b and sigma.

        `fits` has the least-squares coefficients on Z of each column of X, and last those of y. The
        law is that of least squares of y - X b on Z:

            mean         fits[:, -1] - fits[:, :-1] @ b
            covariance   sigma^2 root @ root.T
        """
        return np.column_stack([self._fits_on_z.T, self._fit.estimate]), self._fit.root

    def split(self, combinations: Floats) -> tuple[Floats, Floats, Floats]:
        """Return `loadings`, `shift` and `variance`, which write combinations of beta in b alone.

        Each row of `combinations` has a weight for each entry of beta. Then `combinations @ beta`
        is `loadings @ b + shift`, plus independent noise whose variance is `variance` times
        sigma^2. The noise is that of Z's coefficients around their least-squares values.
        """
        flat = combinations[:, self.problem.flat]
        loadings = combinations[:, self.problem.shrunk] - flat @ self._fits_on_z.T
        return loadings, flat @ self._fit.estimate, ((flat @ self._fit.root) ** 2).sum(axis=1)
