"""Least squares on each of a list of subsets of some columns.

For a model with the columns X, and for each of some row vectors r of weights on the coefficients,
it computes

    the RSS         |y - X b|^2, where b = (X'X)^-1 X'y
    a fitted value  r b
    a leverage      r (X'X)^-1 r'

with r cut down to the model's columns. These give the location and the scale of the posterior of
r @ beta in that model. Models of one size are fitted together.
"""

import numpy as np

from postodds.problem.arrays import Flags, Floats, Ints
from postodds.problem.families.selection import LEAST_RSS, RANK_TOLERANCE

# A batch of models has about this many entries in its work array.
_BATCH_CELLS = 2**17


def fit_each(data: Floats, models: Flags, rows: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each model's RSS, and the fitted values and the leverages as (model, row).

    `data` has a row for each column, and the response last, all scaled to length 1. `models` has a
    row of flags for each model. A model of deficient rank has an RSS of NaN.
    """
    sizes = models.sum(axis=1)
    rss = np.empty(len(models))
    fits = np.zeros((len(models), len(rows)))
    leverages = np.zeros((len(models), len(rows)))
    for k in np.unique(sizes).tolist():
        of_size = np.flatnonzero(sizes == k)
        cells_per_model = (k + 1) * max(len(rows), data.shape[1] + k)
        batch_size = max(_BATCH_CELLS // cells_per_model, 1)
        for batch in np.split(of_size, range(batch_size, len(of_size), batch_size)):
            held = np.nonzero(models[batch])[1].reshape(len(batch), k)
            rss[batch], makeup = _orthogonalised(data, held.T, carried=k if len(rows) else 0)
            if len(rows):
                products = makeup.transpose(2, 0, 1) @ rows.T[held]
                fits[batch] = -products[:, k]
                leverages[batch] = (products[:, :k] ** 2).sum(axis=1)
    return rss, fits, leverages


def _orthogonalised(data: Floats, held: Ints, carried: int) -> tuple[Floats, Floats]:
    """Run modified Gram-Schmidt on the columns `held`, which is (k, model), and on the response.

    Return the RSS, and the make-up of the resulting vectors as (k + 1, carried, model). A vector's
    make-up is its coefficients on the held columns. It is carried along as further entries of the
    vector, which start as a row of the identity, or as zeros for the response.

    The make-ups of the k orthonormal vectors form a matrix M with M'M = (X'X)^-1. That of the
    residual is -b. `carried` is k, or 0 if only the RSS is wanted.
    """
    k, n_models = held.shape
    length = data.shape[1]
    work = np.zeros((k + 1, length + carried, n_models))
    work[:k, :length] = data[held].transpose(0, 2, 1)
    work[k, :length] = data[-1, :, None]
    work[range(carried), range(length, length + carried)] = 1

    is_deficient = np.zeros(n_models, bool)
    for a in range(k):
        # Vector a is made only of the columns up to a, so its later carried entries are 0.
        current = work[a, : length + a + 1]
        later = work[a + 1 :, : length + a + 1]
        square = np.einsum("lm,lm->m", current[:length], current[:length])
        is_deficient |= square < RANK_TOLERANCE
        current *= ~is_deficient / np.sqrt(np.maximum(square, RANK_TOLERANCE))
        later -= np.einsum("alm,lm->am", later[:, :length], current[:length])[:, None] * current
    rss = np.clip((work[k, :length] ** 2).sum(axis=0), LEAST_RSS, 1)
    return np.where(is_deficient, np.nan, rss), work[:, length:]
