"""Labelling a run's arrays as the DataTree that ArviZ takes.

The tree has up to four groups: `posterior` for the declared parameters, `sample_stats` for the
sampler's other variables, `observed_data`, and `summary` for the running summaries of each chain.

A DataTree is xarray's container for named groups of labelled arrays, and ArviZ is the library that
diagnoses and plots draws. A *running summary*, such as a mean, is accumulated as a chain goes, so
that the draws behind it need not be kept.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from postodds.models.runtime.driver import Run
from postodds.problem.arrays import Array, Floats
from postodds.problem.parameters import Parameter

if TYPE_CHECKING:
    from xarray import Dataset, DataTree

# Raise this, with a migration, when a stored variable changes its name or meaning.
DRAWS_FORMAT = 1


@dataclass(frozen=True)
class DrawsLayout:
    """How the draws of one problem are labelled.

    Attributes
    ----------
    parameters
        The problem's declared parameters. A run's other variables are the sampler's statistics.
    observed, attrs
        The response and the facts about the model, both of which are stored with the draws.
    summaries
        The dimensions of each running summary, if the sampler keeps any.
    coords
        Labels for dimensions that no parameter has, or in place of a parameter's own.
    """

    parameters: Sequence[Parameter]
    observed: Floats
    attrs: Mapping[str, object]
    summaries: Mapping[str, Sequence[str]] = field(default_factory=dict)
    coords: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not all(isinstance(labels[0], str) for labels in self.labels.values() if labels):
            raise TypeError("Labels must be text: a check takes numbers for positions.")

    @property
    def labels(self) -> dict[str, Sequence[str]]:
        """The labels of each dimension other than chain and draw."""
        declared = {vector.dim: vector.labels for vector in self.parameters if vector.dim}
        return {**declared, **self.coords}


def to_tree(run: Run, layout: DrawsLayout, engine: str) -> "DataTree":
    """Return the run's draws with their labels, and with all that it takes to repeat the run."""
    import xarray as xr

    chains, draws = next(iter(run.values.values())).shape[:2]
    labels: dict[str, Any] = {"chain": range(chains), "draw": range(draws), **layout.labels}

    posterior_dims = {}
    for parameter in layout.parameters:
        own_dims = [parameter.dim] if parameter.dim else []
        posterior_dims[parameter.name] = ["chain", "draw", *own_dims]
    statistic_dims = {name: ["chain", "draw"] for name in run.values if name not in posterior_dims}
    summary_dims = {name: ["chain", *dims] for name, dims in layout.summaries.items()}

    rows = {"row": np.arange(len(layout.observed))}
    groups = {
        "posterior": _labelled(run.values, posterior_dims, labels),
        "sample_stats": _labelled(run.values, statistic_dims, labels),
        "observed_data": xr.Dataset({"y": ("row", layout.observed.copy())}, rows),
        "summary": _labelled(run.summaries, summary_dims, labels),
    }
    tree = xr.DataTree.from_dict({name: data for name, data in groups.items() if data.data_vars})
    tree.attrs = {
        "postodds_format": DRAWS_FORMAT,
        "postodds_version": version("postodds"),
        # A seed that no 64-bit integer holds is stored as text.
        "seed": str(run.plan.seed) if run.plan.seed >= 2**63 else run.plan.seed,
        "warmup": run.plan.warmup,
        "thin": run.plan.thin,
        "interrupted": int(run.interrupted),
        "engine": engine,
        **layout.attrs,
    }
    return tree


def _labelled(
    arrays: Mapping[str, Array], dims: Mapping[str, Sequence[str]], labels: Mapping[Any, Any]
) -> "Dataset":
    """Return a dataset of those variables in `dims` that the run has."""
    import xarray as xr

    data = xr.Dataset({name: (tuple(dims[name]), arrays[name]) for name in dims if name in arrays})
    return data.assign_coords({dim: np.array(labels[dim]) for dim in data.dims if dim in labels})
