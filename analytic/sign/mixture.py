"""The tested coefficient's posterior as a finite mixture, in units of the standard error.

At each node lam = s^2 / sigma^2 of the quadrature, the coefficient is a normal cut to the
negative side, a point at zero, or the same normal cut to the positive side.
"""

import math
from typing import NamedTuple

import numpy as np

from postodds.analytic.numerics.trapezoid import node_spacing
from postodds.analytic.sign.half_normal import moments, scaled_mass, scaled_tail_and_density
from postodds.analytic.sign.quadrature import NORMAL_DOF
from postodds.problem.arrays import Floats
from postodds.problem.runtime.compiled import compiled

BELOW, AT, ABOVE = 0, 1, 2

# By fineness, how far below its peak the nodes follow the log density. The coarse rule
# serves a scan's means and intervals, to 1e-7 of an sd.
_DEPTHS = (22.0, 36.0)


class Mixture(NamedTuple):
    """Equally spaced nodes. The uncut normal has sd `scale` and mean `z * scale`."""

    log_lam: Floats
    scale: Floats
    z: Floats
    weight: Floats  # (3, nodes), summing to 1
    mass: Floats  # (3, nodes): scaled_mass of each cut normal


@compiled
def _nodes(t: float, r: float, dof: float, fineness: int) -> Floats:
    """Wide enough for fourth moments, whose integrands carry another lam^-2."""
    if dof > NORMAL_DOF:
        return np.zeros(1)
    a, depth = 0.5 * dof, _DEPTHS[fineness - 1]
    if a > 4:
        below = math.sqrt(2 * depth / (a - 2)) + depth / (a - 2)
    else:
        below = math.log1p(r * r) + 2 * depth
    above = math.log1p(math.sqrt(2 * depth / a) + depth / a)
    step = node_spacing(a) / fineness
    first = math.floor((-math.log1p(t * t / dof) - below) / step)
    return step * np.arange(first, math.ceil(above / step) + 1).astype(np.float64)


@compiled
def build_mixture(t: float, r: float, dof: float, prior: Floats, fineness: int) -> Mixture:
    """`prior` is the mass below, at and above zero; `fineness` (1 or 2) cuts the node spacing."""
    u = _nodes(t, r, dof, fineness)
    scale, z = np.empty(len(u)), np.empty(len(u))
    weight, mass = np.empty((3, len(u))), np.ones((3, len(u)))
    log_prior = np.log(prior)
    for k in range(len(u)):
        lam = math.exp(u[k])
        w = 1 / (1 + r * r * lam)
        scale[k] = r * math.sqrt(w)
        z[k] = t * lam * scale[k]
        common = 0.5 * u[k] + 0.5 * min(dof, NORMAL_DOF) * (u[k] - math.expm1(u[k]))
        weight[AT, k] = log_prior[AT] + common - 0.5 * t * t * lam
        for side in (BELOW, ABOVE):
            signed = (side - 1) * z[k]
            mass[side, k] = scaled_mass(signed)
            misfit = 0.5 * t * t * lam * (1.0 if signed < 0 else w)
            factor = math.log(math.sqrt(w) * mass[side, k])
            weight[side, k] = log_prior[side] + common - misfit + factor
    weight = np.exp(weight - weight.max())
    return Mixture(u, scale, z, weight / weight.sum(), mass)


@compiled
def component_moments(mixture: Mixture) -> Floats:
    """Mean and central moments 2 to 4 of every component: shape (4, 3, nodes)."""
    out = np.zeros((4, 3, len(mixture.z)))
    for side in (BELOW, ABOVE):
        for k in range(len(mixture.z)):
            if mixture.weight[side, k] > 0:
                s = (side - 1) * mixture.scale[k]
                m1, m2, m3, m4 = moments((side - 1) * mixture.z[k], mixture.mass[side, k])
                out[0, side, k], out[1, side, k] = m1 * s, m2 * s * s
                out[2, side, k], out[3, side, k] = m3 * s * s * s, m4 * (s * s) ** 2
    return out


