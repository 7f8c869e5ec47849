"""Taking in draws from any sampler, as checked (chain, draw) arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from postodds.problem._arguments import whole
from postodds.problem._arrays import Floats, as_floats
from postodds.problem._errors import InputError, quoted
from postodds.validation._formats import read_draws
from postodds.validation._formats._chains import split_name, storable, tree_of
from postodds.validation._formats._table import chains_of

_MANY_CHAINS = 16


@dataclass(frozen=True, eq=False)
class Draws:
    """Variables with `chain` and `draw` first, the sampler's `statistics` among them.

    `summary` holds a run's running means, by chain.
    """

    variables: Mapping[str, xr.DataArray]
    attrs: Mapping[Any, Any]
    summary: Mapping[Any, xr.DataArray]
    statistics: frozenset[str] = frozenset()

    @property
    def parameters(self) -> list[str]:
        return [name for name in self.variables if name not in self.statistics]

    @property
    def shape(self) -> tuple[int, int]:
        chains, draws = next(iter(self.variables.values())).shape[:2]
        return chains, draws

    @property
    def divergences(self) -> int:
        flags = self.scalar("diverging")
        return 0 if flags is None else int(np.count_nonzero(flags))

    def trimmed(self, burn_in: int, thin: int = 1) -> "Draws":
        if whole("burn_in", burn_in) >= self.shape[1]:
            raise InputError(
                f"burn_in must be below the {self.shape[1]:,} draws of a chain; got {burn_in:,}."
            )
        kept = slice(burn_in, None, whole("thin", thin, 1))
        return replace(self, variables={k: v.isel(draw=kept) for k, v in self.variables.items()})

    def entries(self, name: str) -> dict[str, Floats]:
        """A variable's scalars, named as `b[1]`, or the one that such a name picks; else none."""
        if name in self.variables:
            variable = self.variables[name]
            axes = [variable[dim].to_numpy().tolist() for dim in variable.dims[2:]]
            labels = [f"{name}[{','.join(map(str, p))}]" if p else name for p in product(*axes)]
            values = np.moveaxis(variable.to_numpy().reshape(*self.shape, -1), 2, 0)
            if len(set(labels)) < len(labels):
                raise InputError(
                    f"The draws of {name!r} repeat a label, so they can't be told apart."
                )
            return dict(zip(labels, values, strict=True))
        if storable(name) != name and (stored := self.entries(storable(name))):
            return {label.replace(storable("/"), "/"): values for label, values in stored.items()}
        wanted = split_name(name)
        whole_variable = self.entries(wanted[0]) if wanted[0] in self.variables else {}
        return {k: values for k, values in whole_variable.items() if split_name(k) == wanted}

    def finite_entries(self, name: str) -> dict[str, Floats]:
        return {label: finite_draws(label, values) for label, values in self.entries(name).items()}

    def scalar(self, name: str) -> Floats | None:
        if name not in self.variables:
            return None
        variable = self.variables[name]
        if variable.size != np.prod(self.shape):
            raise InputError(f"{name!r} must have the shape (chain, draw); got {variable.shape}.")
        return finite_draws(name, variable.to_numpy().reshape(self.shape))

    def indicator(self, name: str) -> Floats | None:
        return _zeros_and_ones(name, self.scalar(name))

    def indicators(self, name: str, labels: Sequence[str]) -> dict[str, Floats]:
        found = self.vector(name, labels)
        for values in found.values():
            _zeros_and_ones(name, values)
        return found

    def vector(self, name: str, labels: Sequence[str]) -> dict[str, Floats]:
        """The entries that are present: by label where the draws have labels, else by position."""
        if name not in self.variables:
            return {}
        variable = self.variables[name]
        if variable.ndim == 2:
            variable = variable.expand_dims("_entry", axis=2)
        if variable.ndim != 3:
            raise InputError(
                f"{name!r} must have three dimensions; got the shape {variable.shape}."
            )
        given = variable[variable.dims[2]].to_numpy().tolist()
        if not all(isinstance(label, str) for label in given):
            if len(given) != len(labels):
                raise InputError(
                    f"{name!r} must have the shape (chain, draw, {len(labels)}), for "
                    f"{quoted(labels)}; got {variable.shape}. Map the variables with names, as "
                    f"in --names a=Intercept,b=slopes."
                )
            given = list(labels)
        place, known = {label: k for k, label in enumerate(given)}, set(labels)
        if unknown := [label for label in given if label not in known]:
            raise InputError(
                f"The draws of {name!r} have {quoted(unknown)}, which this model lacks. "
                f"Its terms are {quoted(labels)}."
            )
        values = variable.to_numpy()
        return {
            label: finite_draws(f"{name}[{label}]", values[:, :, place[label]])
            for label in labels
            if label in place
        }


