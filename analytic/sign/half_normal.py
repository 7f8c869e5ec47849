"""N(z, 1) cut to the positive half-line, accurate however far below zero z lies."""

import math

from postodds.analytic.sign.quadrature import erfcx
from postodds.problem.runtime.compiled import compiled

_ROOT_2 = math.sqrt(2)
_ROOT_2PI = math.sqrt(2 * math.pi)


@compiled
def scaled_mass(z: float) -> float:
    """2 Phi(z), times exp(z^2 / 2) where z is negative so that it can't underflow."""
    return erfcx(-z / _ROOT_2) if z < 0 else math.erfc(-z / _ROOT_2)


@compiled
def scaled_tail_and_density(z: float, x: float) -> tuple[float, float]:
    """P(X > x) and the density at x >= 0, both times `scaled_mass(z)`."""
    if z < 0:
        decay = math.exp(x * (z - 0.5 * x))
        return decay * erfcx((x - z) / _ROOT_2), 2 * decay / _ROOT_2PI
    return math.erfc((x - z) / _ROOT_2), 2 * math.exp(-0.5 * (x - z) ** 2) / _ROOT_2PI


@compiled
def moments(z: float, mass: float) -> tuple[float, float, float, float]:
    """The mean, and the second to fourth central moments. `mass` is `scaled_mass(z)`."""
    if z > -8:
        origin = z
        m1 = (1.0 if z < 0 else math.exp(-0.5 * z * z)) * 2 / (_ROOT_2PI * mass)
        m2, m3, m4 = 1 - z * m1, (2 + z * z) * m1, 3 - z * (3 + z * z) * m1
    else:
        # Those forms cancel here. Ratios of raw moments obey r_k = k / (r_(k+1) - z).
        origin, r1, r2, r3, r4 = 0.0, 0.0, 0.0, 0.0, 0.0
        for k in range(int(12 + 600 / (z * z)), 0, -1):
            r1, r2, r3, r4 = k / (r1 - z), r1, r2, r3
        m1, m2, m3, m4 = r1, r1 * r2, r1 * r2 * r3, r1 * r2 * r3 * r4
    third = m3 - 3 * m1 * m2 + 2 * m1**3
    fourth = m4 - 4 * m1 * m3 + 6 * m1 * m1 * m2 - 3 * m1**4
    return origin + m1, m2 - m1 * m1, third, fourth
