"""A shrinkage problem's columns with the flat ones projected out, and the way back."""

from collections.abc import Iterator

import numpy as np

from postodds.analytic.numerics.least_squares import least_squares
from postodds.problem.arrays import Floats
from postodds.problem.families.shrinkage import ShrinkageProblem


class ShrinkageProjection:
    """All rows are weighted. `y` is the response less its least-squares fit on Z.

    `rows` is the number left after the flat coefficients. `squares` are those of the shrunken
    columns beyond Z, and `total_squares` is their sum.
    """

    def __init__(self, problem: ShrinkageProblem) -> None:
        self.problem, self._root = problem, np.sqrt(problem.design.row_weights)
        self._fit = least_squares(problem.z * self._root[:, None], problem.design.y * self._root)
        self.y, self.rows = self._fit.residuals, self._fit.dof
        slopes, squares = [], []
        for _, block in self.blocks():
            slopes.append(block @ self._fit.basis @ self._fit.root.T)
            squares.append(np.sum(self.residuals(block) ** 2, axis=1))
        self._slopes, self.squares = np.concatenate(slopes), np.concatenate(squares)
        self.total_squares = float(self.squares.sum())

    def blocks(self) -> Iterator[tuple[slice, Floats]]:
        """The weighted shrunken columns, one a row, a few megabytes at a time."""
        for part, block in self.problem.effects.blocks():
            yield part, np.multiply(block, self._root, out=block)

    def residuals(self, columns: Floats) -> Floats:
        """Each, given as a row, less its fit on Z. A second pass mends a mean's rounding."""
        for _ in range(2):
            columns = columns - (columns @ self._fit.basis) @ self._fit.basis.T
        return columns

    def dense(self) -> Floats:
        """X less its fit on Z, a row for each column."""
        return np.concatenate([self.residuals(block) for _, block in self.blocks()])

    @property
    def flat_given_effects(self) -> tuple[Floats, Floats]:
        """`fits` and `root`: the flat coefficients are N(fits @ (-b, 1), sigma^2 root root')."""
        return np.column_stack([self._slopes.T, self._fit.estimate]), self._fit.root

    def split(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        """`rows @ beta` as loadings on the effects, a shift, and its own variance over sigma^2.

        Given b and sigma, the flat coefficients are normal around their least-squares values.
        """
        flat = rows[:, self.problem.flat]
        loadings = rows[:, self.problem.shrunk] - flat @ self._slopes.T
        return loadings, flat @ self._fit.estimate, ((flat @ self._fit.root) ** 2).sum(axis=1)
