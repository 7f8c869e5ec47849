"""What a heavy tail hides: rare large values that no draw shows, and no error bar counts."""

import math

import numpy as np

from postodds.problem.arrays import Floats

# The very largest draws may show a lighter tail, but so few can be off by this factor.
_VERY_LARGEST, _THEIR_ERROR = 20, 1.8


def tail_shape(values: Floats, count: float, ess: float) -> tuple[float, float]:
    """Pareto k from the largest `count` of `ess` effective draws, and where those begin.

    Hill's estimate takes a gap below a cluster for a heavy tail. The very largest draws don't.
    """
    many, few = (max(int(each / ess * values.size), 2) for each in (count, _VERY_LARGEST))
    top = np.sort(np.partition(values.ravel(), -many - 1)[-many - 1 :])
    if top[0] <= 0:
        return 0.0, 0.0
    logs = np.log(top)
    whole, end = (float(np.mean(part[1:] - part[0])) for part in (logs, logs[-few - 1 :]))
    return min(whole, _THEIR_ERROR * end), float(top[0])


def unseen_mean(values: Floats, ess: float, presence: float = 1.0, missed: int = 3) -> float:
    """What the upper tail may add to the mean, beyond an interval from the draws' own spread.

    A run may miss the part of the tail that should have held `missed` draws. That part's excess is
    found from a Pareto tail through the largest draws.
    `presence` is the share of the draws that are off any spike.
    """
    count = min(3 * math.sqrt(ess * presence), ess * presence / 10)
    if count < 5:
        return 0.0
    shape, start = tail_shape(values, count, ess)
    if shape >= 1:
        return math.inf
    return float(start * (count / missed) ** shape * missed / ess * shape / (1 - shape))
