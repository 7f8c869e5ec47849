"""The spacing of the trapezoid rule on the logarithm of a variance.

Over the whole line, the trapezoid rule's error on a smooth density is the size of the density's
Fourier transform at 2 pi / step. For the logarithm of a Gamma(a + 1) variable, that is

    |Gamma(a + 1 + 2 pi i / step) / Gamma(a + 1)|

The exact answers integrate over log variances whose posteriors are no sharper than such a density,
for an `a` that each of them knows: typically half the degrees of freedom.
"""

import math

from postodds.problem.arrays import Floats
from postodds.problem.runtime.compiled import compiled


def node_spacing[T: (float, Floats)](a: T) -> T:
    """Return a step that errs by about 1e-12 on a density no sharper than log Gamma(a + 1)'s."""
    # For a large a the error is about exp(-(2 pi / step)^2 / 2a), which this makes exp(-28). The
    # 440 covers a small a, where the transform falls more slowly.
    step: T = 2 * math.pi * (56 * a + 440) ** -0.5
    return step


# The same function, compiled by numba so that other compiled functions can call it.
compiled_spacing = compiled(node_spacing)