@compiled
def mean_and_sd(mixture: Mixture) -> tuple[float, float]:
    """Pooled one component at a time, which neither allocates nor cancels."""
    _, scale, z, weight, mass = mixture
    total, mean, squares = weight[AT].sum(), 0.0, 0.0
    for side in (BELOW, ABOVE):
        for k in range(len(z)):
            if weight[side, k] > 0:
                m1, m2, _, _ = moments((side - 1) * z[k], mass[side, k])
                shift, before = (side - 1) * scale[k] * m1 - mean, total
                total += weight[side, k]
                mean += shift * (weight[side, k] / total)
                squares += weight[side, k] * (m2 * scale[k] ** 2 + shift**2 * (before / total))
    return mean, math.sqrt(squares)


@compiled
def _beyond(mixture: Mixture, side: int, distance: float) -> tuple[float, float]:
    """The mass farther than `distance` from zero on one side, and the density there."""
    tail = density = 0.0
    for k in range(len(mixture.z)):
        if mixture.weight[side, k] > 0:
            s, weight = mixture.scale[k], mixture.weight[side, k] / mixture.mass[side, k]
            p, d = scaled_tail_and_density((side - 1) * mixture.z[k], distance / s)
            tail += weight * p
            density += weight * d / s
    return tail, density


@compiled
def cdf(mixture: Mixture, x: float) -> float:
    if x < 0:
        return _beyond(mixture, BELOW, -x)[0]
    whole = mixture.weight[ABOVE].sum()
    null = mixture.weight[:ABOVE].sum()
    return min(1.0, null + max(0.0, whole - _beyond(mixture, ABOVE, x)[0]))


@compiled
def quantile(mixture: Mixture, level: float, guess: float) -> float:
    """Newton's method on the log tail mass, kept inside a bracket."""
    side, target = (BELOW, level) if level < mixture.weight[BELOW].sum() else (ABOVE, 1 - level)
    if target >= mixture.weight[side].sum():
        return 0.0
    low, high, x = 0.0, math.inf, max((side - 1) * guess, 0.0)
    for _ in range(2000):
        tail, density = _beyond(mixture, side, x)
        low, high = (x, high) if tail > target else (low, x)
        miss = math.log(tail / target) if tail > 0 else -math.inf
        proposal = x + miss * tail / density
        if abs(miss) < 1e-12:
            break
        if not low < proposal < min(high, 4 * x + mixture.scale[0]):
            proposal = min(0.5 * (low + high), 2 * x + mixture.scale[-1])
        elif abs(miss) < 1e-5:  # The next miss would be its square.
            return (side - 1) * proposal
        if proposal == x:
            break
        x = proposal
    return (side - 1) * x


@compiled
def _heaviest_node(mixture: Mixture) -> Mixture:
    """A one-node stand-in, whose quantiles are cheap and start Newton's method close."""
    u, scale, z, weight, mass = mixture
    k = (weight[BELOW] + weight[AT] + weight[ABOVE]).argmax()
    sides = np.array([[weight[BELOW].sum()], [weight[AT].sum()], [weight[ABOVE].sum()]])
    return Mixture(u[k : k + 1], scale[k : k + 1], z[k : k + 1], sides, mass[:, k : k + 1].copy())


@compiled
def fill_summaries(
    t: Floats, r: Floats, dof: Floats, prior: Floats, tail: float, out: Floats
) -> None:
    """Write each test's mean, sd and two interval ends into the rows of `out`."""
    for i in range(len(t)):
        mixture = build_mixture(t[i], r[i], dof[i], prior, 1)
        mean, sd = mean_and_sd(mixture)
        out[0, i], out[1, i] = mean, sd
        sketch = _heaviest_node(mixture)
        out[2, i] = quantile(mixture, tail, quantile(sketch, tail, mean - 2 * sd))
        out[3, i] = quantile(mixture, 1 - tail, quantile(sketch, 1 - tail, mean + 2 * sd))
