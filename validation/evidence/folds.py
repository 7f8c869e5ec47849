"""Normal approximations to some draws, each fitted to other draws than those that it serves.

The chains are cut into five stretches, and each is served by a fit to the next two. With two
halves that serve each other, both errors would rest on the same product of the halves' own
errors. Here no two stretches serve each other, so their errors are uncorrelated.
"""

from typing import NamedTuple

import numpy as np

from postodds.problem.arrays import Floats

FOLDS = 5
# How far the correlations may be shrunk towards 0, as they must be where draws are few.
_SHRINKAGE = np.array([0, 1e-4, 0.001, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1])


class Fold(NamedTuple):
    """N(mean, root root') for the `draws` of each chain.

    `root` is the sds times the correlations' symmetric root, so that each whitened coordinate
    stays as near as it can to its own variable.
    """

    draws: slice
    mean: Floats
    sd: Floats
    root: Floats
    inverse: Floats
    log_det: float

    def whitened(self, theta: Floats) -> Floats:
        return (theta[:, self.draws] - self.mean) @ self.inverse.T


def folds_of(theta: Floats) -> list[Fold]:
    """`theta` is (chain, draw, parameter)."""
    ends = np.linspace(0, theta.shape[1], FOLDS + 1).astype(int).tolist()
    parts = [slice(*ends[k : k + 2]) for k in range(FOLDS)]
    rows = [theta[:, part].reshape(-1, theta.shape[2]) for part in parts] * 2
    return [_fitted(part, rows[k + 1], rows[k + 2]) for k, part in enumerate(parts)]


def _fitted(draws: slice, first: Floats, second: Floats) -> Fold:
    both = np.vstack([first, second])
    mean, sd = both.mean(axis=0), both.std(axis=0)
    sd = np.where(sd > 0, sd, 1.0)
    first, second, both = ((each - mean) / sd for each in (first, second, both))
    # Twice the draws need half the shrinkage.
    odds = _SHRINKAGE[(_misfit(first, second) + _misfit(second, first)).argmin()]
    share = odds / (2 - odds)
    values, vectors = np.linalg.eigh(both.T @ both / len(both))
    values = np.maximum((1 - share) * values + share, 1e-14)
    root, inverse = ((vectors * values**power) @ vectors.T for power in (0.5, -0.5))
    log_det = float(np.log(sd).sum() + np.log(values).sum() / 2)
    return Fold(draws, mean, sd, sd[:, None] * root, inverse / sd, log_det)


def _misfit(fitted: Floats, held_out: Floats) -> Floats:
    """The deviance of the held-out draws, at each shrinkage."""
    values, vectors = np.linalg.eigh(fitted.T @ fitted / len(fitted))
    shrunk = np.maximum(np.outer(1 - _SHRINKAGE, values) + _SHRINKAGE[:, None], 1e-14)
    return np.asarray(
        (np.log(shrunk) + ((held_out @ vectors) ** 2).mean(axis=0) / shrunk).sum(axis=1)
    )
