"""Correct draws with awkward error bars: resampled, mirrored, weighted or heavy-tailed.

A run makes standard normals with one of those complications, and transforms them into exact draws
from a known posterior. That is either a regression's under Jeffreys's prior, or a SciPy
distribution. The draws are then checked against that posterior, by the comparisons in a
`Checklist`. They are correct, so the verdict should seldom be "disagree".
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from postodds.problem.arrays import Floats
from postodds.problem.families.conjugate import Jeffreys, pose_conjugate
from postodds.validation.calibration.runs import record_of
from postodds.validation.diagnostics.mixing import FALSE_ALARM
from postodds.validation.draws.containers import take_draws
from postodds.validation.families import conjugate
from postodds.validation.families.family import Rng
from postodds.validation.families.posed import PosedProblem
from postodds.validation.families.simulation import any_of, log_uniform, random_design
from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.given_values import given_values_checklist
from postodds.validation.verdict.verdict import TOLERANCE

_CHAINS = 4
_FEWEST_DRAWS = 1000
_MOST_DRAWS = 10_000

# The numbers of chains, draws and dimensions.
type Shape = tuple[int, int, int]


class _Normals(NamedTuple):
    """Draws as (chain, draw, dimension), which are standard normal once any weights are applied."""

    values: Floats
    log_weights: Floats | None = None

    def weight_variables(self) -> dict[str, Floats]:
        """Return the weights, if there are any, as an entry for a dict of draws."""
        return {} if self.log_weights is None else {".log_weight": self.log_weights}


def _autocorrelated(rng: Rng, shape: Shape) -> Floats:
    """Return standard normals: independent, or with probability 1/3 an AR(1) with phi = 0.5."""
    from scipy.signal import lfilter

    phi = any_of(rng, 0, 0, 0.5)
    innovations = rng.normal(size=shape)
    innovations[:, 1:] *= np.sqrt(1 - phi**2)
    return np.asarray(lfilter([1], [1, -phi], innovations, axis=1))


def _plain(rng: Rng, shape: Shape) -> _Normals:
    return _Normals(_autocorrelated(rng, shape))


def _weighted(rng: Rng, shape: Shape) -> _Normals:
    """Return importance samples from a proposal that is shifted, and too wide or too narrow."""
    n_chains, _, n_dimensions = shape
    sd = np.exp(rng.uniform(-0.25, 0.5, n_dimensions) / np.sqrt(n_dimensions))
    noise = _autocorrelated(rng, shape) if n_chains > 1 else rng.normal(size=shape)
    shift = rng.normal(0, 0.4 / np.sqrt(n_dimensions), n_dimensions)
    values = shift + sd * noise
    # The target's log density less the proposal's, up to a constant.
    log_weights = (noise**2 - values**2).sum(axis=2) / 2
    return _Normals(values, log_weights)


def _resampled(rng: Rng, shape: Shape) -> _Normals:
    """Return draws resampled from a pool of half to four times their number, weighted or not."""
    n_chains, n_draws, n_dimensions = shape
    pool_size = round(n_chains * n_draws * log_uniform(rng, 0.5, 4))
    pool_shape = (1, pool_size, n_dimensions)
    is_weighted = rng.random() < 0.5
    pool = _weighted(rng, pool_shape) if is_weighted else _Normals(rng.normal(size=pool_shape))

    probabilities = None
    if pool.log_weights is not None:
        weights = np.exp(pool.log_weights[0])
        probabilities = weights / weights.sum()
    chosen = rng.choice(pool_size, (n_chains, n_draws), p=probabilities)
    return _Normals(pool.values[0, chosen])


def _mirrored(rng: Rng, shape: Shape) -> _Normals:
    """Return chains of which half are the others' antithetic twins, in some dimensions or all."""
    n_chains, n_draws, n_dimensions = shape
    originals = _autocorrelated(rng, (n_chains // 2, n_draws, n_dimensions))
    # The first dimension is always mirrored, and in half of the runs so are all the others.
    possible_signs = [-1, any_of(rng, -1, 1)]
    signs = -np.ones(n_dimensions)
    signs[1:] = rng.choice(possible_signs, n_dimensions - 1)
    return _Normals(np.concatenate([originals, originals * signs]))


# The kinds of study. Heavy tails are no complication of the normals: they come from the law.
_NORMALS_BY_KIND = {
    "resampled": _resampled,
    "mirrored": _mirrored,
    "weighted": _weighted,
    "heavy-tailed": _plain,
}
AWKWARD = tuple(_NORMALS_BY_KIND)


def awkward_run(kind: str, rng: Rng) -> dict[str, Any]:
    """Check one run of draws of a kind in `AWKWARD`, and return a dict with its verdict."""
    n_draws = round(log_uniform(rng, _FEWEST_DRAWS, _MOST_DRAWS))

    def make_normals(n_dimensions: int) -> _Normals:
        return _NORMALS_BY_KIND[kind](rng, (_CHAINS, n_draws, n_dimensions))

    if kind == "heavy-tailed":
        law = any_of(rng, stats.t(3), stats.t(3), stats.t(5), stats.lognorm(1), stats.invgamma(3.5))
        by_moments = rng.random() < 0.8
        checklist = _checklist_of_law(law, by_moments, make_normals(1))
    elif rng.random() < 0.5:
        law = any_of(rng, stats.norm(), stats.gamma(4))
        by_moments = rng.random() < 0.5
        checklist = _checklist_of_law(law, by_moments, make_normals(1))
    else:
        checklist = _checklist_of_regression(rng, make_normals)
    return record_of(checklist.verdict(TOLERANCE, FALSE_ALARM))


def _checklist_of_law(law: Any, by_moments: bool, normals: _Normals) -> Checklist:
    """Compare draws from a SciPy distribution with the whole of it, or with its mean and sd."""
    draws = {"x": _transformed_to(law, normals.values[..., 0]), **normals.weight_variables()}
    exact = {"mean": law.mean(), "sd": law.std()} if by_moments else law
    return given_values_checklist({"x": exact}, take_draws(draws))


def _checklist_of_regression(rng: Rng, make_normals: Callable[[int], _Normals]) -> Checklist:
    """Compare draws from a random regression's posterior with our exact answer.

    Under Jeffreys's prior, sigma^2 is RSS / chi-squared(n - p), and beta given sigma is normal
    about the least-squares estimate, with the covariance sigma^2 (X'X)^-1.
    """
    design = random_design(rng, columns=(1, 3), plain=True)
    n, p = design.x.shape
    normals = make_normals(p + 1)
    estimate, rss, _, _ = np.linalg.lstsq(design.x, design.y)
    cholesky = np.linalg.cholesky(np.linalg.inv(design.x.T @ design.x))
    sigma = np.sqrt(rss / _transformed_to(stats.chi2(n - p), normals.values[..., p]))
    beta = estimate + sigma[..., None] * normals.values[..., :p] @ cholesky.T

    draws = {"beta": beta, "sigma": sigma, **normals.weight_variables()}
    posed = PosedProblem(conjugate.FAMILY, pose_conjugate(design, Jeffreys()))
    return posed.checklist(posed.translated(draws))


def _transformed_to(law: Any, normals: Floats) -> Floats:
    """Return law.ppf(Phi(normals)), interpolated in a fine table. Phi is the normal CDF."""
    scores = np.linspace(-7, 7, 2801)
    # The upper tail goes through the survival function, since a CDF near 1 has few digits.
    lower = law.ppf(stats.norm.cdf(scores))
    upper = law.isf(stats.norm.sf(scores))
    return np.asarray(np.interp(normals, scores, np.where(scores < 0, lower, upper)))
