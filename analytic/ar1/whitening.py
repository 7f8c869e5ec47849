"""Generalised least squares under AR(1) errors, at many values of rho = tanh(z) at once.

Whitening transforms the rows so that their errors are independent. The first row is multiplied by
sqrt(1 - rho^2), which is 1 / cosh(z). A row that comes d periods after the one before becomes

    c (row - r previous),    with r = rho^d and c^2 = (1 - rho^2) / (1 - r^2)

In terms of the difference and the sum of those two rows, that is

    c ((1 + r) difference + (1 - r) sum) / 2

in which nothing cancels as r nears 1 or -1. The differences and the sums don't depend on rho. For
each d, the triangle R of their QR stands in for them: it has the same cross-products in only a few
rows. So the cost of a value of rho doesn't grow with the length of the series.
"""

import numpy as np

from postodds.analytic.numerics.least_squares import least_squares
from postodds.problem.arrays import Floats, Ints, column_norms

# To bound the memory, about this many entries of whitened rows are held at a time.
_MOST_CELLS = 2_000_000


class Whitener:
    """One series, ready to be whitened at any rho.

    Its columns are those of x, in the caller's order, and last the residuals of ordinary least
    squares, which stand in for y. So a fit on them gives the change from the ordinary estimate.

    Attributes
    ----------
    ols, dof
        The estimate and the residual degrees of freedom of ordinary least squares.
    norms
        The columns' lengths, by which they have been divided.
    steps, counts
        The distinct numbers of periods d between consecutive rows, and how often each occurs.
    """

    def __init__(self, x: Floats, y: Floats, times: Ints) -> None:
        fit = least_squares(x, y)
        self.ols = fit.estimate
        self.dof = fit.dof

        order = np.argsort(times)
        columns = np.column_stack([x, fit.residuals])[order]
        self.norms = column_norms(columns)
        rows = columns / self.norms
        self._first_row = rows[0]

        steps = np.diff(times[order])
        self.steps, self.counts = np.unique(steps, return_counts=True)
        differences_and_sums = np.hstack([rows[1:] - rows[:-1], rows[1:] + rows[:-1]])
        blocks = [np.linalg.qr(differences_and_sums[steps == d], "r") for d in self.steps]
        self._differences, self._sums = np.hsplit(np.vstack(blocks), 2)
        # The place in `steps` of the d to which each of those rows belongs.
        self._step_of_row = np.repeat(range(len(blocks)), [len(block) for block in blocks])

    def triangles(self, z: Floats) -> Floats:
        """Return R from the QR of the whitened columns, as (z, row, column)."""
        n_blocks = 1 + z.size * self._sums.size // _MOST_CELLS
        blocks = np.array_split(z, n_blocks)
        return np.concatenate([np.linalg.qr(self._whitened(block), "r") for block in blocks])

    def log_jacobian(self, z: Floats) -> Floats:
        """Return the log determinant of the whitening: the sum of the logs of the rows' factors."""
        return np.asarray(np.log(self._row_factors(z)) @ self.counts - np.log(np.cosh(z)))

    def _whitened(self, z: Floats) -> Floats:
        """Return the few rows that stand for the whitened series, as (z, row, column)."""
        # These are (1 - |r|) / 2 and (1 + |r|) / 2. The sign of r says which goes with which.
        smaller = self._one_less_abs_r(z) / 2
        larger = 1 - smaller
        r_is_negative = (z[:, None] < 0) & (self.steps % 2 == 1)
        c = self._row_factors(z)
        on_difference = np.where(r_is_negative, smaller, larger) * c
        on_sum = np.where(r_is_negative, larger, smaller) * c

        first = np.outer(1 / np.cosh(z), self._first_row)
        later = (
            on_difference[:, self._step_of_row, None] * self._differences
            + on_sum[:, self._step_of_row, None] * self._sums
        )
        return np.concatenate([first[:, None], later], axis=1)

    def _one_less_abs_r(self, z: Floats) -> Floats:
        """Return 1 - |r| as (z, step), with all its digits even where rho rounds to 1."""
        with np.errstate(divide="ignore"):  # At z = 0 the logarithm is minus infinity.
            log_abs_rho = -2 * np.arctanh(np.exp(-2 * np.abs(z)))
        return np.asarray(-np.expm1(np.outer(log_abs_rho, self.steps)))

    def _row_factors(self, z: Floats) -> Floats:
        """Return the multiplier c = sqrt((1 - rho^2) / (1 - r^2)) as (z, step)."""
        gap = self._one_less_abs_r(z)
        one_less_r_squared = gap * (2 - gap)
        return np.asarray(1 / (np.cosh(z)[:, None] * np.sqrt(one_less_r_squared)))
