"""The least-squares fit of the model in each of a sampler's draws, with or without a penalty.

A draw holds a subset of m columns, which is its model. The coefficients of those m columns are
called the effects. The regression's other coefficients, such as the intercept, have flat priors and
are in every model. They are called the flat terms, and their columns have already been projected
out of the data. A "term" is either a flat term or an effect.

In one draw, let X be the columns that its model holds, and let R be the upper triangle with

    R'R = X'X + diag(penalty / lengths^2)

The columns were divided by `lengths` to make X, so this is a ridge penalty of `penalty` on the
effects in the columns' original units. The estimate of the effects is (R'R)^-1 X'y.

Every term depends linearly on the effects, through a row vector w. For an effect, w picks out
that one entry. For a flat term, w is its row of `loadings`, which says how far it moves when each
effect moves by 1. A term's "root" is w R^-1. So the inner product of two terms' roots is
w_1 (R'R)^-1 w_2', which is in proportion to the covariance that they get from the effects.

`fit_plain` has no penalty, and fits each distinct model once in NumPy. `fit_penalised` is compiled
by numba, and fits draw by draw. Both take

    data        a row for each of the m scaled columns, and the response last
    loadings    (flat term, column)
    held, b     (draw, column): whether the column is in, and the draw of its effect
    shrink      (draw,): the posterior mean of b is this number times the estimate
    pairs       pairs of terms, where the flat terms are numbered first and the effects after them
"""

import math
from typing import NamedTuple

import numpy as np

from postodds.problem.arrays import Flags, Floats, Ints
from postodds.problem.runtime.compiled import compiled_inline, compiled_simd

# A batch of models has about this many entries in its work arrays.
_BATCH_CELLS = 2**20


class DrawFits(NamedTuple):
    """The fits of all draws. Whatever involves a column that is out is NaN."""

    rss: Floats  # (draw,), with the penalty
    deviations: Floats  # (draw, column): R (b - shrink * estimate)
    fits: Floats  # (draw, term): w @ estimate
    leverages: Floats  # (draw, term): the squared length of its root
    products: Floats  # (pair, draw): the inner product of the two terms' roots


