"""Comparisons where terms are in or out: indicators, size, and coefficients with a spike."""

from collections.abc import Callable, Mapping

import numpy as np

from postodds.analytic.numerics.marginal import Marginal
from postodds.problem.arrays import Floats
from postodds.problem.errors import quoted
from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.comparisons import Probability, Series, location_and_spread

# With fewer expected draws off the spike, a coefficient's mean is too far from normal to judge.
_FEWEST_SLAB_DRAWS = 1000
_UNMULTIPLIED = (
    "The coefficients are not zero just when their indicators are. If your model multiplies "
    "the two, give the product as beta."
)


def add_inclusion(
    checklist: Checklist,
    exact: Mapping[str, float],
    included: Mapping[str, Floats],
    implied: Mapping[str, Floats],
    underlying: Series | None,
) -> None:
    """`implied` says which coefficients are not zero. It is checked too, where it differs."""
    checklist.missing_answer = None if included else "the indicators and their coefficients"
    for name, pip in exact.items():
        if name not in included:
            checklist.not_checked.append(f"P({name} in)")
            continue
        versions = {f"P({name} in)": included[name]}
        if not np.array_equal(implied.get(name, included[name]), included[name]):
            versions[f"P({name} in), from beta"] = implied[name]
            checklist.notes += [_UNMULTIPLIED] * (_UNMULTIPLIED not in checklist.notes)
        for label, own in versions.items():
            quantity = Probability(label, own, float(pip), underlying or Series(own))
            checklist.quantities.append(quantity)


def add_size(checklist: Checklist, sizes: Floats, exact: Floats, underlying: Series | None) -> None:
    """Indicators that flip in lock-step have the right frequencies, and the wrong sizes."""
    below = np.cumsum(exact)
    for size in np.unique(np.abs(below[:, None] - [0.15, 0.5, 0.85]).argmin(axis=0)):
        if 0.01 < below[size] < 0.99:
            small = (sizes <= size).astype(float)
            quantity = Probability(
                f"P(size <= {size})", small, float(below[size]), underlying or Series(small)
            )
            checklist.quantities.append(quantity)


def add_sparse_coefficients(
    checklist: Checklist,
    beta: Mapping[str, Floats],
    exact: Mapping[str, Callable[[], Marginal]],
    presence: Mapping[str, float],
) -> None:
    """`presence` is each coefficient's probability of being off the spike."""
    rare = []
    for name, marginal in exact.items():
        if name not in beta:
            checklist.not_checked.append(name)
        elif presence[name] < 0.1 and presence[name] * beta[name].size < _FEWEST_SLAB_DRAWS:
            rare.append(name)
        else:
            series = Series(beta[name], has_spike=presence[name] < 1 - 1e-9)
            checklist.quantities += location_and_spread(name, series, marginal(), presence[name])
    if rare:
        checklist.notes.append(
            f"Too seldom included for their coefficients to be judged: {quoted(rare)}. "
            "Their inclusion probabilities were."
        )
