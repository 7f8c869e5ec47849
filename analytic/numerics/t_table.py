"""Student's t CDF from a table, for mixtures of thousands of components.

It is several times as fast as SciPy's, with an absolute error near 1e-12. That serves quantiles,
but not probabilities far in a tail.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from postodds.problem.arrays import Floats

_CELLS, _BEND = 2048, 4.0


def t_cdf_and_pdf(dof: float, z: Floats) -> tuple[Floats, Floats]:
    """By cubics in `_BEND / (_BEND + |z|)`, which brings even heavy tails within the table."""
    nearness = _BEND / (_BEND + np.abs(z))
    place = nearness * _CELLS
    cell = np.fmin(place, _CELLS - 1).astype(np.intp)
    a, b, c, d = (row[cell] for row in _cubics(dof))
    x = place - cell
    tail, slope = a + x * (b + x * (c + x * d)), b + x * (2 * c + 3 * x * d)
    return np.where(z < 0, tail, 1 - tail), slope * nearness**2 * (_CELLS / _BEND)


def t_pdf(dof: float, z: Floats) -> Floats:
    if np.isinf(dof):
        return np.asarray(np.exp(-0.5 * (z**2 + np.log(2 * np.pi))))
    constant = special.betaln(0.5, dof / 2) + 0.5 * np.log(dof)
    return np.asarray(np.exp(-(dof + 1) / 2 * np.log1p(z**2 / dof) - constant))


@lru_cache(maxsize=16)
def _cubics(dof: float) -> Floats:
    """Hermite's, from the tail's mass and slope at each cell's ends."""
    nearness = np.maximum(np.arange(_CELLS + 1) / _CELLS, 1e-15)
    z = _BEND - _BEND / nearness
    tail, slope = special.stdtr(dof, z), t_pdf(dof, z) * _BEND / _CELLS / nearness**2
    rise, first, last = np.diff(tail), slope[:-1], slope[1:]
    return np.array([tail[:-1], first, 3 * rise - 2 * first - last, first + last - 2 * rise])
