"""Taking in draws from any sampler, as checked (chain, draw) arrays."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from postodds.problem.arguments import whole
from postodds.problem.arrays import Floats, as_floats
from postodds.problem.errors import InputError, quoted
from postodds.validation.draws.formats.chains import split_name, storable
from postodds.validation.draws.formats.weights import Role, chosen_weights

if TYPE_CHECKING:
    from xarray import DataArray

WEIGHT = ".weight"
APPROXIMATIONS = {
    "variational": "a variational approximation",
    "pathfinder": "Pathfinder's variational approximation",
    "laplace": "a Laplace approximation",
}
# Stan's names for an approximation's log density, which outlast the comments of its files.
_DENSITIES = {"log_g": "variational", "lp_approx": "variational", "log_q": "laplace"}


@dataclass(frozen=True, eq=False)
class Draws:
    """Variables with `chain` and `draw` first, the sampler's `statistics` among them.

    `summary` holds a run's running means, by chain. `weight_roles` marks the variables that may
    hold weights: settle them before any figure is made from the draws.

    `unused` is None until the draws are renamed, and then lists the variables that found no place.
    """

    variables: Mapping[str, "DataArray"]
    attrs: Mapping[Any, Any]
    summary: Mapping[Any, "DataArray"]
    statistics: frozenset[str] = frozenset()
    weight_roles: Mapping[str, Role] = field(default_factory=dict)
    unused: tuple[str, ...] | None = None

    @property
    def parameters(self) -> list[str]:
        return [name for name in self.variables if name not in self.statistics]

    @property
    def shape(self) -> tuple[int, int]:
        chains, draws = next(iter(self.variables.values())).shape[:2]
        return chains, draws

    @property
    def divergences(self) -> int:
        """The number of draws that diverged. Several NUTS steps in a sweep each have a flag."""
        if "diverging" not in self.variables:
            return 0
        flags = self.variables["diverging"].to_numpy().reshape(*self.shape, -1)
        by_step = [finite_draws("diverging", step) for step in np.moveaxis(flags, 2, 0)]
        return int(np.count_nonzero(np.any(by_step, axis=0)))

    @property
    def approximation(self) -> str | None:
        """The method, where the draws come from an approximation to the posterior."""
        if (stated := str(self.attrs.get("approximation"))) in APPROXIMATIONS:
            return stated
        return next(
            (method for name, method in _DENSITIES.items() if name in self.statistics), None
        )

    @property
    def is_all_that_was_summed(self) -> bool:
        """False for a slice of a run, which its running means don't describe."""
        if "sweeps" not in self.summary:
            return True
        kept = self.summary["sweeps"].to_numpy() // self.attrs.get("thin", 1)
        return bool(kept.tolist() == [self.shape[1]] * self.shape[0])

    def weighed(self, parameters: Collection[str] = ()) -> tuple["Draws", list[str], Floats | None]:
        """The draws, the variables that hold weights, and those weights unless all are equal.

        `parameters` are known to be no weights, as when the model has a term `log_weight`.
        """
        roles = {
            name: role
            for name, role in self.weight_roles.items()
            if role is Role.RESERVED or name not in parameters
        }
        names, weights = chosen_weights(self.variables, roles)
        statistics = self.statistics.difference(self.weight_roles).union(names)
        return replace(self, statistics=statistics, weight_roles={}), names, weights

    def with_weights_settled(self, parameters: Collection[str] = ()) -> "Draws":
        """With unequal weights, under whatever name they came, as the statistic `WEIGHT`."""
        draws, names, weights = self.weighed(parameters)
        kept = {name: values for name, values in self.variables.items() if name not in names}
        if not kept:
            raise InputError(f"The draws hold nothing but weights, in {quoted(names)}.")
        draws = replace(draws, variables=kept, statistics=draws.statistics.difference(names))
        return draws if weights is None else draws.with_weights(WEIGHT, weights)

    def with_weights(self, name: str, weights: Floats) -> "Draws":
        import xarray as xr

        return replace(
            self,
            variables={**self.variables, name: xr.DataArray(weights, dims=("chain", "draw"))},
            statistics=self.statistics | {name},
            weight_roles={**self.weight_roles, name: Role.RESERVED},
        )

    @property
    def weights(self) -> Floats | None:
        """Once they are settled. They sum to 1."""
        weights = self.scalar(WEIGHT)
        return None if weights is None else weights / weights.sum()

    def unweighted(self) -> "Draws":
        """For whatever counts every draw alike."""
        draws = self.with_weights_settled()
        if (weights := draws.weights) is not None:
            raise InputError(
                "The draws have unequal weights, which only check and diagnose can use. Resample "
                "the draws in proportion to them, to well below their effective "
                f"size of {1 / np.sum(weights**2):,.0f}, and drop the weights: in R with "
                "posterior::resample_draws(x, ndraws = n), or in pandas with "
                "table.sample(n, replace=True, weights=w), where w are not logs. Leave out the "
                "columns that number chains and draws."
            )
        return draws

    def snapshots(self) -> "Draws | None":
        """The few whole draws that a wide run keeps, as draws of their own."""
        if "snapshots" not in self.summary or not self.summary["snapshots"].size:
            return None
        variables = {
            "beta" if name == "snapshots" else name.removeprefix("snapshot_"): values.rename(
                snapshot="draw"
            )
            for name, values in self.summary.items()
            if "snapshot" in values.dims
        }
        return Draws(variables, self.attrs, {})

    def trimmed(self, burn_in: int, thin: int = 1) -> "Draws":
        if whole("burn_in", burn_in) >= self.shape[1]:
            raise InputError(
                f"burn_in must be below the {self.shape[1]:,} draws of a chain; got {burn_in:,}."
            )
        kept = slice(burn_in, None, whole("thin", thin, 1))
        variables = {name: values.isel(draw=kept) for name, values in self.variables.items()}
        summary = {
            name: v[:, math.ceil(v.shape[1] * burn_in / self.shape[1]) :]
            if "snapshot" in v.dims
            else v
            for name, v in self.summary.items()
        }
        return replace(self, variables=variables, summary=summary)

    def entries(self, name: str) -> dict[str, Floats]:
        """A variable's scalars, named as `b[1]`, or the one that such a name picks; else none."""
        if name in self.variables:
            variable = self.variables[name]
            axes = [variable[dim].to_numpy().tolist() for dim in variable.dims[2:]]
            labels = [f"{name}[{','.join(map(str, p))}]" if p else name for p in product(*axes)]
            values = np.moveaxis(variable.to_numpy().reshape(*self.shape, -1), 2, 0)
            if len(set(labels)) < len(labels):
                raise _repeated_label(name)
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

    def matrix(self, name: str, labels: Sequence[str]) -> Floats:
        """A row for each label, with the chains end to end. It is NaN where the draws lack it."""
        found, absent = self.vector(name, labels), np.full(self.shape, np.nan)
        return np.reshape([found.get(label, absent) for label in labels], (len(labels), -1))

    def squared(self, name: str) -> Floats | None:
        """A variance, from the draws of its sd."""
        values = self.scalar(name)
        return None if values is None else values**2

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
        if (key := (name, *labels)) not in self._vectors:
            self._vectors[key] = self._vector(name, labels)
        return dict(self._vectors[key])

    @cached_property
    def _vectors(self) -> dict[tuple[str, ...], dict[str, Floats]]:
        return {}

    def _vector(self, name: str, labels: Sequence[str]) -> dict[str, Floats]:
        variable = self.variables[name]
        if variable.ndim == 2:
            variable = variable.expand_dims("_entry", axis=2)
        if variable.ndim != 3:
            raise InputError(
                f"{name!r} must have three dimensions; got the shape {variable.shape}."
            )
        given = _labels_of(variable, labels)
        if len(set(given)) < len(given):
            raise _repeated_label(name)
        if not all(isinstance(label, str) for label in given):
            if len(given) != len(labels):
                raise InputError(
                    f"{name!r} must have the shape (chain, draw, {len(labels)}), for "
                    f"{quoted(labels)}; got {variable.shape}. Map the variables with names, as "
                    f"in --names a=Intercept,b=slopes."
                )
            given = [labels[k] for k in _positions(name, given)]
        place, known = {label: k for k, label in enumerate(given)}, set(labels)
        if unknown := [label for label in given if label not in known]:
            raise InputError(
                f"The draws of {name!r} have {quoted(unknown)}, which this model lacks. "
                f"Its terms are {quoted(labels)}."
            )
        values = np.ascontiguousarray(np.moveaxis(variable.to_numpy(), 2, 0))
        return {
            label: finite_draws(f"{name}[{label}]", values[place[label]])
            for label in labels
            if label in place
        }


