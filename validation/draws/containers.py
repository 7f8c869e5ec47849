"""Finding the variables in whatever holds the draws: a tree, a dict, a table or files."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from postodds.problem.arrays import Array, as_floats
from postodds.problem.errors import InputError, quoted
from postodds.problem.io.columns import as_table, is_frame
from postodds.validation.draws.draws import Draws
from postodds.validation.draws.formats.chains import tree_of
from postodds.validation.draws.formats.read import read_draws
from postodds.validation.draws.formats.table import chains_of
from postodds.validation.draws.formats.weights import Role, may_be_weights, role_by_name, roles_of

if TYPE_CHECKING:
    from xarray import DataArray

_MANY_CHAINS = 16
# The name under which weights that are given apart join the draws.
_GIVEN = ".weights"


def take_draws(draws: Any) -> Draws:
    """From a DataTree, a Dataset, a dict of (chain, draw, ...) arrays, a table, or files."""
    import xarray as xr

    if isinstance(draws, Draws):
        return draws
    draws = loaded(draws)
    attrs, (variables, statistics) = getattr(draws, "attrs", {}), _variables_of(draws)
    has_summary = (
        isinstance(draws, xr.DataTree) and "postodds_format" in attrs and "summary" in draws
    )
    summary: Any = draws["summary"] if has_summary else {}
    summary = {k: v if "chain" in v.dims else v.expand_dims("chain") for k, v in summary.items()}
    return Draws(variables, attrs, summary, statistics, roles_of(variables, statistics))


def take_weighted(draws: Any, weights: Any) -> Draws:
    """`weights` are None, one for each draw, or the name of the variable that holds them."""
    if weights is None:
        return take_draws(draws)
    if isinstance(weights, str):
        taken = take_draws(draws)
        if (held := taken.variables.get(weights)) is None or held.size != np.prod(taken.shape):
            raise InputError(
                f"weights must name a variable with one number a draw; got {weights!r}, and the "
                f"draws have {quoted(taken.variables, 12)}."
            )
        if may_be_weights(weights):
            return replace(taken, weight_roles={**taken.weight_roles, weights: Role.RESERVED})
        rest = {name: each for name, each in taken.variables.items() if name != weights}
        return take_weighted(replace(taken, variables=rest), held)
    if is_frame(draws) and np.shape(weights) == (len(table := _table(draws)),):
        # As a column they stay with their rows, however those fall into chains.
        column = weights if isinstance(weights, pd.Series) else as_floats("weights", weights)
        return take_draws(table.assign(**{_GIVEN: column}))
    taken = take_draws(draws)
    if set(getattr(weights, "dims", ())) == {"chain", "draw"}:
        weights = weights.transpose("chain", "draw")
    values = np.atleast_2d(as_floats("weights", weights))
    if values.shape != taken.shape:
        raise InputError(
            f"weights must have the draws' shape (chain, draw), which is {taken.shape}; got "
            f"{np.shape(weights)}."
        )
    return taken.with_weights(_GIVEN, values)


def _table(frame: Any) -> pd.DataFrame:
    return frame if isinstance(frame, pd.DataFrame) else as_table(frame)


def _variables_of(draws: Any) -> tuple[dict[str, "DataArray"], frozenset[str]]:
    """Each variable with `chain` and `draw` first, and which are the sampler's statistics."""
    statistics, posterior = _groups(draws)
    variables = {str(k): _labelled(str(k), v) for k, v in {**statistics, **posterior}.items()}
    by_chain = (name for name, variable in variables.items() if variable.dims == ("chain",))
    if astray := list(filter(role_by_name, by_chain)):
        raise InputError(f"The weights in {astray[0]!r} must have the dimensions chain and draw.")
    ordered = {
        name: (v if "chain" in v.dims else v.expand_dims("chain")).transpose("chain", "draw", ...)
        for name, v in variables.items()
        if "draw" in v.dims
    }
    shapes = {variable.shape[:2] for variable in ordered.values()}
    if not shapes or 0 in next(iter(shapes)):
        raise InputError("There are no draws: no variable has entries along a 'draw' dimension.")
    if len(shapes) > 1:
        listed = ", ".join(f"{name} {v.shape}" for name, v in ordered.items())
        raise InputError(f"Every variable must start with the same (chain, draw) shape: {listed}.")
    apart = frozenset(name for name in ordered if name not in posterior or name == "diverging")
    parameters = [v.to_numpy() for name, v in ordered.items() if name not in apart]
    _require_distinct_chains(parameters, next(iter(shapes))[0])
    return ordered, apart


