"""Taking in draws from any sampler, as checked (chain, draw) arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from postodds.problem._arrays import Floats, as_floats
from postodds.problem._errors import InputError, quoted


@dataclass(frozen=True, eq=False)
class Draws:
    """Variables with `chain` and `draw` first, the sampler's statistics among them.

    `summary` holds a run's running means, by chain.
    """

    variables: Mapping[str, xr.DataArray]
    attrs: Mapping[Any, Any]
    summary: Mapping[Any, xr.DataArray]

    @property
    def shape(self) -> tuple[int, int]:
        chains, draws = next(iter(self.variables.values())).shape[:2]
        return chains, draws

    @property
    def divergences(self) -> int:
        flags = self.scalar("diverging")
        return 0 if flags is None else int(np.count_nonzero(flags))

    def scalar(self, name: str) -> Floats | None:
        if name not in self.variables:
            return None
        variable = self.variables[name]
        if variable.size != np.prod(self.shape):
            raise InputError(f"{name!r} must have the shape (chain, draw); got {variable.shape}.")
        return _finite(name, variable.to_numpy().reshape(self.shape))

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
                    f"{quoted(labels)}; got {variable.shape}."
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
            label: _finite(f"{name}[{label}]", values[:, :, place[label]])
            for label in labels
            if label in place
        }


def take_draws(draws: object) -> Draws:
    """From a DataTree, a Dataset, or a dict of arrays of shape (chain, draw, ...)."""
    attrs = getattr(draws, "attrs", {})
    if isinstance(draws, xr.DataTree):
        groups = [draws[name] for name in ("sample_stats", "posterior") if name in draws.children]
        variables = {str(k): v for group in groups or [draws] for k, v in group.data_vars.items()}
    elif isinstance(draws, Mapping):
        variables = {str(name): _labelled(str(name), values) for name, values in draws.items()}
    else:
        raise InputError(
            f"Draws must be a DataTree, a Dataset or a dict of arrays; got {type(draws).__name__}."
        )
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
    return Draws(ordered, attrs, dict(summary))


def _labelled(name: str, values: object) -> xr.DataArray:
    if isinstance(values, xr.DataArray):
        return values
    array = np.atleast_2d(as_floats(f"The draws of {name!r}", values))
    return xr.DataArray(array, dims=("chain", "draw", *(f"dim_{k}" for k in range(2, array.ndim))))


def _finite(name: str, values: object) -> Floats:
    array = as_floats(f"The draws of {name!r}", values)
    if not np.isfinite(array).all():
        chain, draw = np.argwhere(~np.isfinite(array))[0]
        raise InputError(
            f"The draws of {name!r} hold {array[chain, draw]} at chain {chain}, draw {draw}."
        )
    return array


def _zeros_and_ones(name: str, values: Floats | None) -> Floats | None:
    if values is not None and not np.isin(values, (0, 1)).all():
        raise InputError(f"{name!r} is an indicator, so its draws must be 0 or 1.")
    return values
