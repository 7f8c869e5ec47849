"""Ordinary least squares, Newey-West errors, and a regression's evidence under flat priors.

The fit is by QR of the columns scaled to length 1, so X'X is never formed. With n rows, p columns,
the rows' weights in the diagonal matrix W, and a prior density of 1 for the coefficients,

    p(y | sigma) = |W|^(1/2) |X'WX|^(-1/2) (2 pi sigma^2)^(-(n - p)/2) exp(-RSS / (2 sigma^2))

A flat prior has no true normalising constant, so only a ratio of such evidences, or marginal
likelihoods, means anything.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln

from postodds.problem.arrays import Floats, column_norms
from postodds.problem.design.design import Design


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """The fit of a design of full rank."""

    estimate: Floats
    residuals: Floats
    root: Floats  # upper triangular, with `root @ root.T` equal to (X'X)^-1
    basis: Floats  # `X @ root`, whose columns are orthonormal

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
        """Return one coefficient's standard error, robust to dependence over this many lags.

        It has Bartlett's weights and no small-sample factor. Rows on either side of a gap in time
        are treated as adjacent.
        """
        # A row's score is its contribution to the error of the estimate.
        scores = (self.basis @ self.root[index]) * self.residuals
        variance = scores @ scores
        for lag in range(1, min(lags, len(scores) - 1) + 1):
            variance += 2 * (1 - lag / (lags + 1)) * (scores[lag:] @ scores[:-lag])
        return float(np.sqrt(max(variance, 0.0)))


def least_squares(x: Floats, y: Floats) -> LeastSquares:
    """Return the fit of y on the columns of x, which must have full rank."""
    norms = column_norms(x)
    basis, triangle = np.linalg.qr(x / norms)
    # These are Q'y, the response's coordinates along the orthonormal columns.
    effects = basis.T @ y
    residuals = y - basis @ effects
    # A second projection removes what rounding left of a large mean.
    residuals -= basis @ (basis.T @ residuals)
    estimate = solve_triangular(triangle, effects) / norms
    root = solve_triangular(triangle, np.eye(len(norms))) / norms[:, None]
    return LeastSquares(estimate, residuals, root, basis)


def weighted_rows(design: Design) -> tuple[Floats, Floats]:
    """Return x and y with each row scaled so that all have the same error variance."""
    root = np.sqrt(design.row_weights)  # W^(1/2), unrelated to `LeastSquares.root`
    return design.x * root[:, None], design.y * root


def log_flat_constant(root: Floats, weights: Floats) -> float:
    """Return the log of the factors of p(y | sigma) that hold neither sigma nor the RSS.

    `root @ root.T` must be (X'WX)^-1.
    """
    dof = len(weights) - len(root)
    # |det(root)| is |X'WX|^(-1/2). Scaling its rows to length 1 takes out the columns' units.
    lengths = column_norms(root.T)
    log_det_root = np.linalg.slogdet(root / lengths[:, None])[1] + np.log(lengths).sum()
    return float(log_det_root + (np.log(weights).sum() - dof * np.log(2 * np.pi)) / 2)


def log_flat_marginal(root: Floats, rss: float, weights: Floats) -> float:
    """Return log p(y), where log sigma too has a prior density of 1."""
    half_dof = (len(weights) - len(root)) / 2
    over_log_sigma = gammaln(half_dof) - half_dof * np.log(rss / 2) - np.log(2)
    return log_flat_constant(root, weights) + float(over_log_sigma)
