"""From a table for each chain to a DataTree in ArviZ's layout.

A DataTree is xarray's tree of labelled arrays. ArviZ keeps the parameters in its group `posterior`,
and the sampler's statistics, such as divergences, in `sample_stats`.

Every text format is first read as one table a chain, with a column for each scalar. Here the
sampler's statistics are told from the parameters, and columns such as `b[1]` and `b[2]`, or Stan's
`b.1` and `b.2`, are gathered into arrays. Such a name has a *stem*, `b`, and *subscripts*.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from postodds.problem.errors import InputError, quoted, warn
from postodds.validation.draws.formats.weights import Role, is_weight_name, role_by_name, roles_of

if TYPE_CHECKING:
    from xarray import Dataset, DataTree

type Subscripts = tuple[int | str, ...]

# The statistics of Turing, a Julia package, whose names don't set them apart from parameters.
_TURING_STATISTICS = (
    "lp",
    "logprior",
    "loglikelihood",
    "logjoint",
    "n_steps",
    "is_accept",
    "acceptance_rate",
    "log_density",
    "hamiltonian_energy",
    "hamiltonian_energy_error",
    "tree_depth",
    "max_hamiltonian_energy_error",
    "numerical_error",
    "step_size",
    "nom_step_size",
)
# ArviZ's names for Stan's and Turing's statistics.
_ARVIZ_NAMES = {
    "hamiltonian_energy": "energy",
    "numerical_error": "diverging",
    "accept_stat": "acceptance_rate",
    "divergent": "diverging",
    "n_divergent": "diverging",
    "n_leapfrog": "n_steps",
    "stepsize": "step_size",
    "treedepth": "tree_depth",
}


def tree_of(
    chains: Sequence[tuple[str, pd.DataFrame]], approximation: str | None = None
) -> "DataTree":
    """Return a tree with the groups `posterior` and `sample_stats`, where they have variables.

    Each of `chains` is a name for messages, such as its file's, and a table of its draws. Chains of
    unequal length are cut to the shortest. `approximation` names the method, if it was not MCMC.
    """
    import xarray as xr

    first_source, first_table = chains[0]
    names = first_table.columns
    for source, table in chains:
        unshared = names.symmetric_difference(table.columns)
        if len(unshared):
            raise InputError(
                f"{first_source} and {source} are not chains of one run: only one has "
                f"{quoted(unshared)}."
            )

    lengths = [len(table) for _, table in chains]
    n_draws = min(lengths)
    if n_draws < max(lengths):
        _refuse_to_cut_weights([table for _, table in chains])
        shortest, _ = chains[lengths.index(n_draws)]
        warn(
            f"The chains have from {n_draws:,} to {max(lengths):,} draws, and all were cut to "
            f"the length of the shortest, {shortest}."
        )

    values = np.stack([table[names].to_numpy(float)[:n_draws] for _, table in chains])
    columns = dict(zip(map(storable, names), np.moveaxis(values, 2, 0), strict=True))
    parameters, statistics = _parameters_and_statistics(columns)
    groups = {"posterior": dataset_of(parameters), "sample_stats": dataset_of(statistics)}
    tree = xr.DataTree.from_dict({name: data for name, data in groups.items() if data.data_vars})
    if approximation:
        tree.attrs["approximation"] = approximation
    return tree


def _parameters_and_statistics(columns: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split the columns in two, and give the statistics ArviZ's names.

    The statistics are any weights, the columns that end in two underscores as Stan's do, and a few
    that are known by name.
    """
    parameters = dict(columns)
    statistics = {}
    for name in columns:
        if role_by_name(name):
            statistics[name] = parameters.pop(name)

    suffixed = [name for name in parameters if name.endswith("__")]
    known_by_name = ["diverging", "divergent"]
    is_turing = "numerical_error" in parameters or "nom_step_size" in parameters
    if is_turing:
        known_by_name += _TURING_STATISTICS
    for name in suffixed + known_by_name:
        if name in parameters:
            bare_name = name.removesuffix("__")
            statistics[_ARVIZ_NAMES.get(bare_name, bare_name)] = parameters.pop(name)
    return parameters, statistics


