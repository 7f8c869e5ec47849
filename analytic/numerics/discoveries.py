"""Lists of discoveries at a false discovery rate: Bayesian, and Benjamini and Hochberg's."""

import numpy as np

from postodds.problem.arrays import Flags, Floats


def bayesian_discoveries(p_null: Floats, rate: float, eligible: Flags | bool = True) -> Flags:
    """The longest list, by rising P(null), whose mean P(null) is at most `rate`.

    Only `eligible` tests with P(null) of at most 1/2 can be on it: sure entries would otherwise
    pay for ones that are likelier null than not. Tied tests are all in or all out, so that the
    order of the input can't matter.
    """
    candidates = eligible & (p_null <= 0.5)
    ordered = np.sort(p_null[candidates])
    within = np.cumsum(ordered) <= rate * np.arange(1, len(ordered) + 1)
    ends_a_tie = np.diff(ordered, append=np.inf) > 0
    return candidates & _up_to_last(p_null, ordered, within & ends_a_tie)


def benjamini_hochberg(p_values: Floats, rate: float) -> Flags:
    ordered = np.sort(p_values)
    within = ordered <= rate * np.arange(1, len(ordered) + 1) / len(ordered)
    return _up_to_last(p_values, ordered, within)


def _up_to_last(values: Floats, ordered: Floats, within: Flags) -> Flags:
    return np.asarray(values <= ordered[within].max(initial=-1))