def fit_plain(
    data: Floats, loadings: Floats, held: Flags, b: Floats, shrink: Floats, pairs: Ints
) -> DrawFits:
    """Return the fits without a penalty, where all draws of one model share its R."""
    n_draws, m = held.shape
    n_flat = len(loadings)
    n_terms = n_flat + m
    models, model_of_draw = _distinct_rows(held)
    sizes = models.sum(axis=1)

    rss = np.empty(len(models))
    fits = np.full((len(models), n_terms), np.nan)
    leverages = np.full((len(models), n_terms), np.nan)
    products = np.full((len(pairs), len(models)), np.nan)
    deviations = np.full((n_draws, m), np.nan)
    for k in np.unique(sizes).tolist():
        of_size = np.flatnonzero(sizes == k)
        cells_per_model = (k + 1) * (data.shape[1] + k) + n_terms + len(pairs)
        batch_size = max(_BATCH_CELLS // cells_per_model, 1)
        for batch in np.split(of_size, range(batch_size, len(of_size), batch_size)):
            used = np.nonzero(models[batch])[1].reshape(len(batch), k)
            r, rotated_y, rss[batch] = _triangles(data, used)
            inverse = np.linalg.inv(r)
            # These are the terms that each model has, and their roots.
            terms = np.hstack([np.tile(np.arange(n_flat), (len(batch), 1)), n_flat + used])
            roots = np.hstack([loadings.T[used].mT @ inverse, inverse])
            fits[batch[:, None], terms] = np.matvec(roots, rotated_y)
            leverages[batch[:, None], terms] = np.vecdot(roots, roots)
            products[:, batch] = _pair_products(roots, terms, n_terms, pairs)

            batch_draws = np.flatnonzero(np.isin(model_of_draw, batch))
            for draws in np.array_split(batch_draws, 1 + len(batch_draws) * k * k // _BATCH_CELLS):
                model = np.searchsorted(batch, model_of_draw[draws])
                rows = draws[:, None]
                rotated_b = np.matvec(r[model], b[rows, used[model]])
                deviations[rows, used[model]] = rotated_b - shrink[rows] * rotated_y[model]
    return DrawFits(
        rss=rss[model_of_draw],
        deviations=deviations,
        fits=fits[model_of_draw],
        leverages=leverages[model_of_draw],
        products=products[:, model_of_draw],
    )


def _distinct_rows(flags: Flags) -> tuple[Flags, Ints]:
    """Return the distinct rows, and each row's place among them. Rows are compared as bytes."""
    packed = np.ascontiguousarray(np.packbits(flags, axis=1))
    keys = packed.view(f"V{packed.shape[1]}").ravel()
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    return flags[firsts], places


def _triangles(data: Floats, used: Ints) -> tuple[Floats, Floats, Floats]:
    """Return each model's R with a positive diagonal, its Q'y, and its RSS.

    `used` has a row for each model, which lists its columns.
    """
    n_models, k = used.shape
    length = data.shape[1]
    columns = np.zeros((n_models, k + 1, max(length, k + 1)))
    columns[:, :k, :length] = data[used]
    columns[:, k, :length] = data[-1]
    triangles = np.linalg.qr(columns.mT, "r")
    diagonal = range(k + 1)
    signed_diagonal = triangles[:, diagonal, diagonal]
    triangles *= np.where(signed_diagonal < 0, -1, 1)[..., None]
    # The draws come from a sampler that is being checked. A faulty one may draw a model of
    # deficient rank, and the floor keeps that model's R invertible, so that the check can go on.
    triangles[:, diagonal, diagonal] = np.maximum(np.abs(signed_diagonal), 1e-100)
    return triangles[:, :k, :k], triangles[:, :k, k], signed_diagonal[:, k] ** 2


def _pair_products(roots: Floats, terms: Ints, n_terms: int, pairs: Ints) -> Floats:
    """Return the inner products of the pairs' roots as (pair, model), or NaN if a term is out."""
    n_models, n_present = terms.shape
    models = np.arange(n_models)
    # A term that a model lacks points to a last row and column of NaN.
    gram = np.full((n_models, n_present + 1, n_present + 1), np.nan)
    gram[:, :n_present, :n_present] = roots @ roots.mT
    place = np.full((n_terms, n_models), n_present)
    place[terms.T, models] = np.arange(n_present)[:, None]
    return np.asarray(gram[models, place[pairs[:, 0]], place[pairs[:, 1]]])


@compiled_simd
def fit_penalised(
    data: Floats,
    lengths: Floats,
    loadings: Floats,
    held: Flags,
    b: Floats,
    penalty: Floats,
    shrink: Floats,
    pairs: Ints,
) -> DrawFits:
    """Return the fits where each draw has its own penalty, and so its own R.

    The penalty applies in the columns' original units, and `lengths` are what they were divided by.
    """
    n_draws, m = held.shape
    n_flat = len(loadings)
    n_terms = n_flat + m
    n_rows = data.shape[1]
    rss = np.empty(n_draws)
    deviations = np.full((n_draws, m), np.nan)
    fits = np.full((n_draws, n_terms), np.nan)
    leverages = np.full((n_draws, n_terms), np.nan)
    products = np.full((len(pairs), n_draws), np.nan)

    largest = 0
    for draw in range(n_draws):
        largest = max(largest, int(held[draw].sum()))
    work = np.empty((largest + 1, n_rows + largest))
    r = np.empty((largest, largest + 1))  # Column k, after a model's own, is Q'y.
    roots = np.empty((n_terms, largest))
    used = np.empty(largest + 1, np.int64)

    for draw in range(n_draws):
        # List the k columns that are in, and then the response.
        k = 0
        for j in range(m):
            if held[draw, j]:
                used[k] = j
                k += 1
        used[k] = m

        # Copy them, with one more entry for each column's penalty.
        width = n_rows + k
        for a in range(k + 1):
            for i in range(width):
                work[a, i] = data[used[a], i] if i < n_rows else 0.0
            if a < k:
                work[a, n_rows + a] = math.sqrt(penalty[draw]) / lengths[used[a]]

        # Modified Gram-Schmidt gives R, and leaves the residual in place of the response.
        for a in range(k):
            r[a, a] = math.sqrt(_dot(work, a, a, width))
            for c in range(a + 1, k + 1):
                r[a, c] = _dot(work, a, c, width) / r[a, a]
                multiple = r[a, c] / r[a, a]
                for i in range(width):
                    work[c, i] -= multiple * work[a, i]
        rss[draw] = _dot(work, k, k, width)

        # An effect's root is its row of the inverse of R, found by substitution.
        for a in range(k):
            term = n_flat + used[a]
            deviation = -shrink[draw] * r[a, k]
            for c in range(k):
                remainder = 1.0 if c == a else 0.0
                for e in range(a, c):
                    remainder -= roots[term, e] * r[e, c]
                roots[term, c] = remainder / r[c, c]
                deviation += r[a, c] * b[draw, used[c]] if c >= a else 0.0
            deviations[draw, used[a]] = deviation

        # A flat term's root combines the effects'. The fits and leverages follow from the roots.
        for term in range(n_terms):
            if term < n_flat:
                for c in range(k):
                    roots[term, c] = 0.0
                    for a in range(c + 1):
                        roots[term, c] += loadings[term, used[a]] * roots[n_flat + used[a], c]
            elif not held[draw, term - n_flat]:
                continue
            leverages[draw, term] = _dot(roots, term, term, k)
            fits[draw, term] = 0.0
            for c in range(k):
                fits[draw, term] += roots[term, c] * r[c, k]

        for pair in range(len(pairs)):
            i, j = pairs[pair, 0], pairs[pair, 1]
            if not math.isnan(fits[draw, i] + fits[draw, j]):
                products[pair, draw] = _dot(roots, i, j, k)
    return DrawFits(rss, deviations, fits, leverages, products)


@compiled_inline
def _dot(rows: Floats, first: int, second: int, length: int) -> float:
    """Return the inner product of two rows, over their first `length` entries."""
    total = 0.0
    for i in range(length):
        total += rows[first, i] * rows[second, i]
    return total
