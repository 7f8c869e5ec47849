"""What an exact answer tells the verdict about one continuous quantity."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import sici

from postodds.problem.arrays import Floats


@dataclass(frozen=True)
class Marginal:
    """Moments, infinite where they don't exist, and points of the CDF for when they are of no use.

    `cdf_points(levels)` gives (x, P(quantity <= x)) near those quantiles of the continuous part.
    Where they are approximate, `has_exact_cdf` is false, and they serve only for want of moments.
    """

    mean: float
    sd: float
    kurtosis: float
    cdf_points: Callable[[tuple[float, ...]], list[tuple[float, float]]]
    has_exact_cdf: bool = True


def invert(cdf: Callable[[float], float], level: float, centre: float, scale: float) -> float:
    """The quantile of a distribution that lies roughly within `scale` of `centre`."""
    from scipy.optimize import brentq

    # A scale that has rounded to zero would never grow.
    low = high = scale = scale if scale > 0 else 1e-9 * (abs(centre) or 1.0)
    while low < np.inf and cdf(centre - low) > level:
        low *= 4
    while high < np.inf and cdf(centre + high) < level:
        high *= 4
    return float(brentq(lambda x: cdf(x) - level, centre - low, centre + high, xtol=1e-12 * scale))


def by_inversion(
    cdf: Callable[[float], float], centre: float, scale: float
) -> Callable[[tuple[float, ...]], list[tuple[float, float]]]:
    """Points on the CDF of a continuous distribution."""
    return lambda levels: [(invert(cdf, level, centre, scale), level) for level in levels]


def node_cdf(nodes: Floats, weights: Floats, x: Floats | float) -> float:
    """The CDF of a smooth density, from its trapezoid weights at equally spaced nodes.

    This integrates the sinc interpolant, whose error is the square root of the trapezoid
    rule's: the nodes must be twice as dense as that rule needs.
    """
    sine_integral = sici(np.pi * (x - nodes) / abs(nodes[1] - nodes[0]))[0]
    return float(np.clip(weights @ (0.5 + sine_integral / np.pi), 0, 1))


def sigma_marginal(log_sigma: Floats, weights: Floats, tail_index: float) -> Marginal:
    """An sd from trapezoid weights on its logarithm. Moments below `tail_index` exist."""
    origin = float(log_sigma[weights.argmax()])
    unit, excess = float(np.exp(origin)), np.expm1(log_sigma - origin)
    shift = float(weights @ excess)
    variance = float(weights @ (excess - shift) ** 2)
    kurtosis = float(weights @ (excess - shift) ** 4) / variance**2 if tail_index > 5 else np.inf
    step = abs(float(log_sigma[1] - log_sigma[0]))
    order = np.argsort(log_sigma)
    on_logs = by_inversion(lambda x: node_cdf(log_sigma[order], weights[order], x), origin, step)
    return Marginal(
        mean=unit * (1 + shift) if tail_index > 1 else np.inf,
        sd=unit * variance**0.5 if tail_index > 2 else np.inf,
        kurtosis=kurtosis,
        cdf_points=lambda levels: [(float(np.exp(x)), p) for x, p in on_logs(levels)],
    )