def take_draws(draws: Any) -> Draws:
    """From a DataTree, a Dataset, a dict of (chain, draw, ...) arrays, a table, or files."""
    if isinstance(draws, Draws):
        return draws
    draws = _loaded(draws)
    attrs, (statistics, posterior) = getattr(draws, "attrs", {}), _groups(draws)
    variables = {str(k): _labelled(str(k), v) for k, v in {**statistics, **posterior}.items()}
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
    has_summary = (
        isinstance(draws, xr.DataTree) and "postodds_format" in attrs and "summary" in draws
    )
    summary: Any = draws["summary"] if has_summary else {}
    apart = frozenset(name for name in ordered if name not in posterior or name == "diverging")
    taken = Draws(ordered, attrs, dict(summary), apart)
    _require_distinct_chains(taken)
    return taken


def _loaded(draws: Any) -> Any:
    listed = list(draws) if isinstance(draws, list | tuple) else [draws]
    if all(isinstance(each, str | PathLike) for each in listed):
        return read_draws(listed)
    if not isinstance(draws, pd.DataFrame):
        return draws
    try:
        return tree_of([(f"the table{name}", each) for name, each in chains_of(draws)])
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
    return statistics, posterior


def _require_distinct_chains(draws: Draws) -> None:
    """Copies of one chain would pass R-hat, and overstate the precision."""
    arrays = [draws.variables[name].to_numpy() for name in draws.parameters]
    seen: dict[bytes, int] = {}
    for chain in range(draws.shape[0]):
        own = [array[chain, -1000:] for array in arrays if array.dtype.kind == "f"]
        if any(len(np.unique(each.reshape(len(each), -1)[:, :1])) > 2 for each in own):
            first = seen.setdefault(b"".join(each.tobytes() for each in own), chain)
            if first != chain:
                raise InputError(
                    f"Chains {first} and {chain} hold the same draws. Give each chain its own "
                    "seed, and each file once."
                )


def _labelled(name: str, values: object) -> xr.DataArray:
    if isinstance(values, xr.DataArray):
        return values
    array = np.atleast_2d(as_floats(f"The draws of {name!r}", values))
    if len(array) > max(array.shape[1], _MANY_CHAINS):
        raise InputError(
            f"The draws of {name!r} have the shape {array.shape}, which reads as more chains than "
            "draws. The axes must be (chain, draw, ...): for one chain give x[None], and swap "
            "them if the draws come first."
        )
    return xr.DataArray(array, dims=("chain", "draw", *(f"dim_{k}" for k in range(2, array.ndim))))


def finite_draws(name: str, values: object, advice: str = "") -> Floats:
    array = as_floats(f"The draws of {name!r}", values)
    if not np.isfinite(array).all():
        chain, draw = np.argwhere(~np.isfinite(array))[0]
        raise InputError(
            f"The draws of {name!r} hold {array[chain, draw]} at chain {chain}, "
            f"draw {draw}.{advice}"
        )
    return array


def _zeros_and_ones(name: str, values: Floats | None) -> Floats | None:
    if values is not None and not np.isin(values, (0, 1)).all():
        raise InputError(f"{name!r} is an indicator, so its draws must be 0 or 1.")
    return values
