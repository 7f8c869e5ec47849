"""exp and log of many numbers, in a form that the compiler turns into vector instructions.

The compiler is numba, whose own exp and log call the C library once for each number. The functions
here are accurate to two units in the last place. Each splits off a power of 2, which lives in a
float's exponent bits, and sums a short series for the rest:

    exp(x)             = 2^k exp(x - k log 2),        with k the whole number nearest x / log 2
    log(2^k (1 + f))   = k log 2 + 2 artanh(s),       with s = f / (2 + f)
"""

import math

import numpy as np

from postodds.problem.arrays import Floats
from postodds.problem.runtime.compiled import compiled_no_alloc_in_order

# log 2 in two parts. The high one has trailing zeros, so that its product with k is exact.
_LOG_2_HIGH = round(math.log(2) * 2**32) / 2**32
_LOG_2_LOW = -4.2009150726810846e-11
# Adding this leaves a small number's nearest integer in the last bits.
_ROUNDER = 1.5 * 2**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(0.5**0.5).view(np.int64))
# A float64 stores its exponent plus this bias, above this many bits of fraction.
_EXPONENT_BIAS = 1023
_FRACTION_BITS = 52

# The coefficients of exp(x) in x, and of 2 artanh(s) / s - 2 in s^2, with the highest power first.
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, -1, -1))
_ARTANH_SERIES = tuple(2 / k for k in range(21, 1, -2))


@compiled_no_alloc_in_order
def exp_each(values: Floats, floor: float) -> None:
    """Replace each value with its exponential.

    A value below `floor`, which must be at least -700, gives 0. One above 709 gives e^709.
    """
    for i in range(len(values)):
        x = min(values[i], 709.0)
        shifted = x * (1 / math.log(2)) + _ROUNDER
        k = shifted - _ROUNDER
        rest = x - k * _LOG_2_HIGH - k * _LOG_2_LOW
        series = 0.0
        for coefficient in _EXP_SERIES:
            series = series * rest + coefficient
        # The last bits of `shifted` hold k. Moved up into the exponent, they make 2^k.
        biased_k = np.float64(shifted).view(np.int64) + _EXPONENT_BIAS
        power_of_2 = np.int64(biased_k << _FRACTION_BITS).view(np.float64)
        values[i] = 0.0 if x < floor else series * power_of_2


@compiled_no_alloc_in_order
def log_each(values: Floats) -> None:
    """Replace each value with its logarithm. They must be positive, finite and not denormal."""
    for i in range(len(values)):
        # This k puts 1 + f within a factor of root 2 of 1.
        bits = np.float64(values[i]).view(np.int64)
        k = (bits - _ROOT_HALF_BITS) >> _FRACTION_BITS
        f = np.int64(bits - (k << _FRACTION_BITS)).view(np.float64) - 1
        k_as_float = np.int64(k + _ROUNDER_BITS).view(np.float64) - _ROUNDER
        s = f / (2 + f)
        series = 0.0
        for coefficient in _ARTANH_SERIES:
            series = (series + coefficient) * (s * s)
        # Since 2 s = f - s f, log(1 + f) is f less a small correction, which keeps f's digits.
        values[i] = k_as_float * _LOG_2_HIGH + (f - (s * (f - series) - k_as_float * _LOG_2_LOW))
