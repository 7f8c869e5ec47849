"""Ordinary least squares by QR of the scaled columns, and Newey-West errors."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln

from postodds.problem.arrays import Floats, column_norms
from postodds.problem.design.design import Design


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """A full-rank fit. `root @ root.T` is (X'X)^-1 and `basis` is `X @ root`, orthonormal."""

    estimate: Floats
    residuals: Floats
    root: Floats
    basis: Floats

    @property
    def dof(self) -> int:
        return len(self.residuals) - len(self.estimate)

    @property
    def rss(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def sigma(self) -> float:
        return float(np.sqrt(self.rss / self.dof))

    @property
    def se(self) -> Floats:
        return self.sigma * column_norms(self.root.T)

    def newey_west_se(self, index: int, lags: int) -> float:
        """Bartlett weights and no small-sample factor; the rows count as consecutive."""
        scores = (self.basis @ self.root[index]) * self.residuals
        variance = scores @ scores
        for lag in range(1, min(lags, len(scores) - 1) + 1):
            variance += 2 * (1 - lag / (lags + 1)) * (scores[lag:] @ scores[:-lag])
        return float(np.sqrt(max(variance, 0.0)))


def least_squares(x: Floats, y: Floats) -> LeastSquares:
    norms = column_norms(x)
    basis, triangle = np.linalg.qr(x / norms)
    effects = basis.T @ y
    residuals = y - basis @ effects
    # A second projection removes what rounding left of a large mean.
    residuals -= basis @ (basis.T @ residuals)
    estimate = solve_triangular(triangle, effects) / norms
    root = solve_triangular(triangle, np.eye(len(norms))) / norms[:, None]
    return LeastSquares(estimate, residuals, root, basis)


def weighted_rows(design: Design) -> tuple[Floats, Floats]:
    """x and y with each row scaled to one error variance."""
    root = np.sqrt(design.row_weights)
    return design.x * root[:, None], design.y * root


def log_flat_constant(root: Floats, weights: Floats) -> float:
    """What weighted rows and flat coefficients, with `root` of (X'WX)^-1, put before exp(-RSS / 2).

    A flat prior is taken to have a density of 1, which only a ratio of evidences can forget.
    """
    rows, lengths = len(weights) - len(root), column_norms(root.T)
    log_det = np.linalg.slogdet(root / lengths[:, None])[1] + np.log(lengths).sum()
    return float(log_det + (np.log(weights).sum() - rows * np.log(2 * np.pi)) / 2)


def log_flat_marginal(root: Floats, rss: float, weights: Floats) -> float:
    """log p(y) where the coefficients and log sigma are flat."""
    half = (len(weights) - len(root)) / 2
    return log_flat_constant(root, weights) + float(
        gammaln(half) - half * np.log(rss / 2) - np.log(2)
    )
