"""Putting a family's conditional laws on its checklist."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from postodds.analytic.numerics.conditional import Values
from postodds.validation.diagnostics.dependence import Dependence
from postodds.validation.diagnostics.mixing import MIN_DRAWS
from postodds.validation.draws.draws import Draws
from postodds.validation.verdict.batteries.pivots import Laws, Pivots
from postodds.validation.verdict.checklist import Checklist

DEPENDENCE = "the coefficients' joint distribution"
# The pivots hold about ten arrays of coefficients by draws.
MOST_CELLS = 10_000_000


def add_dependence(
    checklist: Checklist,
    laws: Laws,
    terms: Sequence[str],
    states: Callable[[Draws], Values] | None = None,
    most_draws: int | None = None,
    draws: Draws | None = None,
    vector: str = "beta",
    scalars: Sequence[str] = ("sigma", "sigma_b", "pi", "g"),
) -> None:
    """The pivots in the checklist's draws, unless others are given.

    `laws` get the `vector`, whose entries are the `terms`, those of the `scalars` that the draws
    have, and the discrete variables that `states` gives. Beyond `most_draws` they are thinned.
    """
    whole = draws or checklist.draws
    most = max(most_draws or MOST_CELLS // len(terms), 2 * MIN_DRAWS * whole.shape[0])
    kept = whole.trimmed(0, -(-math.prod(whole.shape) // most))
    is_same = draws is None and kept.shape == whole.shape
    dependence = checklist.dependence if is_same else Dependence.of(kept, checklist.names)
    found = {name: kept.scalar(name) for name in scalars}
    values = {name: each.ravel() for name, each in found.items() if each is not None}
    values[vector] = kept.matrix(vector, terms)
    checklist.batteries.append(
        Pivots(kept.shape, dependence, laws, values, states(kept) if states else {})
    )
    if 0 < np.isnan(values[vector][:, 0]).sum() < len(terms) - 1:
        checklist.not_checked.append(DEPENDENCE)
