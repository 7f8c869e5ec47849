"""Labelling a run as the DataTree that ArviZ takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from postodds.models.runtime.driver import Run
from postodds.problem.arrays import Array, Floats

if TYPE_CHECKING:
    from xarray import DataTree

# Raise this, with a migration, when a stored variable changes its name or meaning.
DRAWS_FORMAT = 1


@dataclass(frozen=True)
class DrawsLayout:
    """How a family's draws are labelled.

    `parameters` maps the posterior's variables to their dimensions; a run's other variables are
    statistics. `summaries` does the same for running summaries. `attrs` are stored with the draws.
    """

    parameters: Mapping[str, Sequence[str]]
    coords: Mapping[str, Sequence[str]]
    observed: Floats
    attrs: Mapping[str, object]
    summaries: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not all(isinstance(labels[0], str) for labels in self.coords.values() if labels):
            raise TypeError("Labels must be text: a check takes numbers for positions.")


def to_tree(run: Run, layout: DrawsLayout, engine: str) -> "DataTree":
    import xarray as xr

    chains, draws = next(iter(run.values.values())).shape[:2]
    labels: dict[Any, Any] = {"chain": range(chains), "draw": range(draws), **layout.coords}

    def group(values: Mapping[str, Array], dims: Mapping[str, Sequence[str]], *first: str) -> Any:
        data = xr.Dataset({k: ((*first, *d), values[k]) for k, d in dims.items() if k in values})
        return data.assign_coords({k: np.array(labels[k]) for k in data.dims if k in labels})

    statistics = {name: () for name in run.values if name not in layout.parameters}
    rows = {"row": np.arange(len(layout.observed))}
    groups = {
        "posterior": group(run.values, layout.parameters, "chain", "draw"),
        "sample_stats": group(run.values, statistics, "chain", "draw"),
        "observed_data": xr.Dataset({"y": ("row", layout.observed.copy())}, rows),
        "summary": group(run.summaries, layout.summaries, "chain"),
    }
    tree = xr.DataTree.from_dict({name: data for name, data in groups.items() if data.data_vars})
    tree.attrs = {
        "postodds_format": DRAWS_FORMAT,
        "postodds_version": version("postodds"),
        "seed": str(run.plan.seed) if run.plan.seed >= 2**63 else run.plan.seed,
        "warmup": run.plan.warmup,
        "thin": run.plan.thin,
        "interrupted": int(run.interrupted),
        "engine": engine,
        **layout.attrs,
    }
    return tree
