"""ArviZ's leave-one-out score, from a pointwise log-likelihood."""

import warnings
from typing import NamedTuple

import numpy as np

from postodds.problem.arrays import Floats
from postodds.validation.diagnostics.mixing import ess_of_mean


class LeaveOneOut(NamedTuple):
    """`doubtful` counts the observations whose Pareto k is too high for ArviZ to trust."""

    elpd: float
    se: float
    doubtful: int


def leave_one_out(pointwise: Floats) -> LeaveOneOut:
    """`pointwise` is (chain, draw, observation)."""
    import xarray as xr
    from arviz_stats import loo

    total = pointwise.sum(axis=2)
    if np.ptp(total) == 0:  # Nothing is learned, so leaving one out changes nothing.
        scores = pointwise[0, 0]
        return LeaveOneOut(float(scores.sum()), float(np.sqrt(len(scores) * scores.var())), 0)
    group = xr.Dataset({"y": (("chain", "draw", "observation"), pointwise)})
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        tree = xr.DataTree.from_dict({"log_likelihood": group})
        found = loo(tree, pointwise=True, reff=max(ess_of_mean(total), 1.0) / total.size)
    return LeaveOneOut(
        float(found.elpd), float(found.se), int((found.pareto_k > found.good_k).sum())
    )
