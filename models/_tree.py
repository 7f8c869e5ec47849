"""Labelling a run as the DataTree that ArviZ takes."""

from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np

from postodds.models._driver import Run
from postodds.problem._design import Design

if TYPE_CHECKING:
    from xarray import DataTree

# Raise this, with a migration, when a stored variable changes its name or meaning.
DRAWS_FORMAT = 1

_SUMMARY_DIMS = {"group_pip": ["group"], "snapshots": ["snapshot", "coefficient"]}


def to_tree(
    run: Run,
    design: Design,
    parameters: Mapping[str, Sequence[str]],
    about: Mapping[str, object],
    coords: Mapping[str, Sequence[str]] | None = None,
) -> "DataTree":
    """`parameters` maps the posterior's variables to dimensions; the rest are statistics."""
    import xarray as xr

    chains, draws = next(iter(run.values.values())).shape[:2]
    labels: dict[Any, Any] = {
        "chain": range(chains),
        "draw": range(draws),
        "term": design.columns,
        **(coords or {}),
    }

    def group(dims: Mapping[str, Sequence[str]]) -> xr.Dataset:
        data = xr.Dataset({k: (("chain", "draw", *d), run.values[k]) for k, d in dims.items()})
        return data.assign_coords({dim: np.array(labels[str(dim)]) for dim in data.dims})

    groups = {
        "posterior": group(parameters),
        "sample_stats": group({name: () for name in run.values if name not in parameters}),
        "observed_data": xr.Dataset({"y": ("row", design.y.copy())}, {"row": np.arange(design.n)}),
        "summary": xr.Dataset(
            {
                k: (("chain", *_SUMMARY_DIMS.get(k, ["predictor"])), v)
                for k, v in run.summaries.items()
            }
        ),
    }
    named = {dim: np.array(labels[dim]) for dim in groups["summary"].dims if dim in labels}
    groups["summary"] = groups["summary"].assign_coords(named)
    tree = xr.DataTree.from_dict({name: data for name, data in groups.items() if data.data_vars})
    tree.attrs = {
        "postodds_format": DRAWS_FORMAT,
        "postodds_version": version("postodds"),
        "response": design.response,
        "rows_dropped": len(design.dropped_rows),
        "seed": str(run.plan.seed) if run.plan.seed >= 2**63 else run.plan.seed,
        "warmup": run.plan.warmup,
        "thin": run.plan.thin,
        "interrupted": int(run.interrupted),
        **about,
    }
    return tree
