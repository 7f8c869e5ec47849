"""The posterior means, sds and intervals of sign tests, compiled, for scans of many thousands.

A sign test gives a coefficient a Student-t likelihood, and a prior that is half-normal on each side
of zero, with an optional spike at zero. numba compiles the functions here.

This repeats `nodes.py`, `half_normal.py` and `mixture.py` for one test at a time, and those files
explain the mathematics. In short, and in units of the standard error: t is the estimate, r is the
prior's scale, and the likelihood is normal with a precision lam ~ Gamma(dof / 2, rate dof / 2). At
each node of a trapezoid rule in u = log(lam), the coefficient is a point at zero, or a normal cut
to one side of zero. That normal has the sd `scale` = r / sqrt(1 + r^2 lam) and the mean
`z * scale`, with z = t lam scale.

The sides BELOW, AT and ABOVE are 0, 1 and 2, so `side - 1` is the coefficient's sign. The entry
point is `fill_summaries`.
"""

import math
from typing import NamedTuple

import numpy as np

from postodds.analytic.numerics.trapezoid import compiled_spacing
from postodds.analytic.sign.evidence_kernel import erfcx
from postodds.analytic.sign.mixture import CONVERGED_MISS, LAST_STEP_MISS, MOST_NEWTON_STEPS
from postodds.analytic.sign.nodes import ABOVE, AT, BELOW, NORMAL_DOF
from postodds.problem.arrays import Floats
from postodds.problem.runtime.compiled import compiled

# How far below its peak the nodes follow the log density: enough for 1e-7 of an sd.
_DEPTH = 22.0
_ROOT_2 = math.sqrt(2)
_ROOT_2PI = math.sqrt(2 * math.pi)


class _TestMixture(NamedTuple):
    """One test's posterior, at equally spaced values of log lam."""

    log_lam: Floats
    scale: Floats  # the sd of the uncut normal
    z: Floats  # its mean over its sd
    weight: Floats  # (side, node), summing to 1
    mass: Floats  # (side, node): `_scaled_mass` of each cut normal


@compiled
def fill_summaries(
    t: Floats, r: Floats, dof: Floats, prior: Floats, tail: float, out: Floats
) -> None:
    """Write each test's mean, sd and two interval ends into the four rows of `out`.

    `prior` has the probabilities of the three sides, and `tail` is the mass beyond each end.
    """
    for i in range(len(t)):
        mixture = _build_mixture(t[i], r[i], dof[i], prior)
        mean, sd = _mean_and_sd(mixture)
        sketch = _heaviest_node(mixture)
        rough_low = _quantile(sketch, tail, mean - 2 * sd)
        rough_high = _quantile(sketch, 1 - tail, mean + 2 * sd)
        out[0, i] = mean
        out[1, i] = sd
        out[2, i] = _quantile(mixture, tail, rough_low)
        out[3, i] = _quantile(mixture, 1 - tail, rough_high)


@compiled
def _nodes(t: float, r: float, dof: float) -> Floats:
    """Return values of log lam that cross both modes that prior and data in conflict can give."""
    if dof > NORMAL_DOF:
        return np.zeros(1)
    a = 0.5 * dof
    if a > 4:
        margin_below = math.sqrt(2 * _DEPTH / (a - 2)) + _DEPTH / (a - 2)
    else:
        margin_below = math.log1p(r * r) + 2 * _DEPTH
    margin_above = math.log1p(math.sqrt(2 * _DEPTH / a) + _DEPTH / a)
    lowest_mode = -math.log1p(t * t / dof)
    step = compiled_spacing(a)
    first = math.floor((lowest_mode - margin_below) / step)
    last = math.ceil(margin_above / step)
    return step * np.arange(first, last + 1).astype(np.float64)


@compiled
def _build_mixture(t: float, r: float, dof: float, prior: Floats) -> _TestMixture:
    """Return one test's posterior. `prior` has the probabilities of the three sides."""
    u = _nodes(t, r, dof)
    scale = np.empty(len(u))
    z = np.empty(len(u))
    log_weight = np.empty((3, len(u)))
    mass = np.ones((3, len(u)))
    log_prior = np.log(prior)
    for k in range(len(u)):
        lam = math.exp(u[k])
        w = 1 / (1 + r * r * lam)
        scale[k] = r * math.sqrt(w)
        z[k] = t * lam * scale[k]
        # All sides share sqrt(lam), and the gamma density of lam.
        log_shared = 0.5 * u[k] + 0.5 * min(dof, NORMAL_DOF) * (u[k] - math.expm1(u[k]))
        log_weight[AT, k] = log_prior[AT] + log_shared - 0.5 * t * t * lam
        for side in (BELOW, ABOVE):
            signed_z = (side - 1) * z[k]
            mass[side, k] = _scaled_mass(signed_z)
            # Where the mass is scaled, its extra exp(z^2 / 2) takes the place of w.
            misfit = 0.5 * t * t * lam * (1.0 if signed_z < 0 else w)
            log_factor = math.log(math.sqrt(w) * mass[side, k])
            log_weight[side, k] = log_prior[side] + log_shared - misfit + log_factor
    weight = np.exp(log_weight - log_weight.max())
    return _TestMixture(u, scale, z, weight / weight.sum(), mass)


