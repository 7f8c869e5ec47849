"""The constants that PyMC leaves out of its spatial priors, CAR and ICAR.

These are the conditional autoregression and its intrinsic form, and a variable that has either is
called a field. Both are multivariate normal. So the mass of PyMC's density is its height at the
mean, over the height of the normal density that has the same precision matrix.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import graph_replace
from scipy import sparse

from postodds.problem.arrays import Array, Floats
from postodds.validation.evidence.graphs import compiled, parent_values, parents_of, some_draws

# The mass is computed at this many draws of the field's parameters, to see whether it varies.
_DRAWS = 5


class FieldMass(NamedTuple):
    """The log mass of a field's density, and whether it changes with the field's parameters.

    An ICAR whose map has several islands is improper. It then has a `singular_precision` instead.
    """

    log_mass: float
    varies: bool
    singular_precision: Floats | None = None


def field_mass(model: Any, rv: Any, draws: Mapping[str, Array]) -> FieldMass:
    """Return the mass of a CAR or an ICAR, with its parents' values taken from a few draws."""
    parents = parents_of(model, rv)
    inputs = {parent: parent.type() for parent in parents}
    field = graph_replace(rv, inputs, strict=False)
    parameters = list(field.owner.op.dist_params(field.owner))
    is_car = isinstance(field.owner.op, pm.CAR)
    centre = pt.broadcast_to(parameters[0] if is_car else 0.0, field.shape)
    outputs = [pm.logp(field, centre.astype(field.dtype)), *parameters]
    function = compiled(list(inputs.values()), outputs, quickly=True)

    log_masses, precisions = [], []
    for values in parent_values(model, parents, some_draws(draws, _DRAWS), _DRAWS):
        log_heights, *given = function(*values)
        # A CAR's parameters begin with its mean, and then the adjacency, alpha and tau.
        precision = _car_precision(*given[1:4]) if is_car else _icar_precision(*given)
        precisions.append(precision)
        log_determinant = np.linalg.slogdet(precision / (2 * np.pi)).logabsdet
        log_masses.append(float(np.sum(log_heights - log_determinant / 2)))
        if not parents:
            break
    if not is_car and _has_islands(given[0]):
        return FieldMass(0.0, not np.allclose(precisions, precisions[0]), precisions[0])
    return FieldMass(log_masses[0], bool(np.ptp(log_masses) > 1e-4))


def _car_precision(adjacency: Any, alpha: Floats, tau: Floats) -> Floats:
    weights = _matrix(adjacency)
    return np.asarray(tau.item() * (np.diag(weights.sum(axis=0)) - alpha.item() * weights))


def _icar_precision(adjacency: Any, sigma: Floats, zero_sum_sd: Floats) -> Floats:
    """Return the graph's Laplacian over sigma squared, plus the soft constraint on the sum."""
    weights = _matrix(adjacency)
    laplacian = np.diag(weights.sum(axis=0)) - weights
    return np.asarray(laplacian / sigma.item() ** 2 + (zero_sum_sd.item() * len(weights)) ** -2)


def _has_islands(adjacency: Any) -> bool:
    pieces, _ = sparse.csgraph.connected_components(_matrix(adjacency))
    return bool(pieces > 1)


def _matrix(adjacency: Any) -> Floats:
    dense = adjacency.toarray() if sparse.issparse(adjacency) else adjacency
    return np.asarray(dense, float).reshape(dense.shape[-2:])
