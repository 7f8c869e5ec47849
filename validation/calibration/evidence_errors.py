"""Whether the error bars of bridge sampling are honest, on regressions whose evidence is exact.

The draws are the Gibbs samplers', in the plain parameters, where beta and the scales form funnels.
Half the runs are slowed, by holding each state for a random time.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats

from postodds.problem.arrays import Floats
from postodds.problem.design.design import Design
from postodds.problem.families.conjugate import SemiConjugate, Zellner, pose_conjugate
from postodds.problem.families.shrinkage import pose_shrinkage
from postodds.problem.families.shrinkage_priors import Ridge
from postodds.problem.families.sign import SignPrior, SignProblem
from postodds.validation.calibration.runs import draws_of
from postodds.validation.evidence.bridge import bridge
from postodds.validation.evidence.reliability import mixings_of, why_unconverged, why_unstable
from postodds.validation.families import conjugate, ridge, sign
from postodds.validation.families.family import Rng
from postodds.validation.families.posed import PosedProblem
from postodds.validation.families.simulation import (
    any_of,
    correlated_columns,
    design_of,
    log_uniform,
)

KEYS = ("errors", "se", "reliable", "parameters", "slow")
COLUMNS = ("reliable", "coverage", "gross")
COVERAGE, GROSS_ERRORS, MOST_GROSS = (0.92, 0.99), 5, 1 / 300
# The log prior of beta and of the logs of the scales.
type LogPrior = Callable[[Floats, Floats], Floats]


def evidence_run(rng: Rng) -> dict[str, Any]:
    kind, is_slow = any_of(rng, _conjugate, _conjugate, _ridge, _half_line), rng.random() < 0.5
    scales = ["sigma", "sigma_b"] if kind is _ridge else ["sigma"]
    size = max(round(log_uniform(rng, 1.5, 100)), 4 if kind is _ridge else 2)
    design = _design(rng, size - len(scales) - 1)
    posed, log_prior = kind(rng, design)
    draws = draws_of(
        posed.engines(), rng, n_draws=any_of(rng, 1000, 2000, 4000) if is_slow else 1000
    )
    logs = np.log([draws.variables[name].to_numpy() for name in scales])
    theta = np.dstack([draws.variables["beta"].to_numpy(), *logs])
    if kind is _half_line:
        theta[..., 0] = np.log(theta[..., 0])
    if is_slow:
        moves = rng.random(draws.shape) < log_uniform(rng, 0.05, 0.5)
        theta = np.take_along_axis(theta, (moves.cumsum(axis=1) - moves[:, :1])[..., None], axis=1)

    def log_density(points: Floats) -> Floats:
        beta, logs = np.split(points.copy(), [len(design.columns)], axis=-1)
        jacobian = beta[..., 0] * (kind is _half_line)
        if kind is _half_line:
            beta[..., 0] = np.exp(beta[..., 0])
        squares = ((design.y - beta @ design.x.T) ** 2).sum(axis=-1) * np.exp(-2 * logs[..., 0])
        rows = -squares / 2 - design.n * (logs[..., 0] + np.log(2 * np.pi) / 2)
        return np.asarray(rows + log_prior(beta, logs) + jacobian)

    made = bridge(log_density, theta, log_density(theta), rng)
    doubt = why_unconverged([""] * size, mixings_of(theta), 0, 1) or why_unstable(made)
    errors = (made.log_marginal - posed.evidence(False).log_marginal) / made.se
    return dict(zip(KEYS, (errors, made.se, not doubt, size, is_slow), strict=True))


def evidence_outcome(
    records: Sequence[Mapping[str, Any]], is_full: bool, alpha: float
) -> dict[str, Any]:
    """`gross` is the share of all runs that were called reliable, and lay over five errors off."""
    errors = np.abs([record["errors"] for record in records if record["reliable"]])
    covered, gross = int(np.sum(errors < 1.96)), int(np.sum(~(errors <= GROSS_ERRORS)))
    coverage, runs = covered / len(errors) if len(errors) else np.nan, len(records)
    row = {
        "runs": runs,
        "reliable": len(errors) / runs,
        "coverage": coverage,
        "gross": gross / runs,
    }
    is_met = COVERAGE[0] <= coverage <= COVERAGE[1] and gross <= MOST_GROSS * runs
    chance = min(
        stats.binom.cdf(covered, len(errors), COVERAGE[0]),
        stats.binom.sf(gross - 1, runs, MOST_GROSS),
    )
    if not is_met and (is_full or chance < alpha):
        return row | {"outcome": "missed"}
    return row | {"outcome": "met" if is_met and MOST_GROSS * runs >= 1 else "too few runs"}


def _design(rng: Rng, columns: int) -> Design:
    n = columns + round(log_uniform(rng, 5, 200))
    x = correlated_columns(rng, n, columns, rng.uniform(0, 0.8)) + rng.normal(size=columns)
    return design_of(
        x, 0.5 + x @ rng.normal(0, 0.5, columns) / np.sqrt(columns + 1) + rng.normal(size=n)
    )


def _log_scale_prior(log_sd: Floats, v: float, s: float) -> Floats:
    variance = np.exp(2 * log_sd)
    return np.asarray(
        stats.invgamma.logpdf(variance, v / 2, scale=v * s / 2) + np.log(2 * variance)
    )


def _conjugate(rng: Rng, design: Design) -> tuple[PosedProblem[Any, Any], LogPrior]:
    sd = log_uniform(rng, 0.3, 10)
    problem = pose_conjugate(design, any_of(rng, SemiConjugate(sd=sd), Zellner()))
    rows = np.eye(len(problem.terms)) / sd
    if problem.g:
        rows = np.linalg.qr(design.x, "r") / np.sqrt(problem.g)

    def log_prior(beta: Floats, logs: Floats) -> Floats:
        scale = np.exp(logs * bool(problem.g))
        normal = (
            stats.norm.logpdf(beta @ rows.T, 0, scale).sum(axis=-1) + np.linalg.slogdet(rows)[1]
        )
        return np.asarray(normal + _log_scale_prior(logs[..., 0], problem.v, problem.s))

    return PosedProblem(conjugate.FAMILY, problem), log_prior


def _ridge(rng: Rng, design: Design) -> tuple[PosedProblem[Any, Any], LogPrior]:
    problem = pose_shrinkage(design, Ridge(r2=rng.uniform(0.2, 0.8)), (), None)

    def log_prior(beta: Floats, logs: Floats) -> Floats:
        h, effects = problem.hyper, stats.norm.logpdf(beta[..., 1:], 0, np.exp(logs[..., 1:]))
        scales = _log_scale_prior(logs[..., 0], h.v, h.s) + _log_scale_prior(
            logs[..., 1], h.v_b, h.s_b
        )
        return np.asarray(effects.sum(axis=-1) + scales)

    return PosedProblem(ridge.FAMILY, problem), log_prior


def _half_line(rng: Rng, design: Design) -> tuple[PosedProblem[Any, Any], LogPrior]:
    tau = log_uniform(rng, 0.1, 3)
    posed = PosedProblem(sign.FAMILY, SignProblem(design, SignPrior(tau, pi_null=0.0)))
    return posed, lambda beta, logs: stats.halfnorm.logpdf(beta[..., 0], 0, tau)
