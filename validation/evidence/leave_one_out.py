"""ArviZ's leave-one-out score, from a pointwise log-likelihood.

An observation's score is its log predictive density given all the other observations. It is
estimated by Pareto-smoothed importance sampling, and `elpd` is the scores' sum.
"""

import warnings
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from postodds.problem.arrays import Floats
from postodds.validation.diagnostics.mixing import ess_of_mean


class LeaveOneOut(NamedTuple):
    """Each observation's score. `doubtful` counts those whose Pareto k is too high to trust."""

    scores: Floats
    doubtful: int

    @property
    def elpd(self) -> float:
        return float(self.scores.sum())

    @property
    def se(self) -> float:
        return float(np.sqrt(len(self.scores) * self.scores.var()))

    def difference_se(self, other: "LeaveOneOut") -> float:
        """Return the standard error of the difference from another model of the same rows."""
        if len(other.scores) != len(self.scores):
            return np.nan
        return LeaveOneOut(self.scores - other.scores, 0).se


def leave_one_out(pointwise: Floats) -> LeaveOneOut:
    """Return the scores by importance sampling. `pointwise` is (chain, draw, observation)."""
    import xarray as xr
    from arviz_stats import loo

    rows = pointwise.reshape(-1, pointwise.shape[2])
    scores = np.log(len(rows)) - logsumexp(-rows, axis=0)
    # Where the largest weights are all equal, as for a row that no parameter affects, there is no
    # tail to smooth, and the plain estimate above stands.
    efficiency = max(ess_of_mean(pointwise.sum(axis=2)), 1.0) / len(rows)
    # This is the number of largest weights that Pareto smoothing fits its tail to.
    tail = int(min(3 * np.sqrt(len(rows) / efficiency), len(rows) / 5))
    lowest = np.partition(rows, tail - 1, axis=0)[:tail]
    has_tail = np.ptp(lowest, axis=0) > 1e-12 * (1 + np.abs(lowest[0]))
    if not has_tail.any():
        return LeaveOneOut(scores, 0)

    group = xr.Dataset({"y": (("chain", "draw", "observation"), pointwise[..., has_tail])})
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        tree = xr.DataTree.from_dict({"log_likelihood": group})
        smoothed = loo(tree, pointwise=True, reff=efficiency)
    scores[has_tail] = smoothed.elpd_i.to_numpy()
    return LeaveOneOut(scores, int((smoothed.pareto_k > smoothed.good_k).sum()))
