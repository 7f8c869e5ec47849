"""The quadrature behind the sign test, in units of the standard error.

The task is to integrate a Student-t likelihood of a coefficient b over a half-normal prior of
scale tau on either side of zero. Write t = estimate / se and r = tau / se.

A Student-t likelihood is a normal one whose precision lam is Gamma(a, rate a), with a = dof / 2.
Given lam, the half-normal prior integrates in closed form. With w = 1 / (1 + r^2 lam) and
z = t r lam sqrt(w), se times the marginal likelihood, or evidence, is this expectation over lam:

    at zero        E[ sqrt(lam / 2 pi) exp(-t^2 lam / 2) ]
    either side    E[ sqrt(lam w / 2 pi) exp(-t^2 lam w / 2) 2 Phi(+-z) ]

That leaves one integral, over u = log(lam). Its integrand is analytic and decays at both ends, so
the trapezoid rule converges geometrically.

Many t densities are integrated at once. Each needs its own number of nodes, so all their nodes lie
end to end in flat arrays, and an array `owner` says to which density each node belongs.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from postodds.analytic.numerics.trapezoid import node_spacing
from postodds.analytic.sign.half_normal import scaled_mass
from postodds.problem.arrays import Floats, Ints

# The rows of an array that has one for each side of zero, and the sign of b in each.
BELOW, AT, ABOVE = 0, 1, 2
SIGNS = np.array([[-1], [0], [1]])

# With more degrees of freedom, the likelihood is taken to be normal, and has one node at lam = 1.
# The t and the normal density then differ by less than t^4 / 4e12 in the logarithm.
NORMAL_DOF = 1e12
# How far below its peak the nodes follow the log density, for each fineness.
_DEPTHS = {1: 28.0, 2: 36.0}


class Nodes(NamedTuple):
    """The nodes of several t densities, end to end. Each density's are equally spaced in log lam.

    At a node, the likelihood times a normal prior that is not cut at zero is a normal curve in b.
    """

    owner: Ints  # the index of the node's t density
    log_lam: Floats
    scale: Floats  # the sd of that normal curve
    z: Floats  # its mean over its sd
    log_terms: Floats  # (side, node): logs of the terms that sum to se times a side's evidence
    mass: Floats  # (side, node): `scaled_mass` of the curve cut to that side, and 1 at zero


def count_nodes(t: Floats, r: Floats, dof: Floats) -> float:
    """Return how many nodes `build_nodes` would make at a fineness of 1."""
    _, counts, _ = _node_ranges(t, r, dof, fineness=1)
    return float(counts.sum())


def build_nodes(t: Floats, r: Floats, dof: Floats, fineness: int) -> Nodes:
    """Return the nodes of each t density. A `fineness` of 2 halves the spacing, for sigma's CDF."""
    first, counts, step = _node_ranges(t, r, dof, fineness)
    owner = np.repeat(np.arange(len(t)), counts.astype(np.int64))
    # An owner's nodes are at the multiples first, first + 1, ... of its step.
    starts = np.cumsum(counts) - counts
    multiples = np.arange(len(owner)) + (first - starts)[owner]
    u = multiples * step[owner]

    # The factor that all sides share: the gamma's mass at the node, times sqrt(lam / 2 pi).
    a = np.minimum(dof, NORMAL_DOF) / 2
    constant = np.where(dof > NORMAL_DOF, 0, _log_gamma_constant(a) + np.log(step))
    log_shared = constant[owner] + a[owner] * (u - np.expm1(u)) + (u - np.log(2 * np.pi)) / 2

    t = t[owner]
    r = r[owner]
    lam = np.exp(u)
    w = 1 / (1 + r * r * lam)
    scale = r * np.sqrt(w)
    z = t * lam * scale
    mass = np.array([scaled_mass(-z), np.ones(len(z)), scaled_mass(z)])
    # On the side away from the estimate, `mass` carries an extra exp(z^2 / 2). Taking that out of
    # the exponent turns t^2 lam w into t^2 lam.
    misfit = t * t * lam / 2 * np.where(SIGNS * z > 0, w, 1)
    log_root_w = SIGNS**2 * (np.log(w) / 2)  # The point at zero has no such factor.
    log_terms = log_shared - misfit + np.log(mass) + log_root_w
    return Nodes(owner, u, scale, z, log_terms, mass)


def log_sums(logs: Floats, owner: Ints) -> Floats:
    """Return log(sum(exp(logs))) for each owner, along the last axis.

    The owners must count up from 0, so that each one's entries are consecutive.
    """
    starts = np.flatnonzero(np.diff(owner, prepend=-1))
    peaks = np.maximum.reduceat(logs, starts, axis=-1)
    sums = np.add.reduceat(np.exp(logs - peaks[..., owner]), starts, axis=-1)
    return np.asarray(peaks + np.log(sums))


def _node_ranges(t: Floats, r: Floats, dof: Floats, fineness: int) -> tuple[Floats, Floats, Floats]:
    """Return each density's first node as a multiple of its step, its count of nodes, and the step.

    Prior and data in conflict give two modes: one near u = 0, and one where lam is small enough to
    excuse the misfit. The range crosses both. It is also wide enough for fourth moments, whose
    integrands carry another factor of lam^-2.
    """
    a = np.minimum(dof, NORMAL_DOF) / 2
    depth = _DEPTHS[fineness]
    lowest_mode = -np.log1p(t * t / (2 * a))
    # The factor lam^-2 lowers the gamma's shape from a to a - 2.
    depth_per_shape = depth / np.maximum(a - 2, 2)
    margin_below = np.where(
        a > 4, np.sqrt(2 * depth_per_shape) + depth_per_shape, np.log1p(r * r) + 2 * depth
    )
    margin_above = np.log1p(np.sqrt(2 * (depth + 4) / a) + (depth + 4) / a)

    step = node_spacing(a) / fineness
    is_normal = dof > NORMAL_DOF
    first = np.where(is_normal, 0, np.floor((lowest_mode - margin_below) / step))
    last = np.where(is_normal, 0, np.ceil(margin_above / step))
    return first, last - first + 1, step


def _log_gamma_constant(a: Floats) -> Floats:
    """Return log(a^a e^-a / Gamma(a)), by Stirling's series where the plain form cancels."""
    q = 1 / (a * a)
    series = (1 / 12 - q * (1 / 360 - q * (1 / 1260 - q / 1680))) / a
    return np.where(a < 15, a * np.log(a) - a - gammaln(a), np.log(a / (2 * np.pi)) / 2 - series)
