"""The spacing of the trapezoid rule on the logarithm of a variance."""

import math

from postodds.problem.runtime.compiled import compiled


@compiled
def node_spacing(a: float) -> float:
    """A step at which the rule errs by about 1e-12.

    That holds where no mode is sharper than a Gamma(a + 1) density, for which the error
    is |Gamma(a + 1 + 2 pi i / step) / Gamma(a + 1)|.
    """
    return 2 * math.pi / math.sqrt(56 * a + 440)
