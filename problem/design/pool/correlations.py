"""Checking the correlations of the estimates' errors, and naming what is wrong with them."""

from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arrays import Flags, Floats, as_floats
from postodds.problem.design.pool.labelled import Labelled
from postodds.problem.errors import InputError, quoted

_ROUNDING = 1e-6
_LEAST_EIGENVALUE = 1e-9


def checked_correlations(corr: Any, given: Labelled) -> Floats | None:
    """None stands for the identity."""
    matrix, names = _aligned(corr, given), given.names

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
    if np.linalg.eigvalsh(matrix)[0] > _LEAST_EIGENVALUE:
        return None
    copies = np.argwhere(np.triu(np.abs(matrix) > 1 - 10 * _LEAST_EIGENVALUE, 1))
    if len(copies):
        return f"{quoted(names[k] for k in copies[0])} are perfectly correlated, so one is a copy"
    values, vectors = np.linalg.eigh(matrix)
    most = quoted(names[k] for k in np.argsort(-np.abs(vectors[:, 0]))[:3])
    if values[0] > -_LEAST_EIGENVALUE:
        return (
            f"its rank is {np.sum(values > _LEAST_EIGENVALUE):,} of {len(names):,}, so some "
            f"errors are linear combinations of others, above all {most}. That happens with fewer "
            "dates than series"
        )
    return (
        f"its smallest eigenvalue is {values[0]:.3g}, so the correlations contradict each other, "
        f"above all those of {most}. That happens when each pair has its own dates, or is rounded"
    )


def _aligned(corr: Any, given: Labelled) -> Floats:
    matrix, count = as_floats("corr", corr), len(given.names)
    if isinstance(corr, pd.DataFrame):
        rows, columns = (given.places_in("corr", labels) for labels in corr.axes)
        # Labels along one side serve the other too, as in a file with a header alone.
        if corr.shape[0] == corr.shape[1] and corr.index.equals(pd.RangeIndex(len(corr))):
            rows = columns
        matrix = matrix if rows is None else matrix[rows]
        matrix = matrix if columns is None else matrix[:, columns]
    if matrix.shape != (count, count):
        raise InputError(
            f"corr must be {count:,} by {count:,}, as the estimates are; got the shape "
            f"{matrix.shape}."
        )
    return matrix