def loaded(draws: Any) -> Any:
    """Return paths or a table as a tree of draws, and anything else as it is."""
    listed = list(draws) if isinstance(draws, list | tuple) else [draws]
    if all(isinstance(each, str | PathLike) for each in listed):
        return read_draws(listed)
    if not is_frame(draws):
        return draws
    table = _table(draws)
    try:
        return tree_of([(f"the table{name}", each) for name, each in chains_of(table)])
    except InputError as error:
        raise InputError(f"Can't read the table as draws: {error}") from None


def _groups(draws: Any) -> tuple[Mapping[Any, Any], Mapping[Any, Any]]:
    """The sampler's statistics, and the posterior."""
    if not isinstance(draws, Mapping):
        raise InputError(
            "Draws must be a DataTree, a Dataset, a dict of arrays, a table or paths; "
            f"got {type(draws).__name__}."
        )
    grouped = "posterior" in draws and isinstance(draws["posterior"], Mapping)
    groups = (draws.get("sample_stats", {}), draws["posterior"]) if grouped else ({}, draws)
    statistics, posterior = (getattr(group, "data_vars", group) for group in groups)
    # Weights may also be a coordinate, or lie beside the groups.
    places = [getattr(groups[1], "coords", {}), draws if grouped else {}]
    strays = {k: place[k] for place in places for k in place if _holds_weights(k, place[k])}
    merged = {**strays, **statistics}
    # A parameter of the same name must not hide them.
    return {
        f"{k}__" if k in posterior and may_be_weights(str(k)) else k: v for k, v in merged.items()
    }, posterior


def _holds_weights(name: object, values: Any) -> bool:
    is_group = isinstance(values, Mapping)
    return (
        may_be_weights(str(name)) and not is_group and "draw" in getattr(values, "dims", ["draw"])
    )


def _require_distinct_chains(arrays: list[Array], chains: int) -> None:
    """Copies of one chain would pass R-hat, and overstate the precision."""
    seen: dict[bytes, int] = {}
    for chain in range(chains):
        own = [array[chain, -1000:] for array in arrays if array.dtype.kind == "f"]
        if any(len(np.unique(each.reshape(len(each), -1)[:, :1])) > 2 for each in own):
            first = seen.setdefault(b"".join(each.tobytes() for each in own), chain)
            if first != chain:
                raise InputError(
                    f"Chains {first} and {chain} hold the same draws. Give each chain its own "
                    "seed, and each file once."
                )


def _with_text_labels(variable: "DataArray") -> "DataArray":
    """netCDF-3 stores labels as bytes."""
    for dim, index in variable.indexes.items():
        if len(index) and all(isinstance(label, bytes) for label in index):
            variable = variable.assign_coords({dim: [k.decode(errors="replace") for k in index]})
    return variable


def _labelled(name: str, values: object) -> "DataArray":
    import xarray as xr

    if isinstance(values, xr.DataArray):
        return _with_text_labels(values)
    array = np.atleast_2d(as_floats(f"The draws of {name!r}", values))
    if len(array) > max(array.shape[1], _MANY_CHAINS):
        raise InputError(
            f"The draws of {name!r} have the shape {array.shape}, which reads as more chains than "
            "draws. The axes must be (chain, draw, ...): for one chain give x[None], and swap "
            "them if the draws come first. If there are that many chains, give an xarray Dataset."
        )
    return xr.DataArray(array, dims=("chain", "draw", *(f"dim_{k}" for k in range(2, array.ndim))))
