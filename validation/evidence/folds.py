"""Normal approximations to posterior draws, each fitted to other draws than those that it whitens.

To whiten draws is to give them mean 0 and unit covariance. Doing so by their own mean and
covariance would bias a bridge estimate. So the chains are cut into five stretches, or folds, and
each is whitened by a fit to the next two, cyclically. If two halves whitened each other, their
estimates' errors would be correlated, since each would contain the product of the two halves'
sampling errors. Here no two folds whiten each other, so their errors are uncorrelated.
"""

import itertools
from typing import NamedTuple

import numpy as np

from postodds.problem.arrays import Floats

FOLDS = 5
# How far the correlations may be shrunk towards 0, as they must be where draws are few.
_SHRINKAGES = np.array([0, 1e-4, 0.001, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1])
# This keeps a correlation matrix invertible where some parameters are collinear.
_LEAST_EIGENVALUE = 1e-14


class Fold(NamedTuple):
    """The normal approximation N(mean, root root') that whitens the `draws` of each chain.

    `root` is the sds times the correlations' symmetric root, so that each whitened coordinate
    stays as near as it can to its own variable. `inverse` and `log_det` are those of `root`.
    """

    draws: slice
    mean: Floats
    sd: Floats
    root: Floats
    inverse: Floats
    log_det: float

    def whitened(self, theta: Floats) -> Floats:
        """Return this fold's draws in coordinates in which the normal is a standard one."""
        return (theta[:, self.draws] - self.mean) @ self.inverse.T


def fold_edges(n_draws: int) -> list[int]:
    """Return the draws at which the folds of a chain begin, and then the chain's length."""
    return list(np.linspace(0, n_draws, FOLDS + 1).astype(int).tolist())


def folds_of(theta: Floats) -> list[Fold]:
    """Return the five folds of draws that have the shape (chain, draw, parameter)."""
    stretches = [slice(*ends) for ends in itertools.pairwise(fold_edges(theta.shape[1]))]
    rows = [theta[:, stretch].reshape(-1, theta.shape[2]) for stretch in stretches]
    return [
        _fitted(stretch, rows[(k + 1) % FOLDS], rows[(k + 2) % FOLDS])
        for k, stretch in enumerate(stretches)
    ]


def _fitted(draws: slice, first: Floats, second: Floats) -> Fold:
    """Fit a normal to two sets of rows, with the shrinkage at which each best fits the other."""
    both = np.vstack([first, second])
    mean = both.mean(axis=0)
    sd = both.std(axis=0)
    sd = np.where(sd > 0, sd, 1.0)
    first, second, both = ((rows - mean) / sd for rows in (first, second, both))

    best = _SHRINKAGES[(_deviances(first, second) + _deviances(second, first)).argmin()]
    # `best` suits a fit to one set of rows. A fit to both has twice the rows, so the odds shrinkage
    # / (1 - shrinkage) are halved.
    shrinkage = best / (2 - best)
    eigenvalues, eigenvectors = np.linalg.eigh(both.T @ both / len(both))
    eigenvalues = np.maximum((1 - shrinkage) * eigenvalues + shrinkage, _LEAST_EIGENVALUE)
    root = (eigenvectors * eigenvalues**0.5) @ eigenvectors.T
    inverse = (eigenvectors * eigenvalues**-0.5) @ eigenvectors.T
    log_det = float(np.log(sd).sum() + np.log(eigenvalues).sum() / 2)
    return Fold(draws, mean, sd, sd[:, None] * root, inverse / sd, log_det)


def _deviances(fitted: Floats, held_out: Floats) -> Floats:
    """Return the held-out rows' mean deviance under the fitted correlations, at each shrinkage."""
    eigenvalues, eigenvectors = np.linalg.eigh(fitted.T @ fitted / len(fitted))
    shrunk = np.outer(1 - _SHRINKAGES, eigenvalues) + _SHRINKAGES[:, None]
    shrunk = np.maximum(shrunk, _LEAST_EIGENVALUE)
    mean_squares = ((held_out @ eigenvectors) ** 2).mean(axis=0)
    return np.asarray((np.log(shrunk) + mean_squares / shrunk).sum(axis=1))
