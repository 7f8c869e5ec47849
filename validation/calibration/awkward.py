"""Right draws whose error bars are easy to get wrong: resampled, mirrored, weighted, heavy-tailed.

A run puts them either to a regression under Jeffreys's prior, or to exact values that are given.
"""

from collections.abc import Callable
from typing import Any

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

_CHAINS, _DRAWS = 4, (1000, 10_000)
# Standard normals of shape (chain, draw, dimension), and any log weights.
type Normals = tuple[Floats, Floats | None]


def _resampled(rng: Rng, shape: tuple[int, int, int]) -> Normals:
    """From a pool of half to four times their number, which may itself be weighted."""
    pool = (1, round(shape[0] * shape[1] * log_uniform(rng, 0.5, 4)), shape[2])
    normals, logs = _weighted(rng, pool) if rng.random() < 0.5 else (rng.normal(size=pool), None)
    weights = None if logs is None else np.exp(logs[0]) / np.exp(logs[0]).sum()
    return normals[0, rng.choice(pool[1], shape[:2], p=weights)], None


def _mirrored(rng: Rng, shape: tuple[int, int, int]) -> Normals:
    """Half the chains are the others' antithetic twins, in some dimensions or in all."""
    half = _autocorrelated(rng, (shape[0] // 2, *shape[1:]))
    signs = -np.ones(shape[2])
    signs[1:] = rng.choice([-1, any_of(rng, -1, 1)], shape[2] - 1)
    return np.concatenate([half, half * signs]), None


def _weighted(rng: Rng, shape: tuple[int, int, int]) -> Normals:
    """From a proposal that is shifted, and wider or narrower than the target."""
    sd = np.exp(rng.uniform(-0.25, 0.5, shape[2]) / np.sqrt(shape[2]))
    noise = _autocorrelated(rng, shape) if shape[0] > 1 else rng.normal(size=shape)
    normals = rng.normal(0, 0.4 / np.sqrt(shape[2]), shape[2]) + sd * noise
    return normals, (noise**2 - normals**2).sum(axis=2) / 2


def _autocorrelated(rng: Rng, shape: tuple[int, int, int]) -> Floats:
    from scipy.signal import lfilter

    phi, noise = any_of(rng, 0, 0, 0.5), rng.normal(size=shape)
    noise[:, 1:] *= np.sqrt(1 - phi**2)
    return np.asarray(lfilter([1], [1, -phi], noise, axis=1))


_MAKERS = {"resampled": _resampled, "mirrored": _mirrored, "weighted": _weighted}
AWKWARD = (*_MAKERS, "heavy-tailed")


def awkward_run(kind: str, rng: Rng) -> dict[str, Any]:
    draws = round(log_uniform(rng, *_DRAWS))

    def normals(dimensions: int) -> Normals:
        shape = (_CHAINS, draws, dimensions)
        return _MAKERS[kind](rng, shape) if kind in _MAKERS else (_autocorrelated(rng, shape), None)

    if kind not in _MAKERS:
        laws = [stats.t(3), stats.t(3), stats.t(5), stats.lognorm(1), stats.invgamma(3.5)]
        checklist = _of_law(any_of(rng, *laws), rng.random() < 0.8, normals(1))
    elif rng.random() < 0.5:
        checklist = _of_law(
            any_of(rng, stats.norm(), stats.gamma(4)), rng.random() < 0.5, normals(1)
        )
    else:
        checklist = _of_regression(rng, normals)
    return record_of(checklist.verdict(TOLERANCE, FALSE_ALARM))


def _of_law(law: Any, by_moments: bool, normals: Normals) -> Checklist:
    draws = {"x": _through(law, normals[0][..., 0])} | _weights(normals)
    exact = {"mean": law.mean(), "sd": law.std()} if by_moments else law
    return given_values_checklist({"x": exact}, take_draws(draws))


def _of_regression(rng: Rng, make: Callable[[int], Normals]) -> Checklist:
    design = random_design(rng, (1, 3), True)
    (n, p), normals = design.x.shape, make(design.x.shape[1] + 1)
    estimate, rss = np.linalg.lstsq(design.x, design.y)[:2]
    sigma = np.sqrt(rss / _through(stats.chi2(n - p), normals[0][..., p]))
    root = np.linalg.cholesky(np.linalg.inv(design.x.T @ design.x))
    draws = {"beta": estimate + sigma[..., None] * normals[0][..., :p] @ root.T, "sigma": sigma}
    posed = PosedProblem(conjugate.FAMILY, pose_conjugate(design, Jeffreys()))
    return posed.checklist(posed.translated(draws | _weights(normals)))


def _through(law: Any, normals: Floats) -> Floats:
    """The law's quantiles at those normal scores, from a fine table."""
    grid = np.linspace(-7, 7, 2801)
    table = np.where(grid < 0, law.ppf(stats.norm.cdf(grid)), law.isf(stats.norm.sf(grid)))
    return np.asarray(np.interp(normals, grid, table))


def _weights(normals: Normals) -> dict[str, Floats]:
    return {} if normals[1] is None else {".log_weight": normals[1]}
