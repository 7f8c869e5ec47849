"""Geweke's joint-distribution test of the ridge and spike-and-slab kernels.

A *kernel* makes one step of a Gibbs sampler, and an *update* names a kind of kernel. Drawing y
given the parameters, and then taking one step of a correct kernel, leaves their joint distribution
unchanged. With a wrong kernel the error piles up. Each run starts from the prior and ends some
steps later. The final states of different runs are independent, and should still follow the prior,
so each parameter's prior CDF must be uniform over them.

The model is y = x b + errors of sd sigma. Each *effect*, an entry of `b`, is N(0, sigma_b^2) with
probability pi, and is otherwise exactly 0, "on the spike". `scalars` is the kernels' own array of
sigma^2, sigma_b^2, pi and two derived numbers. The fields of `hyper` give the priors:

    sigma^2 ~ v s / chi-squared(v),    sigma_b^2 ~ v_b s_b / chi-squared(v_b),    pi ~ Beta(a, b)

If a = 0 then pi is fixed, as it is at 1 for ridge.

Ridge's updates are "block", which draws all the effects at once, and "single", which draws one at a
time. Spike-and-slab's are "collapsed", which integrates an effect out to draw whether it is 0, and
"textbook", which conditions on the effect.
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

# One step of a kernel. It takes y, the scalars and b, and changes the last two in place.
type Step = Callable[[Floats, Floats, Floats], None]

# Few rows tie the parameters loosely to y, so the steps travel far.
_ROWS = 6
_STEPS = 40
_N_SCALARS = 5


def geweke_run(
    hyper: Hyper, update: str, rng: Rng, kernel_prior: Hyper | None = None
) -> dict[str, Any]:
    """Make one run of an update, and return a dict whose "ranks" are the prior CDFs at its end.

    `kernel_prior` gives the kernel another prior than the truth's, to show the test's power.
    """
    x = correlated_columns(rng, _ROWS, COLUMNS, correlation=0.6)
    truth = shrinkage_draw(rng, hyper)
    b = truth["beta"]
    scalars = np.zeros(_N_SCALARS)
    scalars[SIGMA2] = truth["sigma"] ** 2
    scalars[SIGMA2_B] = truth["sigma_b"] ** 2
    scalars[PI] = truth.get("pi", 1)

    if update == "block":
        step = _block_step(rng, x, kernel_prior or hyper)
    else:
        step = _sweep_step(rng, x, kernel_prior or hyper, is_textbook=update == "textbook")
    for _ in range(_STEPS):
        y = rng.normal(x @ b, np.sqrt(scalars[SIGMA2]))
        step(y, scalars, b)
    return {"ranks": _prior_cdfs(rng, hyper, scalars, b, residuals=y - x @ b)}


def _prior_cdfs(
    rng: Rng, hyper: Hyper, scalars: Floats, b: Floats, residuals: Floats
) -> dict[str, float]:
    """Return functions of the state that are uniform under the prior, by name.

    The CDF of an effect jumps at 0, so an effect of 0 gets a random point within the jump.
    """
    sigma2, sigma2_b, pi = scalars[[SIGMA2, SIGMA2_B, PI]]
    on_spike = pi / 2 + rng.random() * (1 - pi)
    off_spike = pi * ndtr(b[0] / np.sqrt(sigma2_b)) + (1 - pi) * (b[0] > 0)
    effects_size = chdtr(np.count_nonzero(b), b @ b / sigma2_b) if b.any() else rng.random()
    cdfs = {
        "x1": off_spike if b[0] else on_spike,
        "sigma": chdtrc(hyper.v, hyper.v * hyper.s / sigma2),
        "sigma_b": chdtrc(hyper.v_b, hyper.v_b * hyper.s_b / sigma2_b),
        "effects' size": effects_size,
        "residuals' size": chdtr(_ROWS, np.sum(residuals**2) / sigma2),
    }
    if hyper.a:
        cdfs["pi"] = betainc(hyper.a, hyper.b, pi)
    return {name: float(value) for name, value in cdfs.items()}


def _block_step(rng: Rng, x: Floats, hyper: Hyper) -> Step:
    """Return a step of the kernel that draws all the effects at once, in the basis of x's SVD."""
    u, singular_values, v_transposed = np.linalg.svd(x, full_matrices=False)

    def step(y: Floats, scalars: Floats, b: Floats) -> None:
        rotated_y = u.T @ y
        svd = (singular_values, rotated_y, np.ascontiguousarray(v_transposed.T))
        unexplainable = float(y @ y - rotated_y @ rotated_y)
        _, effects = block_steps(rng, svd, unexplainable, len(y), hyper, scalars, 1)
        b[:] = effects[0]

    return step


def _sweep_step(rng: Rng, x: Floats, hyper: Hyper, is_textbook: bool) -> Step:
    """Return one sweep of the kernel that visits the effects in turn."""
    n, m = x.shape
    order = rng.permutation(m)
    # Plain columns, with no gaps, flat covariates or groups. Each step brings its own y.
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
    # Room for the kernel's running sums and its output, neither of which is read here. It sums
    # five statistics of each effect. With one row in `out`, it makes one sweep.
    sums = (np.zeros((5, m)), np.zeros(0))
    out = (np.empty((1, _N_SCALARS)), np.empty((1, 0)), np.empty((1, m)))

    # Joint moves are Metropolis moves of all the effects together with pi or sigma_b. `tuning`
    # holds their two step sizes and their number in a sweep, which starts at 1. Tripling all three
    # makes the moves longer and more frequent, which gives an error in them more weight.
    tuning = 3 * first_tuning()
    # `tunes` tells the kernel what to do about joint moves: None is to make none, and False is to
    # make them without adapting `tuning`. Only the "collapsed" update has them.
    tunes = None if is_textbook or hyper.is_ridge else False
    # How each effect shifts the coefficients that have flat priors, of which there are none.
    per_effect = np.empty((0, m))

    def step(y: Floats, scalars: Floats, b: Floats) -> None:
        with_y = data._replace(y=y)
        state = new_state(with_y, b, scalars, tuning)
        sweeps(rng, with_y, hyper, state, is_textbook, tunes, per_effect, sums, out)

    return step
