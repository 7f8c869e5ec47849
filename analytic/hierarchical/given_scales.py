"""The hierarchical model given tau and tau_group, where all is normal.

Along the eigenvectors of the errors' covariance, tau^2 only adds to each variance. The estimates
then tell of the groups' means g = mu + effect, with some precision matrix. Along its eigenvectors
in turn, tau_group^2 only adds to each variance. So no node of the quadrature solves a system.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from postodds.problem.arrays import Floats
from postodds.problem.families.hierarchical import HierarchicalProblem

# Dense, or sparse where the errors are independent.
type Matrix = Any


def membership(problem: HierarchicalProblem) -> Matrix:
    """A row for each estimate, with a 1 for its group."""
    count = len(problem.group)
    return sparse.csr_array((np.ones(count), (np.arange(count), problem.group)))


class RotatedEstimates:
    """The errors are independent along the columns of `basis`, with these `variances`."""

    def __init__(self, problem: HierarchicalProblem) -> None:
        count, self.mean_sd = len(problem.se), problem.prior.mean_sd
        self.is_diagonal = problem.corr is None
        self.basis: Matrix = sparse.eye_array(count, format="csr")
        self.variances, self.loadings = problem.se**2, membership(problem)
        if problem.corr is not None:
            # The root's singular values keep digits that the covariance's eigenvalues would lose.
            root = problem.se[:, None] * np.linalg.cholesky(problem.corr)
            self.basis, sds, _ = np.linalg.svd(root)
            self.variances, self.loadings = np.asarray(sds**2, float), self.basis.T @ self.loadings
        self.estimate, self.group = self.basis.T @ problem.estimate, problem.group


class Normals(NamedTuple):
    """A row for each quantity, and a column for each tau_group."""

    mean: Floats
    variance: Floats


class GivenScales:
    """At one tau, and several values of tau_group."""

    def __init__(self, data: RotatedEstimates, tau: float, tau_group: Floats) -> None:
        self._data, self._tau, self._between = data, tau, tau_group**2
        weights = 1 / (data.variances + tau**2)
        if data.is_diagonal:
            precisions, self._turn = np.bincount(data.group, weights), None
        else:
            _, roots, rows = np.linalg.svd(data.loadings * np.sqrt(weights)[:, None], False)
            precisions, self._turn = roots**2, rows.T
        self._ones = self._turned(np.ones(len(precisions)))
        self._fitted = self._turned((weights * data.estimate) @ data.loadings) / precisions
        self._precisions = precisions
        self._kept = 1 / (1 + np.outer(precisions, self._between))
        # What each direction knows of mu, once the groups' effects are integrated out.
        known = precisions[:, None] * self._kept
        self._of_mu = self._ones**2 @ known
        self._flat_mu = (self._ones * self._fitted) @ known / self._of_mu

    @cached_property
    def log_likelihood(self) -> Floats:
        """With theta and mu integrated out. Every sum of squares is of residuals."""
        data, total = self._data, self._data.variances + self._tau**2
        means = self._fitted if self._turn is None else self._turn @ self._fitted
        within = (data.estimate - data.loadings @ means) ** 2 @ (1 / total)
        gaps = self._fitted[:, None] - np.outer(self._ones, self._flat_mu)
        between = self._precisions @ (self._kept * gaps**2)
        from_zero = self._flat_mu**2 / (data.mean_sd**2 + 1 / self._of_mu)
        log_det = np.log(2 * np.pi * total).sum() - np.log(self._kept).sum(axis=0)
        log_det += np.log1p(data.mean_sd**2 * self._of_mu)
        return np.asarray(-(log_det + within + between + from_zero) / 2)

    @cached_property
    def mu(self) -> Normals:
        variance = self._data.mean_sd**2 / (1 + self._data.mean_sd**2 * self._of_mu)
        return Normals((variance * self._of_mu * self._flat_mu)[None], variance[None])

    def group_means(self, rows: Matrix) -> Normals:
        """Of `rows @ g`."""
        turned, (mu, of_mu) = self._turned(rows), self.mu
        own, towards_mu = self._between * self._kept, self._ones[:, None] * self._kept
        mean = own * (self._precisions * self._fitted)[:, None] + towards_mu * mu
        return Normals(turned @ mean, turned**2 @ own + (turned @ towards_mu) ** 2 * of_mu)

    def effects(self, rows: Matrix) -> Normals:
        """Of combinations of theta, whose `rows` have been multiplied by the basis."""
        data, total = self._data, self._data.variances + self._tau**2
        trusted, shrunk = self._tau**2 / total, data.variances / total
        mean, variance = self.group_means((rows * shrunk) @ data.loadings)
        return Normals(
            mean + (rows @ (trusted * data.estimate))[:, None],
            variance + (rows**2 @ (trusted * data.variances))[:, None],
        )

    def _turned(self, rows: Matrix) -> Matrix:
        return rows if self._turn is None else rows @ self._turn
