"""Least squares on each of a list of subsets."""

import math

import numpy as np

from postodds.problem.arrays import Flags, Floats
from postodds.problem.families.selection import DEPENDENT, LEAST_RSS
from postodds.problem.runtime.compiled import vectorised


@vectorised
def fit_each(data: Floats, models: Flags, rows: Floats) -> tuple[Floats, Floats, Floats]:
    """RSS (NaN for deficient rank), and each row's fitted value and leverage.

    Modified Gram-Schmidt, with the rows carried along as further entries of each column.
    """
    length, count = data.shape[1], len(rows)
    rss, fits, leverages = (
        np.empty(len(models)),
        np.zeros((len(models), count)),
        np.zeros((len(models), count)),
    )
    basis = np.empty((len(data), length + count))
    for m in range(len(models)):
        k = 0
        for j in range(len(data)):
            is_response = j == len(data) - 1
            if not (is_response or models[m, j]):
                continue
            own = basis[k]
            for i in range(length):
                own[i] = data[j, i]
            for i in range(count):
                own[length + i] = 0.0 if is_response else rows[i, j]
            square = _orthogonalise(basis, k, length)
            if is_response:
                rss[m] = min(max(square, LEAST_RSS), 1.0)
                for i in range(count):
                    fits[m, i] = -own[length + i]
            elif square < DEPENDENT:
                rss[m] = np.nan
                break
            else:
                own /= math.sqrt(square)
                for i in range(count):
                    leverages[m, i] += own[length + i] ** 2
                k += 1
    return rss, fits, leverages


@vectorised
def _orthogonalise(basis: Floats, k: int, length: int) -> float:
    own, product = basis[k], 0.0
    for j in range(k + 1):
        earlier, product = basis[j], 0.0
        for i in range(length):
            product += earlier[i] * own[i]
        if j < k:
            for i in range(len(own)):
                own[i] -= product * earlier[i]
    return product
