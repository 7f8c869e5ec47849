"""The sign test's evidence, compiled, for many thousands of tests.

The evidence for a side of zero is the mean of a coefficient's Student-t likelihood under a
half-normal prior of scale tau on that side. numba compiles the functions here.

This is the quadrature of `nodes.py`, in its notation: t = estimate / se, r = tau / se,
lam ~ Gamma(a, rate a) with a = dof / 2, and w = 1 / (1 + r^2 lam). It stores no nodes, but walks
outwards in u = log(lam) from each mode until the terms are negligible. For t >= 0 it sums

    both sides   E[ sqrt(lam w / 2 pi) exp(-t^2 lam w / 2) ]
    far side     E[ sqrt(lam w / 2 pi) exp(-t^2 lam / 2) erfcx(t r lam sqrt(w / 2)) ]

The first is the evidence under a whole normal prior, which is the mean of the two sides'. The far
side is the one away from the estimate. The near side's evidence is 2 both - far. Since far is at
most `both`, the subtraction loses no digits.

The entry point is `fill_log_evidence`.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from postodds.analytic.numerics.trapezoid import compiled_spacing
from postodds.analytic.sign.nodes import ABOVE, AT, BELOW, NORMAL_DOF
from postodds.problem.arrays import Floats
from postodds.problem.runtime.compiled import compiled

# A walk ends at a term that is less than this share of the sum so far.
_NEGLIGIBLE = 2e-11
# A sum is kept relative to exp(reference), and rescaled when an exponent passes that by this much.
_HEADROOM = 30.0
_LOG_2PI = math.log(2 * math.pi)
# The number of coefficients in the polynomial behind `erfcx`. It must be even.
_ERFCX_TERMS = 22


@compiled
def fill_log_evidence(t: Floats, r: Floats, dof: Floats, out: Floats) -> None:
    """Write log(se * evidence) below, at and above zero into the three rows of `out`."""
    for i in range(len(t)):
        both, far, zero = _log_integrals(abs(t[i]), r[i], dof[i])
        near = far
        if t[i] != 0:
            # The near side is 2 both - far. The limits keep rounding from putting it below the far.
            far_over_both = math.exp(min(far - both, 0.0))
            near = max(far, both + math.log(2 - far_over_both))
        out[BELOW, i] = far if t[i] > 0 else near
        out[AT, i] = zero
        out[ABOVE, i] = near if t[i] > 0 else far


@compiled
def _log_integrals(t: float, r: float, dof: float) -> tuple[float, float, float]:
    """Return log(se * evidence) of both sides, of the far side and of zero, for t >= 0."""
    if dof > NORMAL_DOF:  # The likelihood is normal, so lam is 1.
        w = 1 / (1 + r * r)
        constant = 0.5 * (math.log(w) - _LOG_2PI)
        both = constant - 0.5 * t * t * w
        far = constant - 0.5 * t * t + math.log(erfcx(t * (r * math.sqrt(0.5 * w))))
        zero = -0.5 * (t * t + _LOG_2PI)
        return both, far, zero
    a = 0.5 * dof
    step = compiled_spacing(a)
    growth = math.expm1(step)
    constant = log_gamma_constant(a) - 0.5 * _LOG_2PI
    both = constant + _log_both_sides(t, r, a, step, growth)
    far = constant + _log_far_side(t, r, a, step, growth)
    zero = constant + _log_likelihood_at_zero(t, a)
    return both, far, zero


# The next three functions leave out the constants of the gamma and normal densities.
#
# In the two walks, a step up multiplies lam by 1 + `growth`, and a step down divides it by that.
# Carrying lam - 1 along by this recurrence spares a call of expm1 at each node.


@compiled
def _log_both_sides(t: float, r: float, a: float, step: float, growth: float) -> float:
    """Return the log of the integral for both sides, walking up and then down from u = 0.

    Prior and data in conflict give two modes, so the walk crosses all of u that can hold one.
    """
    lowest_mode = -math.log1p(t * t / (2 * a))
    highest_mode = 0.5 / a
    total = 0.0
    reference = -math.inf
    for direction in (1, -1):
        if direction > 0:
            change = growth
            k = 0
            lam_less_1 = 0.0
        else:
            change = -growth / (1 + growth)
            k = -1
            lam_less_1 = change
        while True:
            u = k * step
            lam = 1 + lam_less_1
            # Far down, the recurrence has drifted, or lam is too small to be found from lam - 1.
            if k < -32 or u < -2:
                lam = math.exp(u)
                lam_less_1 = math.expm1(u)
            lam_w = lam / (1 + r * r * lam)
            exponent = a * (u - lam_less_1) - 0.5 * t * t * lam_w
            if exponent > reference + _HEADROOM:
                total *= math.exp(reference - exponent)
                reference = exponent
            term = math.sqrt(lam_w) * math.exp(exponent - reference)
            total += term
            if not term > _NEGLIGIBLE * total and (u < lowest_mode or u > highest_mode):
                break
            k += direction
            lam_less_1 += lam * change
    return reference + math.log(total * step)


@compiled
def _log_far_side(t: float, r: float, a: float, step: float, growth: float) -> float:
    """Return the log of the integral for the far side, walking up and then down from its mode.

    The integrand is a gamma density times a slowly varying factor, so it has one mode, at a known
    place. `ratio` is lam over its value there.
    """
    lam_at_mode = 1 / (1 + t * t / (2 * a))
    total = 0.0
    for direction in (1, -1):
        if direction > 0:
            change = growth
            k = 0
            ratio_less_1 = 0.0
        else:
            change = -growth / (1 + growth)
            k = -1
            ratio_less_1 = change
        ratio = 1 + ratio_less_1
        while True:
            lam = lam_at_mode * ratio
            root_lam_w = math.sqrt(lam / (1 + r * r * lam))
            argument = (t * math.sqrt(0.5 * lam)) * (r * root_lam_w)
            term = root_lam_w * math.exp(a * (k * step - ratio_less_1)) * erfcx(argument)
            total += term
            if not term > _NEGLIGIBLE * total:
                break
            k += direction
            increment = ratio * change
            ratio += increment
            ratio_less_1 += increment
    return math.log(total * step) - a * math.log1p(t * t / (2 * a))


@compiled
def _log_likelihood_at_zero(t: float, a: float) -> float:
    """Return the log of the Student-t density at t, which needs no quadrature."""
    log_ratio = math.log1p(0.5 / a) - math.log1p(t * t / (2 * a))
    return (a + 0.5) * log_ratio - 0.5 - log_gamma_constant(a + 0.5)


@compiled
def log_gamma_constant(a: float) -> float:
    """Return log(a^a e^-a / Gamma(a)), by Stirling's series where the plain form cancels."""
    if a < 15.0:
        return a * math.log(a) - a - math.lgamma(a)
    q = 1 / (a * a)
    series = (1 / 12 - q * (1 / 360 - q * (1 / 1260 - q / 1680))) / a
    return 0.5 * (math.log(a) - _LOG_2PI) - series


def _fit_erfcx() -> tuple[float, ...]:
    """Return a polynomial in q for (1 + 2x) erfcx(x), with the highest power first.

    That function is smooth in q = (x - 4) / (x + 4), which maps x >= 0 onto [-1, 1).
    """

    def target(q: Any) -> Any:
        x = 4 * (1 + q) / (1 - q)
        return np.asarray((1 + 2 * x) * special.erfcx(x))

    series = np.polynomial.chebyshev.chebinterpolate(target, _ERFCX_TERMS - 1)
    return tuple(np.polynomial.chebyshev.cheb2poly(series)[::-1].tolist())


_ERFCX = _fit_erfcx()


@compiled
def erfcx(x: float) -> float:
    """Return exp(x^2) erfc(x) for x >= 0, to 1e-13. numba has none, and libm's erfc is slower."""
    q = 1 - 8 / (x + 4)
    square = q * q
    # The odd and the even powers make two Horner chains, which the processor overlaps.
    odd = 0.0
    even = 0.0
    for k in range(0, _ERFCX_TERMS, 2):
        odd = odd * square + _ERFCX[k]
        even = even * square + _ERFCX[k + 1]
    return (odd * q + even) / (1 + 2 * x)
