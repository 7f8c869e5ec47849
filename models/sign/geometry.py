"""The sign test's data as its samplers see them: the tested column against all the others."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from postodds.problem.arrays import Floats, column_norms
from postodds.problem.families.sign import SignProblem


@dataclass(frozen=True, eq=False)
class Geometry:
    """With b the tested coefficient less its threshold, and Z the other columns:

        y = b * column + Z @ slopes + noise
        slopes | b, sigma ~ N(slopes_at_zero - b * slopes_per_b, sigma^2 * root @ root.T)

    `estimate` is b's least-squares value, and `sigma * reach` its sd given sigma.
    """

    root: Floats
    slopes_at_zero: Floats
    slopes_per_b: Floats
    estimate: float
    reach: float
    rss: float
    dof: int

    @property
    def s(self) -> float:
        return float(np.sqrt(self.rss / self.dof))

    @property
    def se(self) -> float:
        return self.s * self.reach


def geometry_of(problem: SignProblem) -> Geometry:
    column, z = problem.design.x[:, problem.index], problem.design.x[:, problem.others]
    y = problem.design.y - problem.threshold * column
    norms = column_norms(z)
    basis, triangle = np.linalg.qr(z / norms)
    root = solve_triangular(triangle, np.eye(len(norms))) / norms[:, None]
    pair = np.column_stack([y, column])
    loadings = basis.T @ pair
    left = pair - basis @ loadings
    y_left, column_left = (left - basis @ (basis.T @ left)).T
    estimate = float(column_left @ y_left / (column_left @ column_left))
    at_zero, per_b = np.ascontiguousarray((root @ loadings).T)
    rss = float(np.sum((y_left - estimate * column_left) ** 2))
    reach = float(1 / np.linalg.norm(column_left))
    return Geometry(root, at_zero, per_b, estimate, reach, rss, len(y) - len(norms) - 1)


def dispersed_start(geometry: Geometry, tau: float, rng: np.random.Generator) -> float:
    """A value of b near the prior's centre or near the data's: there can be a mode at each."""
    if rng.random() < 0.5:
        return float(rng.normal(0, min(tau, abs(geometry.estimate) + 3 * geometry.se)))
    return float(rng.normal(geometry.estimate, 3 * geometry.se))
