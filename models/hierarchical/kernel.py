"""One sweep: each scale with all the effects integrated out; then mu, the groups' effects, theta.

A scale drawn given its effects would crawl in the funnel, where small effects and a small scale
hold each other down. Matrices over the groups are banded, with [i, -1 - k] for (i, i - k): the
band is the diagonal for independent errors, and the whole triangle for correlated ones.
"""

import math
from typing import NamedTuple

import numpy as np

from postodds.problem.arrays import Floats, Ints
from postodds.problem.runtime.compiled import compiled

_SLICE_WIDTH, _MOST_STEPS, _JUMP_SD = 2.0, 50, 3.0


class RotatedEstimates(NamedTuple):
    """Turned so that their errors are independent. Estimate j is of `ones[j]` times mu, plus
    `loadings[j]` times the groups' effects from `first[j]` on, plus its own effect."""

    values: Floats
    variances: Floats
    ones: Floats
    loadings: Floats
    first: Ints
    prior_mean: float
    mean_sd: float
    tau_scale: float


class Work(NamedTuple):
    """Given tau: the groups' `precision`, its products with their estimates and with ones, and the
    `rest` of the log likelihood. `factor` is the Cholesky factor of I + tau_group^2 precision."""

    precision: Floats
    products: Floats
    rest: Floats
    factor: Floats
    solved: Floats


@compiled
def run(
    rng: np.random.Generator, data: RotatedEstimates, work: Work, logs: Floats, steps: int
) -> Floats:
    """A row a step: tau, tau_group, mu and the turned thetas. `logs` are the scales' logarithms."""
    count, width = data.loadings.shape
    out, effects = np.empty((steps, 3 + count)), np.empty(len(work.factor))
    for i in range(steps):
        if len(logs) > 1:
            _swap(rng, data, work, logs)
        for which in range(len(logs)):
            _move(rng, data, work, logs, which)
        tau, tau_group = math.exp(logs[0]), _tau_group(logs)
        _, estimate, precision = _of_groups(data, work, tau_group)
        variance = data.mean_sd**2 / (1 + data.mean_sd**2 * precision)
        mu = estimate + (data.prior_mean - estimate) / (1 + data.mean_sd**2 * precision)
        mu += math.sqrt(variance) * rng.standard_normal()
        for g in range(len(effects) - 1, -1, -1):
            value = tau_group * (work.solved[0, g] - mu * work.solved[1, g]) + rng.standard_normal()
            value *= tau_group
            for k in range(1, min(width, len(effects) - g)):
                value -= work.factor[g + k, -1 - k] * effects[g + k]
            effects[g] = value / work.factor[g, -1]
        out[i, 0], out[i, 1], out[i, 2] = tau, tau_group, mu
        for j in range(count):
            centre, trust = mu * data.ones[j], tau**2 / (tau**2 + data.variances[j])
            for k in range(width):
                centre += data.loadings[j, k] * effects[data.first[j] + k]
            noise = math.sqrt(trust * data.variances[j]) * rng.standard_normal()
            out[i, 3 + j] = centre + trust * (data.values[j] - centre) + noise
    return out


@compiled
def turned_back(turned: Floats, directions: Floats) -> Floats:
    """Plain loops, because BLAS rounds differently as the number of rows changes."""
    out = np.zeros(turned.shape)
    for i in range(len(out)):
        for k in range(len(directions)):
            weight = turned[i, k]
            for j in range(len(directions)):
                out[i, j] += weight * directions[k, j]
    return out


@compiled
def _swap(rng: np.random.Generator, data: RotatedEstimates, work: Work, logs: Floats) -> None:
    """A Metropolis step that keeps the sum of the two variances, and changes their ratio.

    With few groups, or small ones, either scale can explain what the other does.
    """
    own, group = logs[0], logs[1]
    height = _log_density(data, work, logs, 0, own) + _log_prior(data, group)
    total, odds = np.logaddexp(2 * own, 2 * group), 2 * (group - own)
    odds = -odds if rng.random() < 0.3 else odds + 3 * _JUMP_SD * rng.standard_normal()
    logs[1] = (total - np.logaddexp(0, -odds)) / 2
    other = _log_density(data, work, logs, 0, logs[1] - odds / 2) + _log_prior(data, logs[1])
    if not other - height > -rng.standard_exponential():
        logs[0], logs[1] = own, group