def _repeated_label(name: str) -> InputError:
    return InputError(f"The draws of {name!r} repeat a label, so they can't be told apart.")


def _labels_of(vector: "DataArray", terms: Sequence[str]) -> list[Any]:
    """The terms may also be numbers, or stand in a coordinate that is no index."""
    dim = vector.dims[2]
    given = list(vector[dim].to_numpy().tolist())
    if all(isinstance(label, str) for label in given):
        return given
    for coordinate in (each for each in vector.coords.values() if each.dims == (dim,)):
        labels = coordinate.to_numpy().tolist()
        if labels != list(range(len(labels))) and set(map(str, labels)) == set(terms):
            return list(map(str, labels))
    return given


def _positions(name: str, given: list[Any]) -> list[int]:
    """Entries with consecutive numbers go where those say, in whatever order they come."""
    if all(isinstance(number, int | float) for number in given):
        places = [number - min(given) for number in given]
        if set(places) == set(range(len(given))):
            return list(map(int, places))
    raise InputError(
        f"The entries of {name!r} are labelled {quoted(given)}, which are neither terms nor "
        "positions. Label them with the terms, or map each entry with names."
    )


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
    if values is not None and not ((values == 0) | (values == 1)).all():
        raise InputError(f"{name!r} is an indicator, so its draws must be 0 or 1.")
    return values
