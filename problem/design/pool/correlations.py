"""Checking the correlations of the estimates' errors, and naming what is wrong with them."""

from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arrays import Flags, Floats, as_floats
from postodds.problem.design.pool.labelled import Labelled
from postodds.problem.errors import InputError, quoted

# An entry may miss a rule by this much.
_ROUNDING = 1e-6
# A matrix counts as positive definite if all its eigenvalues are above this.
_LEAST_EIGENVALUE = 1e-9


def checked_correlations(corr: Any, estimates: Labelled) -> Floats | None:
    """Return the correlation matrix in the estimates' order, or None if it is the identity."""
    matrix = _aligned(corr, estimates)
    names = estimates.names

    def refuse(broken: Flags, rule: str) -> None:
        if broken.any():
            i, j = np.argwhere(broken)[0]
            where = repr(names[i]) if i == j else quoted([names[i], names[j]])
            raise InputError(f"corr has {matrix[i, j]:g} for {where}, but {rule}.")

    is_diagonal = np.eye(len(names), dtype=bool)
    refuse(~np.isfinite(matrix), "a correlation must be a number")
    refuse(
        is_diagonal & (np.abs(matrix - 1) > _ROUNDING),
        "its diagonal must be 1. Divide covariances by the product of the standard errors",
    )
    refuse(np.abs(matrix) > 1 + _ROUNDING, "a correlation lies between -1 and 1")
    refuse(np.abs(matrix - matrix.T) > _ROUNDING, "it must be symmetric")
    matrix = np.where(is_diagonal, 1.0, (matrix + matrix.T) / 2)
    if cause := why_not_positive_definite(matrix, names):
        raise InputError(
            f"corr is not positive definite: {cause}. Estimate it from common rows, or average "
            "it within and between groups."
        )
    return matrix if matrix[~is_diagonal].any() else None


def why_not_positive_definite(matrix: Floats, names: tuple[str, ...]) -> str | None:
    """Return words for why a correlation matrix is not positive definite, or None if it is.

    They name two estimates that are copies, or else the three that weigh most in the eigenvector
    of the smallest eigenvalue.
    """
    if np.linalg.eigvalsh(matrix)[0] > _LEAST_EIGENVALUE:
        return None
    copies = np.argwhere(np.triu(np.abs(matrix) > 1 - 10 * _LEAST_EIGENVALUE, 1))
    if len(copies):
        return f"{quoted(names[k] for k in copies[0])} are perfectly correlated, so one is a copy"
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    heaviest = np.argsort(-np.abs(eigenvectors[:, 0]))[:3]
    culprits = quoted(names[k] for k in heaviest)
    if eigenvalues[0] > -_LEAST_EIGENVALUE:
        rank = np.sum(eigenvalues > _LEAST_EIGENVALUE)
        return (
            f"its rank is {rank:,} of {len(names):,}, so some errors are linear combinations of "
            f"others, above all {culprits}. That happens with fewer dates than series"
        )
    return (
        f"its smallest eigenvalue is {eigenvalues[0]:.3g}, so the correlations contradict each "
        f"other, above all those of {culprits}. That happens when each pair has its own dates, or "
        "is rounded"
    )


def _aligned(corr: Any, estimates: Labelled) -> Floats:
    """Return the matrix with a row and a column for each estimate, by label if it has labels."""
    matrix = as_floats("corr", corr)
    if isinstance(corr, pd.DataFrame):
        rows = estimates.places_in("corr", corr.index)
        columns = estimates.places_in("corr", corr.columns)
        # Labels along one side serve the other too, as in a file with a header alone.
        if corr.shape[0] == corr.shape[1] and corr.index.equals(pd.RangeIndex(len(corr))):
            rows = columns
        if rows is not None:
            matrix = matrix[rows]
        if columns is not None:
            matrix = matrix[:, columns]
    count = len(estimates.names)
    if matrix.shape != (count, count):
        raise InputError(
            f"corr must be {count:,} by {count:,}, as the estimates are; got the shape "
            f"{matrix.shape}."
        )
    return matrix
