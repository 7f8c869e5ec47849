"""Comparisons where terms are in or out: indicators, size, and coefficients with a spike."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from postodds.analytic.numerics.marginal import Marginal
from postodds.problem.arrays import Floats
from postodds.problem.errors import quoted
from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.comparisons import Probability, ScalarDraws
from postodds.validation.verdict.identities import Place, add_identity

# With fewer expected draws off the spike, a coefficient's mean is too far from normal to judge.
_FEWEST_SLAB_DRAWS = 1000
_UNMULTIPLIED = (
    "The coefficients should be zero exactly when their indicators are, and they are not. If your "
    "model multiplies the two, give the product as beta."
)


def add_inclusion(
    checklist: Checklist,
    exact: Mapping[str, float],
    included: Mapping[str, Floats],
    underlying: ScalarDraws | None,
) -> None:
    checklist.missing_answer = None if included else "the indicators and their coefficients"
    for name, pip in exact.items():
        if name not in included:
            checklist.not_checked.append(f"P({name} in)")
            continue
        own = included[name]
        series = underlying or checklist.series(own)
        checklist.quantities.append(Probability(f"P({name} in)", own, float(pip), series))


def add_inclusion_identities(
    checklist: Checklist, beta: Mapping[str, Floats], columns: Mapping[str, Sequence[str]]
) -> None:
    """A term's `columns` have coefficients other than 0 just where its indicator is 1."""
    stored, unmultiplied = checklist.draws.indicators("included", list(columns)), False
    for term, names in columns.items():
        present = [name for name in names if name in beta]
        if term not in stored and len(present) < 2:
            continue
        is_in = (
            stored[term] if term in stored else np.any([beta[k] for k in present], axis=0)
        ) != 0
        for name in present:
            place, own = Place(beta[name], 0.0), "its coefficient" if name == term else name
            add_identity(checklist, f"{term} is in but {own} is 0", place.wrongly_at(is_in))
            add_identity(checklist, f"{term} is out but {own} is not 0", ~is_in & ~place.at)
            unmultiplied |= not is_in.all() and not place.at.any()
    checklist.notes += [_UNMULTIPLIED] * unmultiplied


def add_size(
    checklist: Checklist, sizes: Floats, exact: Floats, underlying: ScalarDraws | None
) -> None:
    """Indicators that flip in lock-step have the right frequencies, and the wrong sizes."""
    below = np.cumsum(exact)
    for size in np.unique(np.abs(below[:, None] - [0.15, 0.5, 0.85]).argmin(axis=0)):
        if 0.01 < below[size] < 0.99:
            small = (sizes <= size).astype(float)
            quantity = Probability(
                f"P(size <= {size})",
                small,
                float(below[size]),
                underlying or checklist.series(small),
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
            continue
        series = checklist.series(beta[name], has_spike=presence[name] < 1 - 1e-9)
        if presence[name] < 0.1 and presence[name] * beta[name].size < _FEWEST_SLAB_DRAWS:
            rare.append(name)
        else:
            checklist.add_marginal(name, series, marginal(), presence[name])
    if rare:
        checklist.notes.append(
            "These terms are in the model too seldom for their means, sds and quantiles to be "
            f"checked: {quoted(rare)}. Their inclusion probabilities were checked."
        )
