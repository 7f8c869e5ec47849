"""Making `Draws` from whatever holds them: a DataTree, a Dataset, a dict, a table or files.

A Dataset is xarray's mapping of labelled arrays, and a DataTree is a tree of those, called
*groups*. Files and tables are first read into a DataTree, by `formats/`. From there on every
container is a mapping of variables. They may lie in the groups that ArviZ uses: `posterior` for the
parameters, and `sample_stats` for the sampler's statistics, such as divergences.
"""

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
from postodds.validation.draws.formats.weights import Role, is_weight_name, role_by_name, roles_of

if TYPE_CHECKING:
    from xarray import DataArray

# A bare array with more chains than this, and more chains than draws, is refused: its axes are
# probably swapped.
_MANY_CHAINS = 16
# Chains are taken for copies of each other if this many of their last draws are the same.
_DRAWS_COMPARED = 1000
# Weights that the user gives as a separate argument are added to the draws under this name.
_GIVEN_WEIGHTS = ".weights"


def take_draws(draws: Any) -> Draws:
    """Return `Draws` from a DataTree, a Dataset, a dict of arrays, a table, or paths.

    A dict's arrays must have the shape (chain, draw, ...).
    """
    if isinstance(draws, Draws):
        return draws
    container = loaded(draws)
    variables, statistics = _variables_of(container)
    return Draws(
        variables=variables,
        attrs=getattr(container, "attrs", {}),
        summary=_summary_of(container),
        statistics=statistics,
        weight_roles=roles_of(variables, statistics),
    )


def take_weighted(draws: Any, weights: Any) -> Draws:
    """Return `Draws` as `take_draws` does, with the weights that the user gave beside them.

    `weights` may be None, the name of the variable that holds them, one number for each row of a
    table, or an array of shape (chain, draw). A Series is matched to a table's rows by its index.
    """
    if weights is None:
        return take_draws(draws)
    if isinstance(weights, str):
        return _weighted_by_variable(take_draws(draws), weights)
    if is_frame(draws):
        table = _as_pandas(draws)
        if np.shape(weights) == (len(table),):
            # As a column they stay with their rows, however those fall into chains.
            column = as_floats("weights", _in_order_of_rows(weights, table))
            return take_draws(table.assign(**{_GIVEN_WEIGHTS: column}))
    return _weighted_by_array(take_draws(draws), weights)


def loaded(draws: Any) -> Any:
    """Return paths or a table as a tree of draws, and anything else as it is."""
    items = list(draws) if isinstance(draws, list | tuple) else [draws]
    if all(isinstance(item, str | PathLike) for item in items):
        return read_draws(items)
    if not is_frame(draws):
        return draws
    table = _as_pandas(draws)
    try:
        return tree_of([(f"the table{suffix}", chain) for suffix, chain in chains_of(table)])
    except InputError as error:
        raise InputError(f"Can't read the table as draws: {error}") from None


def _as_pandas(frame: Any) -> pd.DataFrame:
    return frame if isinstance(frame, pd.DataFrame) else as_table(frame)


def _in_order_of_rows(weights: Any, table: pd.DataFrame) -> Any:
    """Return a Series of weights in the order of the table's index, and others as they are."""
    if not isinstance(weights, pd.Series) or weights.index.equals(table.index):
        return weights
    if not weights.index.is_unique or set(weights.index) != set(table.index):
        raise InputError(
            "A Series of weights is matched to the table of draws by its index, which must have "
            "each row's label once. To match them by position, give weights.to_numpy()."
        )
    return weights.reindex(table.index)


def _weighted_by_variable(draws: Draws, name: str) -> Draws:
    """Return the draws with their variable `name` marked as certain to hold the weights."""
    variable = draws.variables.get(name)
    if variable is None or variable.size != np.prod(draws.shape):
        raise InputError(
            f"weights must name a variable with one number a draw; got {name!r}, and the "
            f"draws have {quoted(draws.variables, 12)}."
        )
    if is_weight_name(name):
        # It keeps its name, which says whether it holds the weights or their logs.
        return replace(draws, weight_roles={**draws.weight_roles, name: Role.CERTAIN})
    others = {other: values for other, values in draws.variables.items() if other != name}
    return _weighted_by_array(replace(draws, variables=others), variable)


def _weighted_by_array(draws: Draws, weights: Any) -> Draws:
    """Return the draws with these weights added, which must have the shape (chain, draw)."""
    if set(getattr(weights, "dims", ())) == {"chain", "draw"}:
        weights = weights.transpose("chain", "draw")
    values = np.atleast_2d(as_floats("weights", weights))
    if values.shape != draws.shape:
        raise InputError(
            f"weights must have the draws' shape (chain, draw), which is {draws.shape}; got "
            f"{np.shape(weights)}."
        )
    return draws.with_weights(_GIVEN_WEIGHTS, values)


def _summary_of(container: Any) -> dict[Any, "DataArray"]:
    """Return the group `summary` of a run of our own. Another package's means something else."""
    import xarray as xr

    is_ours = isinstance(container, xr.DataTree) and "postodds_format" in container.attrs
    if not is_ours or "summary" not in container:
        return {}
    return {name: _with_chain_dim(values) for name, values in container["summary"].items()}