@compiled
def _mean_and_sd(mixture: _TestMixture) -> tuple[float, float]:
    """Return the mean and sd.

    The components join a running mean and sum of squares one at a time, as in Welford's method.
    That needs no work arrays, and loses no digits to cancellation.
    """
    _, scale, z, weight, mass = mixture
    pooled_weight = weight[AT].sum()
    mean = 0.0
    squares = 0.0
    for side in (BELOW, ABOVE):
        sign = side - 1
        for k in range(len(z)):
            if weight[side, k] > 0:
                cut_mean, cut_variance = _cut_mean_and_variance(sign * z[k], mass[side, k])
                shift = sign * scale[k] * cut_mean - mean
                earlier_weight = pooled_weight
                pooled_weight += weight[side, k]
                mean += shift * (weight[side, k] / pooled_weight)
                between = shift**2 * (earlier_weight / pooled_weight)
                squares += weight[side, k] * (cut_variance * scale[k] ** 2 + between)
    return mean, math.sqrt(squares)


@compiled
def _heaviest_node(mixture: _TestMixture) -> _TestMixture:
    """Return a one-node stand-in, whose quantiles are cheap and start Newton's method close."""
    u, scale, z, weight, mass = mixture
    k = (weight[BELOW] + weight[AT] + weight[ABOVE]).argmax()
    sides = np.array([[weight[BELOW].sum()], [weight[AT].sum()], [weight[ABOVE].sum()]])
    node = slice(k, k + 1)
    return _TestMixture(u[node], scale[node], z[node], sides, mass[:, k : k + 1].copy())


@compiled
def _quantile(mixture: _TestMixture, level: float, guess: float) -> float:
    """Return a quantile, by Newton's method on the log of the tail area, kept inside a bracket."""
    if level < mixture.weight[BELOW].sum():
        side = BELOW
        target_tail = level
    else:
        side = ABOVE
        target_tail = 1 - level
    if target_tail >= mixture.weight[side].sum():
        return 0.0  # The quantile is the point at zero.

    sign = side - 1
    distance = max(sign * guess, 0.0)
    low = 0.0
    high = math.inf
    for _ in range(MOST_NEWTON_STEPS):
        tail, density = _tail_and_density(mixture, side, distance)
        if tail > target_tail:
            low = distance
        else:
            high = distance
        miss = math.log(tail / target_tail) if tail > 0 else -math.inf
        proposal = distance + miss * tail / density
        if abs(miss) < CONVERGED_MISS:
            break
        # The first node has the widest scale, and the last the narrowest.
        if not low < proposal < min(high, 4 * distance + mixture.scale[0]):
            proposal = min(0.5 * (low + high), 2 * distance + mixture.scale[-1])
        elif abs(miss) < LAST_STEP_MISS:
            return sign * proposal
        if proposal == distance:
            break
        distance = proposal
    return sign * distance


@compiled
def _tail_and_density(mixture: _TestMixture, side: int, distance: float) -> tuple[float, float]:
    """Return the mass farther than `distance` from zero on one side, and the density there."""
    tail = density = 0.0
    for k in range(len(mixture.z)):
        if mixture.weight[side, k] > 0:
            scale = mixture.scale[k]
            weight = mixture.weight[side, k] / mixture.mass[side, k]
            signed_z = (side - 1) * mixture.z[k]
            node_tail, node_density = _scaled_tail_and_density(signed_z, distance / scale)
            tail += weight * node_tail
            density += weight * node_density / scale
    return tail, density


# The remaining functions describe X ~ N(z, 1) cut to X > 0.


@compiled
def _scaled_mass(z: float) -> float:
    """Return 2 Phi(z), times exp(z^2 / 2) where z is negative so that it can't underflow."""
    return erfcx(-z / _ROOT_2) if z < 0 else math.erfc(-z / _ROOT_2)


@compiled
def _scaled_tail_and_density(z: float, x: float) -> tuple[float, float]:
    """Return P(X > x) and the density at x >= 0, both times `_scaled_mass(z)`."""
    if z < 0:
        decay = math.exp(x * (z - 0.5 * x))
        return decay * erfcx((x - z) / _ROOT_2), 2 * decay / _ROOT_2PI
    return math.erfc((x - z) / _ROOT_2), 2 * math.exp(-0.5 * (x - z) ** 2) / _ROOT_2PI


@compiled
def _cut_mean_and_variance(z: float, mass: float) -> tuple[float, float]:
    """Return the mean and the variance of X. `mass` must be `_scaled_mass(z)`."""
    if z > -8:
        mills = (1.0 if z < 0 else math.exp(-0.5 * z * z)) * 2 / (_ROOT_2PI * mass)
        return z + mills, 1 - mills * (z + mills)
    # Those forms cancel far below zero. There the ratios r_k = E[X^k] / E[X^(k-1)] come from
    # r_k = k / (r_(k+1) - z), which needs fewer steps the farther z is.
    ratio = 0.0
    next_ratio = 0.0
    for k in range(int(12 + 600 / (z * z)), 0, -1):
        next_ratio = ratio
        ratio = k / (next_ratio - z)
    return ratio, ratio * (next_ratio - ratio)
