"""A selection problem reduced to one QR factor, from which all its samplers start.

The flat columns are those whose coefficients have flat priors, such as the intercept. They are in
every model, so they are projected out once. The other columns are under the g-prior
(`problem.shrunk`), and their coefficients are called the slopes. Every model's fit then depends
only on the triangular QR factor of those columns and y.
"""

from dataclasses import dataclass

import numpy as np

from postodds.models.linear.rows import error_scales
from postodds.problem.arrays import Floats, column_norms
from postodds.problem.families.selection import RANK_TOLERANCE, SelectionProblem


@dataclass(frozen=True, eq=False)
class FactoredData:
    """The data with the flat columns projected out, and the way back to the user's units.

    `triangle` is R in the QR factors of the g-prior's columns and then y, each after that
    projection and scaled to length 1. `lengths` scale them back. Given the slopes b and sigma, the
    flat coefficients are `at_zero - per_slope @ b + sigma * spread @ N(0, I)`.
    """

    problem: SelectionProblem
    triangle: Floats
    lengths: Floats
    at_zero: Floats
    per_slope: Floats
    spread: Floats

    @property
    def rows(self) -> int:
        """The number of rows less that of flat columns: the dimension of what those leave of y."""
        return self.problem.design.n - len(self.at_zero)

    def in_user_units(self, slopes: Floats, sigma: Floats, normals: Floats) -> dict[str, Floats]:
        """Return draws of beta and sigma, from draws of the slopes and sigma at unit lengths.

        `normals` are standard normal, with a column for each flat coefficient. The matrix products
        are written as sums. BLAS's rounding depends on the number of rows, and the draws must not
        depend on how many are made at once.
        """
        x_lengths, y_length = self.lengths[:-1], self.lengths[-1]
        sigma = sigma * y_length
        b = slopes * (y_length / x_lengths)
        beta = np.empty((len(b), len(self.problem.design.columns)))
        beta[:, self.problem.shrunk] = b
        for k, place in enumerate(self.problem.flat):
            mean = self.at_zero[k] - (b * self.per_slope[k]).sum(axis=1)
            beta[:, place] = mean + sigma * (normals * self.spread[k]).sum(axis=1)
        return {"beta": beta, "sigma": sigma}


def factor_data(problem: SelectionProblem) -> FactoredData:
    """Factor the weighted flat columns, the other columns and y, in that order."""
    design = problem.design
    n_flat = len(problem.flat)
    n_intercepts = int(problem.has_flat_intercept)
    table = np.column_stack([design.x[:, [*problem.flat, *problem.shrunk]], design.y])

    # A flat intercept is always first in `problem.flat`, so it is column 0. It absorbs shifts of
    # the other columns, so their first row is subtracted from all, and large means cost no digits.
    origin = np.zeros(table.shape[1])
    if problem.has_flat_intercept:
        origin[1:] = table[0, 1:]
    table = (table - origin) / error_scales(design)[:, None]
    norms = column_norms(table)
    r = np.linalg.qr(table / norms, mode="r")

    # In a column of r, the squares from row k down sum to that column's RSS on the first k columns.
    # So the ratio of these two sums is 1 - R^2 of each g-prior column on the flat ones.
    rss_on_flat = (r[n_flat:] ** 2).sum(axis=0)[n_flat:-1]
    rss_on_intercept = (r[n_intercepts:] ** 2).sum(axis=0)[n_flat:-1]
    # A column that the flat ones determine is set to exactly 0, so that no model can hold it.
    dependent = np.flatnonzero(rss_on_flat < RANK_TOLERANCE * rss_on_intercept)
    r[n_flat:, n_flat + dependent] = 0

    # Regress the other columns and y on the flat ones, and give the intercept back its origin.
    spread = np.linalg.inv(r[:n_flat, :n_flat]) / norms[:n_flat, None]
    if problem.has_flat_intercept:
        spread[0] -= origin[:n_flat] @ spread
    flat_fits = spread @ (r[:n_flat, n_flat:] * norms[n_flat:])
    if problem.has_flat_intercept:
        flat_fits[0] += origin[n_flat:]

    residual_lengths = np.linalg.norm(r[n_flat:, n_flat:], axis=0)
    residual_lengths[residual_lengths == 0] = 1
    return FactoredData(
        problem=problem,
        triangle=np.ascontiguousarray(r[n_flat:, n_flat:] / residual_lengths),
        lengths=residual_lengths * norms[n_flat:],
        at_zero=flat_fits[:, -1],
        per_slope=flat_fits[:, :-1],
        spread=spread,
    )
