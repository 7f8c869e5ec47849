"""Adding tests of how a model's variables go together to the checklist of a check of draws.

A *pivot* is a function of a draw whose distribution is known if the draw is from the posterior. For
example, a variable's conditional CDF given the others, taken at its drawn value, is uniform. Draws
with the right marginals but the wrong dependence fail such tests. A model's `laws` are the function
that gives its conditional distributions, and a *battery* is a group of tests.
"""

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
# The limit on (coefficients x draws). The pivots hold about ten arrays of that size.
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
    """Add to the checklist a battery that tests the pivots of its draws, or of other `draws`.

    `laws` is given three things: the variable named `vector`, whose entries are labelled by
    `terms`; those of the `scalars` that the draws have; and the discrete variables that `states`
    extracts from the draws. The draws are first thinned to about `most_draws`, over all chains.
    """
    all_draws = draws or checklist.draws
    n_chains = all_draws.shape[0]
    most_draws = max(most_draws or MOST_CELLS // len(terms), 2 * MIN_DRAWS * n_chains)
    thin = math.ceil(math.prod(all_draws.shape) / most_draws)
    thinned = all_draws.trimmed(0, thin)
    if draws is None and thinned.shape == all_draws.shape:
        dependence = checklist.dependence
    else:
        dependence = Dependence.of(thinned, checklist.names)

    values = {}
    for name in scalars:
        scalar = thinned.scalar(name)
        if scalar is not None:
            values[name] = scalar.ravel()
    values[vector] = thinned.matrix(vector, terms)
    discrete = states(thinned) if states else {}
    checklist.batteries.append(Pivots(thinned.shape, dependence, laws, values, discrete))

    # An entry that the draws lack is NaN. If they have two or more entries but not all, there is
    # some dependence among those that can't be tested.
    n_absent = np.isnan(values[vector][:, 0]).sum()
    if 0 < n_absent < len(terms) - 1:
        checklist.not_checked.append(DEPENDENCE)
