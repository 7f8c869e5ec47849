"""The tables of a pooled posterior."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from postodds.analytic.hierarchical.posterior import HierarchicalSolution, PooledPosterior
from postodds.analytic.numerics.t_mixture import TMixtures

NEW = "new theta"


def effects_table(pooled: PooledPosterior, level: float) -> pd.DataFrame:
    problem = pooled.problem
    given: dict[str, Any] = (
        {"group": np.array(problem.groups)[problem.group]} if problem.groups else {}
    )
    table = pd.DataFrame(given | {"estimate": problem.estimate, "se": problem.se})
    table = table.join(_summaries(pooled.effects(), level))
    return table.set_axis(pd.Index(problem.names, name="name"))


def groups_table(pooled: PooledPosterior, level: float) -> pd.DataFrame:
    sizes = pd.DataFrame({"size": np.bincount(pooled.problem.group)})
    table = sizes.join(_summaries(pooled.group_means(), level))
    return table.set_axis(pd.Index(pooled.problem.groups, name="group"))


def parameters_table(pooled: PooledPosterior, level: float) -> pd.DataFrame:
    """A scale that empirical Bayes fixed has a `mean` alone."""
    problem, rows = pooled.problem, {}
    if problem.prior.mean_sd:
        rows["mu"] = _summaries([pooled.mu], level).iloc[0].to_dict()
    if isinstance(pooled, HierarchicalSolution):
        for name, scale in pooled.scales.items():
            low, high = scale.interval(level)
            rows[name] = {"mean": scale.mean, "sd": scale.sd, "low": low, "high": high}
    else:
        fixed = zip(problem.scales, (*pooled.taus, *pooled.tau_groups), strict=False)
        rows |= {name: {"mean": value} for name, value in fixed}
    rows[NEW] = _summaries([pooled.new_effect()], level).iloc[0].to_dict()
    if any(rows[name].get("sd") == np.inf for name in problem.scales):
        rows[NEW]["sd"] = np.inf
    table = pd.DataFrame.from_dict(rows, "index")[["mean", "sd", "low", "high", "p_null"]]
    return table.loc[list(rows)].rename_axis("parameter")


def _summaries(blocks: Iterable[TMixtures], level: float) -> pd.DataFrame:
    tail = (1 - level) / 2
    parts = [
        np.array([b.mean, b.sd, b.quantile(tail), b.quantile(1 - tail), np.minimum(b.cdf(0.0), 1)])
        for b in blocks
    ]
    return pd.DataFrame(np.hstack(parts).T, columns=["mean", "sd", "low", "high", "p_null"])