def _variables_of(container: Any) -> tuple[dict[str, "DataArray"], frozenset[str]]:
    """Return each variable with chain and draw first, and the names of the sampler's statistics.

    A variable with no dimension `draw` is left out.
    """
    sample_stats, posterior = _groups(container)
    arrays = {
        str(name): _as_data_array(str(name), values)
        for name, values in {**sample_stats, **posterior}.items()
    }
    variables = {}
    for name, array in arrays.items():
        # Only a name like `log_weight` has a role by itself. A bare `weight` may be a parameter.
        if array.dims == ("chain",) and role_by_name(name):
            raise InputError(f"The weights in {name!r} must have the dimensions chain and draw.")
        if "draw" in array.dims:
            variables[name] = _with_chain_dim(array).transpose("chain", "draw", ...)

    shapes = {variable.shape[:2] for variable in variables.values()}
    if not shapes or 0 in next(iter(shapes)):
        raise InputError("There are no draws: no variable has entries along a 'draw' dimension.")
    if len(shapes) > 1:
        listed = ", ".join(f"{name} {variable.shape}" for name, variable in variables.items())
        raise InputError(f"Every variable must start with the same (chain, draw) shape: {listed}.")
    n_chains, _ = shapes.pop()

    statistics = {name for name in variables if name not in posterior or name == "diverging"}
    parameters = [values.to_numpy() for name, values in variables.items() if name not in statistics]
    _require_distinct_chains(parameters, n_chains)
    return variables, frozenset(statistics)


def _groups(container: Any) -> tuple[Mapping[Any, Any], Mapping[Any, Any]]:
    """Return the sampler's statistics, with any weights that lie elsewhere, and the posterior."""
    if not isinstance(container, Mapping):
        raise InputError(
            "Draws must be a DataTree, a Dataset, a dict of arrays, a table or paths; "
            f"got {type(container).__name__}."
        )
    has_groups = "posterior" in container and isinstance(container["posterior"], Mapping)
    posterior_group = container["posterior"] if has_groups else container
    statistics_group = container.get("sample_stats", {}) if has_groups else {}
    posterior = getattr(posterior_group, "data_vars", posterior_group)

    # Weights may also be a coordinate, or lie beside the groups.
    other_places = [getattr(posterior_group, "coords", {})]
    if has_groups:
        other_places.append(container)
    candidates = {}
    for place in other_places:
        for name in place:
            if is_weight_name(str(name)) and _is_array_of_draws(place[name]):
                candidates[name] = place[name]
    candidates.update(getattr(statistics_group, "data_vars", statistics_group))

    statistics = {}
    for name, values in candidates.items():
        # A parameter of the same name must not hide the weights. So they get the suffix `__`, with
        # which Stan marks a sampler's statistics.
        would_be_hidden = name in posterior and is_weight_name(str(name))
        statistics[f"{name}__" if would_be_hidden else name] = values
    return statistics, posterior


def _is_array_of_draws(values: Any) -> bool:
    is_group = isinstance(values, Mapping)
    has_draws = "draw" in getattr(values, "dims", ["draw"])  # A bare array is taken to have them.
    return has_draws and not is_group


def _as_data_array(name: str, values: object) -> "DataArray":
    """Return a DataArray with text for labels. A bare array is read as (chain, draw, ...)."""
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
    further_dims = [f"dim_{axis}" for axis in range(2, array.ndim)]
    return xr.DataArray(array, dims=("chain", "draw", *further_dims))


def _with_text_labels(variable: "DataArray") -> "DataArray":
    """Decode any labels that are bytes, which is how netCDF-3 stores them."""
    for dim, index in variable.indexes.items():
        if len(index) and all(isinstance(label, bytes) for label in index):
            labels = [label.decode(errors="replace") for label in index]
            variable = variable.assign_coords({dim: labels})
    return variable


def _with_chain_dim(variable: Any) -> Any:
    """Give the dimension `chain` back to a variable from which one chain was selected."""
    return variable if "chain" in variable.dims else variable.expand_dims("chain")


def _require_distinct_chains(parameters: list[Array], n_chains: int) -> None:
    """Refuse copies of one chain, which would pass R-hat and overstate the precision."""
    chain_by_content: dict[bytes, int] = {}
    for chain in range(n_chains):
        ends = [array[chain, -_DRAWS_COMPARED:] for array in parameters if array.dtype.kind == "f"]
        # Chains of constants or indicators can be alike by chance. So a chain is compared only if
        # the first entry of some variable takes more than two values in it.
        if not any(len(np.unique(end.reshape(len(end), -1)[:, :1])) > 2 for end in ends):
            continue
        content = b"".join(end.tobytes() for end in ends)
        first = chain_by_content.setdefault(content, chain)
        if first != chain:
            raise InputError(
                f"Chains {first} and {chain} hold the same draws. Give each chain its own "
                "seed, and each file once."
            )
