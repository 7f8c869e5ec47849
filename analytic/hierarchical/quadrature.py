"""The trapezoid rule over tau and tau_group.

Each scale is exp(v - exp(knee - v)), with v equally spaced. That is a log scale down to the knee,
below which nothing in the model varies, and it then reaches zero in a few nodes. Each round halves
the spacing and drops the nodes that can't matter, until the odd and the even nodes agree.
"""

from dataclasses import dataclass, replace

import numpy as np

from postodds.analytic.hierarchical.given_scales import GivenScales, RotatedEstimates
from postodds.problem.arrays import Flags, Floats
from postodds.problem.errors import InputError
from postodds.problem.families.hierarchical import HierarchicalProblem

# How far below its peak the nodes follow a log density.
_DEPTH = 25.0
# The whole rule then errs by about the square of this, and a scale's CDF by less than this.
_HALVES_DIFFER = 1e-5
_MOST_ROUNDS = 16


@dataclass(frozen=True, eq=False)
class Axis:
    """The moments of its scale that are of an order below `tail_index` exist."""

    v: Floats
    step: float
    knee: float
    tail_index: int

    @property
    def log_values(self) -> Floats:
        return np.asarray(self.v - np.exp(self.knee - self.v))

    def log_prior(self, scale: float) -> Floats:
        """The half-Cauchy's mass at each node."""
        ratio = self.log_values - np.log(scale)
        density = np.log(2 / np.pi) - np.logaddexp(ratio, -ratio)
        return np.asarray(density + np.log(self.step * (1 + np.exp(self.knee - self.v))))


@dataclass(frozen=True, eq=False)
class ScaleGrid:
    """`weights` have a row for each tau and a column for each tau_group, and sum to 1."""

    axes: list[Axis]
    weights: Floats
    log_marginal: float


def scales_of(axes: list[Axis]) -> tuple[Floats, Floats]:
    """Without groups, tau_group is 0."""
    return np.exp(axes[0].log_values), np.exp(axes[1].log_values) if axes[1:] else np.zeros(1)


def first_axes(problem: HierarchicalProblem, data: RotatedEstimates) -> list[Axis]:
    count, prior = len(problem.se), problem.prior
    knee = float(np.log(min(prior.tau_scale, np.sqrt(data.variances.min() / count)))) - 1
    sizes = (np.abs(problem.estimate).max(), problem.se.max(), prior.tau_scale, prior.mean_sd)
    v = np.arange(knee - 4, np.log(max(sizes)) + _DEPTH + 3)
    return [Axis(v, 1.0, knee, each + 1) for each in (count, len(problem.groups)) if each]


def integrate_scales(problem: HierarchicalProblem, data: RotatedEstimates) -> ScaleGrid:
    axes = first_axes(problem, data)
    for _ in range(_MOST_ROUNDS):
        taus, tau_groups = scales_of(axes)
        logs = np.array([GivenScales(data, tau, tau_groups).log_likelihood for tau in taus])
        priors = [axis.log_prior(problem.prior.tau_scale) for axis in axes]
        logs += priors[0][:, None] + sum(priors[1:])
        heights = _heights(logs, axes)
        coarse = [_is_coarse(heights, k) for k in range(len(axes))]
        if not any(coarse):
            break
        # No peak is sharper than a variance's from that many normals, which bounds what was missed.
        missed = sum(a.tail_index * a.step**2 / 3 * c for a, c in zip(axes, coarse, strict=True))
        matters = heights.max(axis=0) > -_DEPTH - missed
        axes = [_refined(a, matters.any(axis=1 - k), coarse[k]) for k, a in enumerate(axes)]
    else:
        raise InputError(
            "The standard errors are too small beside the spread of the estimates for "
            "floating-point arithmetic. Check that both are in the same units."
        )
    total = float(np.logaddexp.reduce(logs, axis=None))
    return ScaleGrid(axes, np.exp(logs - total) * (heights.max(axis=0) > -_DEPTH), total)


def _heights(logs: Floats, axes: list[Axis]) -> Floats:
    """Each less its peak: the log density, and it times the highest moment reported of a scale."""
    powers = [min(2, axis.tail_index - 1) * axis.log_values for axis in axes]
    heights = np.array([logs, logs + powers[0][:, None], logs + sum(powers[1:])])
    return np.asarray(heights - heights.max(axis=(1, 2), keepdims=True))


def _is_coarse(heights: Floats, k: int) -> bool:
    margins = np.exp(heights).sum(axis=2 - k)
    margins /= margins.sum(axis=1, keepdims=True)
    halves = margins @ (-1.0) ** np.arange(margins.shape[1])
    return bool(np.abs(halves).max() > _HALVES_DIFFER or margins.max() > 0.3)


def _refined(axis: Axis, matters: Flags, is_coarse: bool) -> Axis:
    first, last = np.flatnonzero(matters)[[0, -1]]
    v = axis.v[max(first - 1, 0) : last + 2]
    if not is_coarse:
        return replace(axis, v=v)
    return replace(axis, v=np.linspace(v[0], v[-1], 2 * len(v) - 1), step=axis.step / 2)
