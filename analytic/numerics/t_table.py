"""Student's t CDF from a table, for mixtures of thousands of components.

It is several times as fast as SciPy's, with an absolute error near 1e-12. That serves quantiles,
but not probabilities far in a tail.

The table holds the tail area P(T < -|z|) as a function of

    nearness = _BEND / (_BEND + |z|)

which runs from 0 at infinity to 1 at the centre, and so brings even heavy tails within the table.
That range is cut into equal cells, each with its own cubic.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from postodds.problem.arrays import Floats

_CELLS = 2048
# Half of the cells lie within this |z|.
_BEND = 4.0


def t_cdf_and_pdf(dof: float, z: Floats) -> tuple[Floats, Floats]:
    """Return the CDF from the table, and the density from the table's slope."""
    nearness = _BEND / (_BEND + np.abs(z))
    place = nearness * _CELLS
    cell = np.fmin(place, _CELLS - 1).astype(np.intp)
    x = place - cell
    c0, c1, c2, c3 = (coefficients[cell] for coefficients in _cubics(dof))
    tail = c0 + x * (c1 + x * (c2 + x * c3))
    slope = c1 + x * (2 * c2 + 3 * x * c3)
    return np.where(z < 0, tail, 1 - tail), slope * nearness**2 * (_CELLS / _BEND)


def t_pdf(dof: float, z: Floats) -> Floats:
    """Return the exact density, which is the normal one if `dof` is infinite."""
    if np.isinf(dof):
        return np.asarray(np.exp(-0.5 * (z**2 + np.log(2 * np.pi))))
    log_constant = special.betaln(0.5, dof / 2) + 0.5 * np.log(dof)
    return np.asarray(np.exp(-(dof + 1) / 2 * np.log1p(z**2 / dof) - log_constant))


@lru_cache(maxsize=16)
def _cubics(dof: float) -> Floats:
    """Return the coefficients of 1, x, x^2 and x^3 as (power, cell), where x is 0 to 1 in a cell.

    They are Hermite's cubics, which match the tail area and its slope at both ends of each cell.
    """
    nearness = np.maximum(np.arange(_CELLS + 1) / _CELLS, 1e-15)
    z = _BEND - _BEND / nearness
    tail = special.stdtr(dof, z)
    slope = t_pdf(dof, z) * _BEND / _CELLS / nearness**2
    rise = np.diff(tail)
    start_slope = slope[:-1]
    end_slope = slope[1:]
    quadratic = 3 * rise - 2 * start_slope - end_slope
    cubic = start_slope + end_slope - 2 * rise
    return np.array([tail[:-1], start_slope, quadratic, cubic])
