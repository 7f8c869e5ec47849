"""The hierarchical normal model: its prior, and the estimates that it pools."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arguments import finite, positive
from postodds.problem.arrays import Floats, Ints, as_floats
from postodds.problem.design.pool.correlations import checked_correlations
from postodds.problem.design.pool.labelled import (
    Labelled,
    label_of,
    labelled_estimates,
    one_for_each,
)
from postodds.problem.errors import InputError, counted, quoted, warn
from postodds.problem.parameters import Parameter, Support

# Squares and their ratios must stay well inside the range of a float.
_MAGNITUDES, _WIDEST_RANGE = (1e-60, 1e60), 1e30


@dataclass(frozen=True)
class HierarchicalPrior:
    """mu is N(0, mean_sd^2), so 0 fixes it, and each sd of effects is half-Cauchy(tau_scale)."""

    mean_sd: float = 5.0
    tau_scale: float = 5.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "mean_sd", finite("mean_sd", self.mean_sd))
        object.__setattr__(self, "tau_scale", positive("tau_scale", self.tau_scale))
        if self.mean_sd < 0:
            raise InputError(f"mean_sd must be at least 0; got {self.mean_sd:g}.")


@dataclass(frozen=True, eq=False)
class HierarchicalProblem:
    """estimate ~ N(theta, corr * se se'), and theta = mu + its group's effect + its own.

    The groups' effects have the sd tau_group, and the own ones tau. `group` holds places in
    `groups`. Without groups it is 0 throughout, and there are no such effects.
    """

    names: tuple[str, ...]
    estimate: Floats
    se: Floats
    corr: Floats | None
    groups: tuple[str, ...]
    group: Ints
    prior: HierarchicalPrior

    @property
    def parameters(self) -> list[Parameter]:
        """The posterior's variables."""
        parameters = [Parameter("theta", dim="name", labels=self.names)]
        if self.prior.mean_sd:
            parameters.append(Parameter("mu"))
        return parameters + [Parameter(name, Support.SD) for name in self.scales]

    @property
    def scales(self) -> tuple[str, ...]:
        return ("tau", "tau_group") if self.groups else ("tau",)

    @property
    def scalars(self) -> tuple[str, ...]:
        return ("mu", *self.scales) if self.prior.mean_sd else self.scales


def pose_hierarchical(
    estimate: Any, se: Any, corr: Any, groups: Any, prior: HierarchicalPrior
) -> HierarchicalProblem:
    """Whatever has labels is matched to the estimates' labels, if they have any."""
    given = labelled_estimates(estimate)
    values = given.values
    errors = as_floats("se", one_for_each("se", se, given, may_be_scalar=True))
    if len(values) < 2:
        raise InputError(f"Pooling needs at least two estimates; got {len(values)}.")
    given.require("estimate", values, np.isfinite(values), "finite")
    given.require("se", errors, np.isfinite(errors) & (errors > 0), "finite and greater than 0")
    _require_usable_sizes(values, errors, prior)
    labels, group = _groups(groups, given)
    matrix = None if corr is None else checked_correlations(corr, given)
    return HierarchicalProblem(given.names, values, errors.copy(), matrix, labels, group, prior)


def _groups(groups: Any, given: Labelled) -> tuple[tuple[str, ...], Ints]:
    """In the order of their first appearance."""
    if groups is None:
        return (), np.zeros(len(given.names), np.int64)
    each = pd.Series(one_for_each("groups", groups, given))
    if each.isna().any():
        lacking = (name for name, group in zip(given.names, each, strict=True) if pd.isna(group))
        raise InputError(
            f"There is no group for {quoted(lacking, 4)}. Give every estimate one. In a file, NA "
            "means missing, so spell such a group out."
        )
    group, labels = pd.factorize(each.map(label_of))
    plain = labels.str.normalize("NFKC").str.casefold().str.rstrip(".,; ")
    if (alike := labels[plain.duplicated(keep=False)]).size:
        warn(f"The groups {quoted(alike, 4)} are spelled almost alike, and were kept apart.")
    if len(labels) == len(each):
        warn(
            f"Each of the {counted(len(labels), 'group')} has one estimate, so the data can't "
            "tell tau from tau_group. Leave out the groups, or give larger groups."
        )
    return tuple(labels), group.astype(np.int64)


def _require_usable_sizes(estimate: Floats, se: Floats, prior: HierarchicalPrior) -> None:
    sizes = {"se": se.min(), "tau_scale": prior.tau_scale}
    largest = {"estimate": np.abs(estimate).max(), "se": se.max(), "mean_sd": prior.mean_sd}
    largest["tau_scale"] = prior.tau_scale
    low, high = min(sizes, key=sizes.__getitem__), max(largest, key=largest.__getitem__)
    too_wide = largest[high] > _WIDEST_RANGE * sizes[low]
    if too_wide or sizes[low] < _MAGNITUDES[0] or largest[high] > _MAGNITUDES[1]:
        raise InputError(
            f"The sizes run from {sizes[low]:.0e} in {low} to {largest[high]:.0e} in {high}, "
            "which is too wide a range to compute with. Put the estimates, se, mean_sd and "
            "tau_scale in one unit."
        )
