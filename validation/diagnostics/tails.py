"""What a heavy tail hides: rare large values that no draw shows, and no error bar counts."""

import math

import numpy as np

from postodds.problem.arrays import Floats


def tail_shape(values: Floats, share: float) -> tuple[float, float]:
    """Hill's estimate of Pareto k from the largest `share` of the values, and where they begin."""
    count = max(int(share * values.size), 2)
    start, *top = np.partition(values.ravel(), -count - 1)[-count - 1 :]
    return (float(np.mean(np.log(np.divide(top, start)))) if start > 0 else 0.0), float(start)


def unseen_mean(values: Floats, ess: float, presence: float = 1.0, missed: int = 3) -> float:
    """What the upper tail may add to the mean, beyond an interval from the draws' own spread.

    A run may miss the part of the tail that should have held `missed` draws. That part's excess is
    found from a Pareto tail through the largest draws.
    `presence` is the share of the draws that are off any spike.
    """
    count = min(3 * math.sqrt(ess * presence), ess * presence / 10)
    if count < 5:
        return 0.0
    shape, start = tail_shape(values, count / ess)
    if shape >= 1:
        return math.inf
    return float(start * (count / missed) ** shape * missed / ess * shape / (1 - shape))
