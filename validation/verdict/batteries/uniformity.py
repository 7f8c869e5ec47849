"""Whether one pivot is uniform."""

import numpy as np

from postodds.analytic.numerics.conditional import Pivot
from postodds.problem.arrays import Floats
from postodds.validation.verdict.batteries.margins import LEVELS, ecdf_shares
from postodds.validation.verdict.batteries.shares import DrawBlocks, Shares
from postodds.validation.verdict.rows import Comparison, Kind, percent, told_apart

# All the levels are multiples of 1 / _FINE, so a table finds each value's cell. NaN's is last.
_FINE = 200
_CELLS = np.append(np.searchsorted(LEVELS, (np.arange(_FINE + 1) + 0.5) / _FINE), len(LEVELS) + 1)


def uniform_shares(tally: DrawBlocks, values: Floats, alpha: float) -> Shares:
    codes = _CELLS[np.where(np.isnan(values), _FINE + 1, values * _FINE).astype(np.intp)]
    counts = tally.counts(codes, len(LEVELS) + 2)[..., :-1]
    return ecdf_shares(tally, counts, np.array(LEVELS), alpha, slack=1e-4)


def compare_uniform(tally: DrawBlocks, pivot: Pivot, alpha: float) -> Comparison:
    shares = uniform_shares(tally, pivot.values, alpha)
    k = shares.farthest(len(LEVELS))
    where = f"below its {percent(LEVELS[k % len(LEVELS)])} point"
    if (cell := k - len(LEVELS)) >= 0:
        where = f"between its {percent(LEVELS[cell])} and {percent(LEVELS[cell + 1])} points"
    share, exact = told_apart(100 * shares.sampled[k], 100 * shares.exact[k], 3)
    words = (
        f"the draws miss the exact distribution of {pivot.name}: {share}% of its values lie "
        f"{where}, against {exact}% exactly"
    )
    curve = shares.curve(pivot.name, len(LEVELS))
    return shares.row(k, f"ECDF of {pivot.name}", Kind.PIVOT, words, curve)