def _refuse_to_cut_weights(tables: list[pd.DataFrame]) -> None:
    """Raise an error if the chains are weighted: a nested sampler's last rows hold most weight."""
    if not any(map(is_weight_name, tables[0].columns)):
        return
    # Weights may be known by their sum of 1, which can hold in each chain or over all of them.
    for table in (tables[0], pd.concat(tables)):
        as_one_chain = {str(name): column.to_numpy()[None] for name, column in table.items()}
        unequal_weights = [
            name
            for name, role in roles_of(as_one_chain).items()
            if table[name].nunique() > 1 and role is not Role.DOUBTFUL
        ]
        if unequal_weights:
            raise InputError(
                f"The chains differ in length, and have weights in {quoted(unequal_weights)}, so "
                "cutting them could change the answer. Give one chain at a time, or all rows as "
                "one."
            )


def dataset_of(columns: dict[str, Any]) -> "Dataset":
    """Return a Dataset of these (chain, draw) arrays, by name.

    Columns such as `b[1]` and `b[2]` are gathered into one variable, if they fill an array exactly.
    """
    import xarray as xr

    members_by_stem: dict[str, list[tuple[Subscripts, str]]] = defaultdict(list)
    for name in columns:
        stem, subscripts = split_name(name)
        members_by_stem[stem].append((subscripts, name))

    variables: dict[str, Any] = {}
    for stem, members in members_by_stem.items():
        axes = _axes([subscripts for subscripts, _ in members])
        if axes is None:
            for _, name in members:
                variables[name] = (("chain", "draw"), columns[name])
            continue
        name_at = dict(members)
        values = np.stack([columns[name_at[subscripts]] for subscripts in product(*axes)], axis=-1)
        dims = [f"{stem}_dim_{k}" for k in range(len(axes))]
        variables[stem] = xr.DataArray(
            values.reshape(*values.shape[:2], *map(len, axes)),
            coords=dict(zip(dims, axes, strict=True)),
            dims=("chain", "draw", *dims),
        )

    data = xr.Dataset(variables)
    counters = {dim: np.arange(n) for dim, n in data.sizes.items() if dim in ("chain", "draw")}
    return data.assign_coords(counters)


def _axes(members: list[Subscripts]) -> list[list[Any]] | None:
    """Return the labels along each axis, or None unless the subscripts fill an array exactly.

    Numbers are sorted, so that 2 comes before 10. Words stay in the order in which they came.
    """
    if len({len(subscripts) for subscripts in members}) > 1 or not members[0]:
        return None
    axes: list[list[Any]] = [list(dict.fromkeys(axis)) for axis in zip(*members, strict=True)]
    if not math.prod(map(len, axes)) == len(members) == len(set(members)):
        return None
    for axis in axes:
        mixes_numbers_and_words = len({type(label) for label in axis}) > 1
        if mixes_numbers_and_words:
            return None
    return [sorted(axis) if isinstance(axis[0], int) else axis for axis in axes]


def split_name(name: str) -> tuple[str, Subscripts]:
    """Return a name's stem and subscripts: ("b", (1, 2)) for `b[1,2]`, `b.1.2` and `b.1.2.`.

    The second is Stan's spelling, and the third is what R makes of the first.
    """
    in_brackets = re.fullmatch(r"([^\[]+)\[(.+)\]", name)
    after_dots = None if in_brackets else re.fullmatch(r"(.+?)\.(\d[\d.]*)", name)
    if in_brackets:
        stem = in_brackets[1]
        parts = in_brackets[2].split(",")
    elif after_dots:
        stem = after_dots[1]
        parts = after_dots[2].strip(".").split(".")
    else:
        return name, ()
    return stem, tuple(int(part) if part.strip().isdecimal() else part.strip() for part in parts)


def entry_label(stem: object, subscripts: Iterable[object]) -> str:
    """Return the label of an array's entry, such as `b[1,2]`."""
    return f"{stem}[{','.join(map(str, subscripts))}]"


def storable(name: str) -> str:
    """Return a name that a DataTree allows: one with no slash, and that is not a dimension's.

    A slash becomes a character that looks like one, and "chain" and "draw" gain an underscore.
    """
    return f"{name}_" if name in ("chain", "draw") else name.replace("/", "\N{DIVISION SLASH}")