@compiled
def _move(
    rng: np.random.Generator, data: RotatedEstimates, work: Work, logs: Floats, which: int
) -> None:
    """A long Metropolis jump, since estimates far from mu's prior give two modes; then a slice.

    It leaves `work` as that of the new tau.
    """
    start = logs[which]
    height = _log_density(data, work, logs, which, start)
    proposed = start + _JUMP_SD * rng.standard_normal()
    other = _log_density(data, work, logs, which, proposed)
    if other - height > -rng.standard_exponential():
        start, height = proposed, other
    level, low = height - rng.standard_exponential(), start - _SLICE_WIDTH * rng.random()
    high, downwards = low + _SLICE_WIDTH, int(_MOST_STEPS * rng.random())
    for _ in range(downwards):
        if not _log_density(data, work, logs, which, low) > level:
            break
        low -= _SLICE_WIDTH
    for _ in range(_MOST_STEPS - 1 - downwards):
        if not _log_density(data, work, logs, which, high) > level:
            break
        high += _SLICE_WIDTH
    for _ in range(500):
        proposed = low + (high - low) * rng.random()
        if _log_density(data, work, logs, which, proposed) >= level:
            return
        low, high = (proposed, high) if proposed < start else (low, proposed)
    _log_density(data, work, logs, which, start)


@compiled
def _log_density(
    data: RotatedEstimates, work: Work, logs: Floats, which: int, value: float
) -> float:
    """Of one scale's logarithm, which is set to `value`."""
    logs[which] = value
    if which == 0:
        _of_estimates(data, work, math.exp(value))
    of_groups = _of_groups(data, work, _tau_group(logs))[0]
    return float(_log_prior(data, value) + work.rest[0] + of_groups)


@compiled
def _log_prior(data: RotatedEstimates, log_scale: float) -> float:
    return log_scale - math.log1p((math.exp(log_scale) / data.tau_scale) ** 2)


@compiled
def _tau_group(logs: Floats) -> float:
    return math.exp(logs[1]) if len(logs) > 1 else 0.0


@compiled
def _of_estimates(data: RotatedEstimates, work: Work, tau: float) -> None:
    count, width = data.loadings.shape
    work.precision[:], work.products[:], rest = 0, 0, 0.0
    for j in range(count):
        weight, first = 1 / (data.variances[j] + tau**2), data.first[j]
        rest += math.log(weight) - weight * data.values[j] ** 2
        for k in range(width):
            loading = weight * data.loadings[j, k]
            work.products[0, first + k] += loading * data.values[j]
            work.products[1, first + k] += loading * data.ones[j]
            for i in range(k + 1):
                work.precision[first + k, width - 1 - k + i] += loading * data.loadings[j, i]
    work.rest[0] = rest / 2


@compiled
def _of_groups(data: RotatedEstimates, work: Work, tau_group: float) -> tuple[float, float, float]:
    """Their part of the log likelihood, and the estimate and the precision of mu."""
    factor, solved, (count, width) = work.factor, work.solved, work.factor.shape
    log_det, score, precision, squares = 0.0, 0.0, 0.0, 0.0
    for g in range(count):
        reach = min(g + 1, width)
        for k in range(reach - 1, -1, -1):
            left = tau_group**2 * work.precision[g, -1 - k] + (k == 0)
            for i in range(k + 1, reach):
                left -= factor[g, -1 - i] * factor[g - k, k - 1 - i]
            factor[g, -1 - k] = left / factor[g - k, -1] if k else math.sqrt(left)
        for row in range(3):
            left = work.products[row, g] if row < 2 else 1.0
            for k in range(1, reach):
                left -= factor[g, -1 - k] * solved[row, g - k]
            solved[row, g] = left / factor[g, -1]
        log_det += 2 * math.log(factor[g, -1])
        score += solved[0, g] * solved[2, g]
        precision += solved[1, g] * solved[2, g]
        squares += (tau_group * solved[0, g]) ** 2
    estimate = score / precision
    misfit = (estimate - data.prior_mean) ** 2 / (data.mean_sd**2 + 1 / precision)
    log_det += math.log1p(data.mean_sd**2 * precision)
    return (squares + score * estimate - misfit - log_det) / 2, estimate, precision
