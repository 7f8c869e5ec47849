"""Geweke's joint-distribution test of the ridge and spike-and-slab kernels.

Drawing y given the parameters, and then taking one step of the kernel, leaves their joint
distribution unchanged, so any error piles up. Each run starts from the prior and ends some
steps later. Its ends are independent, and their prior CDFs must be uniform.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import betainc, chdtr, chdtrc, ndtr

from postodds.models.shrinkage.block_gibbs import block_steps
from postodds.models.shrinkage.gibbs import sweeps
from postodds.models.shrinkage.joint_moves import first_tuning
from postodds.models.shrinkage.residual import PI, SIGMA2, SIGMA2_B, SweepData, new_state
from postodds.problem.arrays import Floats
from postodds.problem.families.shrinkage_priors import Hyper
from postodds.validation.families.family import Rng
from postodds.validation.families.shrinkage import shrinkage_draw
from postodds.validation.families.simulation import COLUMNS, correlated_columns

# Changes the scalars and b in place, given y.
type Step = Callable[[Floats, Floats, Floats], None]

# Few rows tie the parameters loosely to y, so the steps travel far.
_ROWS, _STEPS = 6, 40


def geweke_run(
    h: Hyper, update: str, rng: Rng, kernel_prior: Hyper | None = None
) -> dict[str, Any]:
    """`kernel_prior` gives the kernel another prior than the truth's, to show the test's power."""
    x, truth = correlated_columns(rng, _ROWS, COLUMNS, 0.6), shrinkage_draw(rng, h)
    b, scalars = truth["beta"], np.zeros(5)
    scalars[[SIGMA2, SIGMA2_B, PI]] = truth["sigma"] ** 2, truth["sigma_b"] ** 2, truth.get("pi", 1)
    used = kernel_prior or h
    step = (
        _block(rng, x, used) if update == "block" else _single(rng, x, used, update == "textbook")
    )
    for _ in range(_STEPS):
        y = rng.normal(x @ b, np.sqrt(scalars[SIGMA2]))
        step(y, scalars, b)

    variance, slab, pi = scalars[[SIGMA2, SIGMA2_B, PI]]
    on_spike = pi / 2 + rng.random() * (1 - pi)
    ranks = {
        "x1": pi * ndtr(b[0] / np.sqrt(slab)) + (1 - pi) * (b[0] > 0) if b[0] else on_spike,
        "sigma": chdtrc(h.v, h.v * h.s / variance),
        "sigma_b": chdtrc(h.v_b, h.v_b * h.s_b / slab),
        "effects' size": chdtr(np.count_nonzero(b), b @ b / slab) if b.any() else rng.random(),
        "residuals' size": chdtr(_ROWS, np.sum((y - x @ b) ** 2) / variance),
    } | ({"pi": betainc(h.a, h.b, pi)} if h.a else {})
    return {"ranks": {name: float(value) for name, value in ranks.items()}}


def _block(rng: Rng, x: Floats, h: Hyper) -> Step:
    left, d, right = np.linalg.svd(x, full_matrices=False)

    def step(y: Floats, scalars: Floats, b: Floats) -> None:
        along = left.T @ y
        svd = (d, along, np.ascontiguousarray(right.T))
        b[:] = block_steps(rng, svd, float(y @ y - along @ along), len(y), h, scalars, 1)[1][0]

    return step


def _single(rng: Rng, x: Floats, h: Hyper, reference_sampler: bool) -> Step:
    (n, m), order = x.shape, rng.permutation(x.shape[1])
    data = SweepData(
        x=np.ascontiguousarray(x.T),
        scale=np.ones(m),
        fill=np.zeros(m),
        gap_starts=np.zeros(m + 1, np.int64),
        gaps=np.zeros(0, np.int32),
        basis=np.empty((0, n)),
        loadings=np.empty((m, 0)),
        squares=(x**2).sum(axis=0),
        y=np.empty(n),
        rows=n,
        group_starts=np.zeros(1, np.int64),
        members=np.zeros(0, np.int64),
        by_strength=order,
        rank=np.argsort(order),
    )
    sums, out = (
        (np.zeros((5, m)), np.zeros(0)),
        (np.empty((1, 5)), np.empty((1, 0)), np.empty((1, m))),
    )

    # Longer joint moves than at first, and three a sweep, give an error in them more weight.
    tuning, tunes = 3 * first_tuning(), None if reference_sampler or h.is_ridge else False

    def step(y: Floats, scalars: Floats, b: Floats) -> None:
        own = data._replace(y=y)
        model = (own, h, new_state(own, b, scalars, tuning), reference_sampler, tunes)
        sweeps(rng, *model, np.empty((0, m)), sums, out)

    return step
