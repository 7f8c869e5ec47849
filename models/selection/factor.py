"""A selection problem as its samplers see it: one QR factor of the flat columns, the rest and y."""

from dataclasses import dataclass

import numpy as np

from postodds.models.linear.rows import error_scales
from postodds.problem.arrays import Floats, column_norms
from postodds.problem.families.selection import DEPENDENT, SelectionProblem


@dataclass(frozen=True, eq=False)
class Factored:
    """`triangle` is R of the g-prior's columns and y beyond the flat ones, each of length 1.

    `lengths` scale them back. Given the slopes b and sigma, the flat coefficients are
    `at_zero - per_slope @ b + sigma * spread @ N(0, I)`.
    """

    problem: SelectionProblem
    triangle: Floats
    lengths: Floats
    at_zero: Floats
    per_slope: Floats
    spread: Floats

    @property
    def rows(self) -> int:
        """The dimension of what the flat columns leave of y."""
        return self.problem.design.n - len(self.at_zero)

    def in_user_units(self, slopes: Floats, sigma: Floats, normal: Floats) -> dict[str, Floats]:
        """Draws of beta and sigma. Sums replace BLAS, which rounds by the number of draws."""
        sigma, b = sigma * self.lengths[-1], slopes * (self.lengths[-1] / self.lengths[:-1])
        beta = np.empty((len(b), len(self.problem.design.columns)))
        beta[:, self.problem.shrunk] = b
        for k, j in enumerate(self.problem.flat):
            noise = sigma * (normal * self.spread[k]).sum(axis=1)
            beta[:, j] = self.at_zero[k] - (b * self.per_slope[k]).sum(axis=1) + noise
        return {"beta": beta, "sigma": sigma}


def factor(problem: SelectionProblem) -> Factored:
    design, q, level = problem.design, len(problem.flat), int(problem.has_flat_intercept)
    table = np.column_stack([design.x[:, [*problem.flat, *problem.shrunk]], design.y])
    # Under a flat intercept, values are measured from the first row's, so large means cost nothing.
    origin = table[0] * level
    origin[:level] = 0
    table = (table - origin) / error_scales(design)[:, None]
    sizes = column_norms(table)
    unit_r = np.linalg.qr(table / sizes, mode="r")
    left, varying = ((unit_r[start:] ** 2).sum(axis=0)[q:-1] for start in (q, level))
    unit_r[q:, q + np.flatnonzero(left < DEPENDENT * varying)] = 0
    inverse = np.linalg.inv(unit_r[:q, :q]) / sizes[:q, None]
    inverse[:level] -= origin[:q] @ inverse
    fits = inverse @ (unit_r[:q, q:] * sizes[q:])
    fits[:level] += origin[q:]
    shares = np.linalg.norm(unit_r[q:, q:], axis=0)
    shares[shares == 0] = 1
    triangle = np.ascontiguousarray(unit_r[q:, q:] / shares)
    return Factored(problem, triangle, shares * sizes[q:], fits[:, -1], fits[:, :-1], inverse)
