"""Summing a model's discrete variables out of its density.

The density is evaluated at every joint state, which is one combination of values of all the
discrete variables' entries. `rv` is one of the PyMC model's random variables.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import PartialObservedRV
from pytensor.graph.traversal import ancestors

from postodds.problem.arrays import Array
from postodds.problem.errors import InputError, quoted
from postodds.validation.evidence.distributions import distribution_of, has_atom, is_normalised
from postodds.validation.evidence.graphs import compiled, lineage

MOST_STATES = 1024


def barren_variables(model: Any) -> list[Any]:
    """Return the discrete variables on which nothing else depends, such as missing counts.

    Their probabilities sum to 1 whatever the other variables are, so they can be left out.
    """
    candidates = [rv for rv in model.free_RVs if _sums_to_one(model, rv)]
    others = [rv for rv in model.basic_RVs if rv not in candidates]
    needed = lineage(model, [*others, *model.potentials]) if candidates else []
    return [rv for rv in candidates if rv not in needed]


def _sums_to_one(model: Any, rv: Any) -> bool:
    """Return whether the variable could be summed out by simply dropping its own density.

    A float counts only if it has an atom (some mass on a single point), as a censored value does.
    It then has no density that could be integrated, so it must be dropped or refused. Other floats
    are integrated with the rest of the parameters.

    The missing part of a partly observed vector never counts. PyMC puts the whole vector's density
    on the observed part, which therefore depends on the missing one.
    """
    if rv.dtype.startswith("float") and not has_atom(model, rv):
        return False
    op = rv.owner.op
    is_part_of_a_vector = isinstance(op, PartialObservedRV) and op.ndim_supp > 0
    return is_normalised(model, rv) and not is_part_of_a_vector


def joint_states(
    model: Any, discrete: list[Any], shapes: Mapping[str, tuple[int, ...]]
) -> list[Array]:
    """Return, for each discrete variable, its value in each of their joint states.

    Each array has the shape (state, *the variable's shape). Raise InputError if a variable's values
    can't be listed, or if there are more than `MOST_STATES` joint states.
    """
    supports = {rv: _support(model, rv) for rv in discrete}
    if unknown := [rv.name for rv, support in supports.items() if support is None]:
        raise InputError(
            f"The discrete {quoted(unknown)} can't be summed out: the values are unbounded or "
            f"not known beforehand. {_advice(unknown)}"
        )
    sizes = {rv: math.prod(shapes[rv.name]) for rv in supports}
    bits = sum(sizes[rv] * math.log2(len(support or ())) for rv, support in supports.items())
    if bits > math.log2(MOST_STATES) + 1e-9:
        names = [rv.name for rv in supports]
        raise InputError(
            f"The discrete {quoted(names)} have about 2^{bits:.1f} joint states, and at most "
            f"{MOST_STATES:,} can be summed out. {_advice(names)}"
        )
    ranges = [support or () for rv, support in supports.items() for _ in range(sizes[rv])]
    table = np.array(list(itertools.product(*ranges)), np.int64)
    parts = np.split(table, np.cumsum([*sizes.values()], dtype=int), axis=1)
    # The last split is at the table's end, so `parts` ends with an empty one, which zip drops.
    return [
        part.reshape(len(table), *shapes[rv.name]).astype(rv.dtype)
        for rv, part in zip(supports, parts, strict=False)
    ]


def _advice(names: list[str]) -> str:
    if any(name.endswith("_unobserved") for name in names):
        return "They stand for missing values. Drop the rows that have those, from every model."
    return "Sum them out in the model, as pm.Mixture does."


def _support(model: Any, rv: Any) -> range | None:
    """Return a range that covers the values of all the variable's entries, or None if unknown.

    The entries may have different bounds, as binomials with different n do. The range then runs
    from the lowest bound to the highest. That is harmless, since a value outside an entry's own
    bounds has probability 0.
    """
    op, parameters = distribution_of(model, rv)
    if isinstance(op, pm.Bernoulli):
        return range(2)
    if isinstance(op, pm.Categorical):
        ends = [0, parameters[0].shape[_category_axis(rv)] - 1]
    elif isinstance(op, pm.DiscreteUniform):
        ends = parameters
    elif isinstance(op, pm.Binomial | pm.BetaBinomial):
        ends = [0, parameters[0]]
    else:
        return None
    bounds = [pt.as_tensor(end) for end in ends]
    # Bounds that depend on a free variable aren't known beforehand. A categorical's depend only on
    # the length of its probabilities, which is fixed even if they are not.
    if not isinstance(op, pm.Categorical) and set(ancestors(bounds)) & set(model.free_RVs):
        return None
    low, high = compiled([], bounds, quickly=True)()
    return range(int(np.min(low)), int(np.max(high)) + 1)


def _category_axis(rv: Any) -> int:
    """Return the axis of a categorical's probabilities. In pymc.dims it need not be the last."""
    if not hasattr(rv.type, "dims"):
        return -1
    node = rv.owner
    while not hasattr(node.op, "dist_params"):
        node = node.inputs[0].owner
    (probabilities,) = node.op.dist_params(node)
    (axis,) = [k for k, dim in enumerate(probabilities.dims) if dim not in rv.dims]
    return axis
