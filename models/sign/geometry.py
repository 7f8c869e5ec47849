"""The least-squares fit on which every sampler of the sign test is built.

Write b for the tested coefficient less its threshold, x for its column, and Z for the other
columns, whose coefficients are called the slopes even if the intercept is among them. Then

    y - threshold * x = b * x + Z @ slopes + noise,      noise ~ N(0, sigma^2)

The slopes have a flat prior. Once they are integrated out, the data speak of b and sigma only
through b's estimate, its standard error and the residual sum of squares. Weighted rows are first
scaled so that their errors have one variance.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from postodds.models.linear.rows import equalised
from postodds.problem.arrays import Floats, column_norms
from postodds.problem.families.sign import SignProblem


@dataclass(frozen=True, eq=False)
class Geometry:
    """The least-squares estimate of b, and how the slopes depend on b:

        slopes | b, sigma ~ N(slopes_at_zero - b * slopes_per_b, sigma^2 * root @ root.T)

    `root` is upper triangular. Given sigma, `estimate` has the sd `sigma * se_per_sigma`. `rss`
    and `dof` are the residual sum of squares and degrees of freedom of the full fit.
    """

    root: Floats
    slopes_at_zero: Floats
    slopes_per_b: Floats
    estimate: float
    se_per_sigma: float
    rss: float
    dof: int

    @property
    def residual_sd(self) -> float:
        return float(np.sqrt(self.rss / self.dof))

    @property
    def se(self) -> float:
        """The classical standard error of `estimate`."""
        return self.residual_sd * self.se_per_sigma


def geometry_of(problem: SignProblem) -> Geometry:
    """Regress y and the tested column on the other columns, and one residual on the other."""
    x = problem.design.x
    response = problem.design.y
    if problem.design.weights is not None:
        x, response = equalised(problem.design)
    tested = x[:, problem.index]
    others = x[:, problem.others]
    y = response - problem.threshold * tested
    n_others = len(problem.others)

    # The columns are factored at unit length, so that their units cost no digits.
    norms = column_norms(others)
    basis, triangle = np.linalg.qr(others / norms)
    root = solve_triangular(triangle, np.eye(n_others)) / norms[:, None]

    targets = np.column_stack([y, tested])
    loadings = basis.T @ targets
    slopes_at_zero, slopes_per_b = np.ascontiguousarray((root @ loadings).T)
    residuals = targets - basis @ loadings
    # A second projection removes what rounding left behind in the first.
    y_residual, tested_residual = (residuals - basis @ (basis.T @ residuals)).T

    estimate = float(tested_residual @ y_residual / (tested_residual @ tested_residual))
    return Geometry(
        root=root,
        slopes_at_zero=slopes_at_zero,
        slopes_per_b=slopes_per_b,
        estimate=estimate,
        se_per_sigma=float(1 / np.linalg.norm(tested_residual)),
        rss=float(np.sum((y_residual - estimate * tested_residual) ** 2)),
        dof=len(y) - n_others - 1,
    )


def dispersed_start(geometry: Geometry, tau: float, rng: np.random.Generator) -> float:
    """Draw a chain's first b, near the prior's centre or near the estimate.

    The posterior can have a mode at each. `tau` is the scale of the prior on b.
    """
    if rng.random() < 0.5:
        spread = min(tau, abs(geometry.estimate) + 3 * geometry.se)
        return float(rng.normal(0, spread))
    return float(rng.normal(geometry.estimate, 3 * geometry.se))
