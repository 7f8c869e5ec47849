"""The law of X ~ N(z, 1) cut to X > 0, accurate however far below zero z lies.

Its density is phi(x - z) / Phi(z). For a very negative z both of those underflow, so there the
functions here multiply each of them by exp(z^2 / 2), which leaves their ratio as it was.
"""

import numpy as np
from scipy.special import erfc, erfcx

from postodds.problem.arrays import Flags, Floats

_ROOT_2 = np.sqrt(2)
_TWICE_PHI_AT_0 = np.sqrt(2 / np.pi)
# At or below this z the closed forms of the moments cancel, and a continued fraction takes over.
_FAR_BELOW = -8
_FRACTION_TERMS = 22
# Above this z, phi(z) underflows to 0, and the cut changes nothing.
_FAR_ABOVE = 40


def scaled_mass(z: Floats) -> Floats:
    """Return 2 Phi(z), times exp(z^2 / 2) where z is negative so that it can't underflow."""
    return _twice_upper_tail(-z, is_scaled=z < 0)


def scaled_tail_and_density(z: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Return P(X > x) and the density at x >= 0, both times `scaled_mass(z)`."""
    is_scaled = z < 0
    with np.errstate(over="ignore"):
        # This is exp(-(x - z)^2 / 2), times exp(z^2 / 2) where z is negative.
        decay = np.exp(np.where(is_scaled, x * (z - x / 2), -((x - z) ** 2) / 2))
    tail = np.where(is_scaled, decay, 1) * _twice_upper_tail(x - z, is_scaled)
    return tail, _TWICE_PHI_AT_0 * decay


def moments(z: Floats, mass: Floats) -> Floats:
    """Return the mean and the second to fourth central moments, along a new first axis.

    `mass` must be `scaled_mass(z)`.
    """
    # The raw moments of X - z have closed forms in the inverse Mills ratio, phi(z) / Phi(z).
    clipped = np.clip(z, _FAR_BELOW, _FAR_ABOVE)
    mills = np.exp(-(np.maximum(clipped, 0) ** 2) / 2) * _TWICE_PHI_AT_0 / mass
    square = clipped**2
    raw = np.array(
        [mills, 1 - clipped * mills, (2 + square) * mills, 3 - clipped * (3 + square) * mills]
    )
    is_far = z <= _FAR_BELOW
    raw[:, is_far] = _raw_moments_far_below(z[is_far])
    origin = np.where(is_far, 0, z)

    m1, m2, m3, m4 = raw
    third = m3 - m1 * (3 * m2 - 2 * m1**2)
    fourth = m4 - m1 * (4 * m3 - m1 * (6 * m2 - 3 * m1**2))
    return np.array([origin + m1, m2 - m1**2, third, fourth])


def _raw_moments_far_below(z: Floats) -> Floats:
    """Return E[X] to E[X^4] for very negative z.

    The ratios r_k = E[X^k] / E[X^(k-1)] obey r_k = k / (r_(k+1) - z), which is run downwards
    from 0.
    """
    ratio = np.zeros(len(z))
    ratios = np.empty((_FRACTION_TERMS, len(z)))
    for k in range(_FRACTION_TERMS, 0, -1):
        ratio = k / (ratio - z)
        ratios[k - 1] = ratio
    return np.cumprod(ratios[:4], axis=0)


def _twice_upper_tail(x: Floats, is_scaled: Flags) -> Floats:
    """Return 2 Phi(-x), times exp(x^2 / 2) where `is_scaled`."""
    values = np.asarray(x / _ROOT_2)
    values[is_scaled] = erfcx(values[is_scaled])
    values[~is_scaled] = erfc(values[~is_scaled])
    return values
