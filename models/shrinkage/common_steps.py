"""What the Gibbs samplers of ridge and spike-and-slab do alike: all but the update of the effects.

The model is y = Z gamma + X b + noise, and `Hyper` describes the priors. Of the m effects in b,
`size` are not 0. With gamma integrated out, the residuals have `rows` degrees of freedom, and:

    pi | b          ~ Beta(hyper.a + size, hyper.b + m - size)
    sigma_b^2 | b   ~ (v_b s_b + b'b) / chi-squared(v_b + size)
    sigma^2 | b     ~ (v s + RSS) / chi-squared(v + rows)

pi is fixed instead if `hyper.a` is 0, sigma_b^2 if `v_b` is, and sigma^2 if `v` is. Then gamma | b,
sigma is normal, as `AdjustedData` describes. A chain holds pi and the two variances, with `size`
and the share of variance explained, in an array of `scalars`.
"""

import numpy as np

from postodds.models.runtime.driver import Block
from postodds.models.shrinkage.adjusted import AdjustedData
from postodds.models.shrinkage.residual import EXPLAINED, N_SCALARS, PI, SIGMA2, SIGMA2_B, SIZE, dot
from postodds.problem.arrays import Floats
from postodds.problem.families.shrinkage import ShrinkageProblem
from postodds.problem.families.shrinkage_priors import Hyper
from postodds.problem.runtime.compiled import compiled_no_alloc


def dispersed_start(data: AdjustedData, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw a chain's first scalars, around the prior's scales, and its first effects.

    The effects come from their prior, but are no larger than y allows.
    """
    hyper = data.problem.hyper
    m = len(data.squares)
    sigma2_factor = np.exp(rng.normal())
    sigma2_b_factor = np.exp(rng.normal())
    scalars = np.zeros(N_SCALARS)
    scalars[SIGMA2] = hyper.s * sigma2_factor if hyper.v else hyper.s
    scalars[SIGMA2_B] = hyper.s_b * sigma2_b_factor if hyper.v_b else hyper.s_b
    scalars[PI] = np.clip(rng.beta(hyper.a, hyper.b), 1e-6, 0.99) if hyper.a else hyper.pi

    is_in = rng.random(m) < scalars[PI]
    variance = scalars[SIGMA2_B]
    squares_in = data.squares[is_in].sum()
    if squares_in:
        variance = min(variance, data.y @ data.y / squares_in)
    return scalars, is_in * rng.normal(0, np.sqrt(variance), m)


@compiled_no_alloc
def draw_hyper(
    rng: np.random.Generator,
    hyper: Hyper,
    scalars: Floats,
    b: Floats,
    rss: float,
    fitted_squares: float,
    rows: int,
) -> None:
    """Draw whichever of pi, sigma_b^2 and sigma^2 are learned, and bring `scalars` up to date."""
    effect_squares = dot(b, b)
    size = 0
    for effect in b:
        size += effect != 0
    if hyper.a:
        pi = rng.beta(hyper.a + size, hyper.b + len(b) - size)
        scalars[PI] = min(max(pi, 1e-300), 1 - 1e-16)  # Its odds must stay finite and above 0.
    if hyper.v_b:
        squares = effect_squares + hyper.v_b * hyper.s_b
        scalars[SIGMA2_B] = squares / rng.chisquare(hyper.v_b + size)
    if hyper.v:
        scalars[SIGMA2] = (rss + hyper.v * hyper.s) / rng.chisquare(hyper.v + rows)
    scalars[SIZE] = size
    scalars[EXPLAINED] = fitted_squares / (fitted_squares + rows * scalars[SIGMA2])


def named_scalars(hyper: Hyper, scalar_draws: Floats) -> Block:
    """Return draws of the scalars, which come one a row, under their stored names."""
    block = {
        "sigma": np.sqrt(scalar_draws[:, SIGMA2]),
        "sigma_b": np.sqrt(scalar_draws[:, SIGMA2_B]),
        "explained": scalar_draws[:, EXPLAINED],
    }
    if not hyper.is_ridge:
        block["pi"] = scalar_draws[:, PI]
        block["size"] = scalar_draws[:, SIZE]
    return block


def draw_gamma(
    data: AdjustedData, rng: np.random.Generator, sigma: Floats, gamma_shifts: Floats
) -> Floats:
    """Draw gamma for each draw of sigma and b. `gamma_shifts` are `b @ data.per_effect`."""
    # The matrix product is written as a sum. BLAS's rounding depends on the number of rows, and the
    # draws must not depend on how many are made at once.
    normals = rng.standard_normal(gamma_shifts.shape)
    noise = (normals[:, None, :] * data.root).sum(axis=2)
    return np.asarray(data.at_zero - gamma_shifts + sigma[:, None] * noise)


def joined_beta(problem: ShrinkageProblem, gamma: Floats, b: Floats) -> Floats:
    """Return draws of all the coefficients, in the order of the problem's terms."""
    beta = np.empty((len(b), len(problem.terms)))
    beta[:, problem.flat] = gamma
    beta[:, problem.shrunk] = b
    return beta


def full_block(
    data: AdjustedData, rng: np.random.Generator, scalar_draws: Floats, b: Floats
) -> Block:
    """Draw gamma, and return the block of a sampler that hands over every draw of b."""
    gamma_shifts = np.empty((len(b), len(data.at_zero)))
    for k, per_effect in enumerate(data.per_effect.T):
        gamma_shifts[:, k] = (b * per_effect).sum(axis=1)
    block = named_scalars(data.problem.hyper, scalar_draws)
    gamma = draw_gamma(data, rng, block["sigma"], gamma_shifts)
    block["beta"] = joined_beta(data.problem, gamma, b)
    return block
