"""Reasons to doubt a pooled answer, in words."""

import numpy as np

from postodds.analytic.hierarchical.posterior import HierarchicalSolution, PooledPosterior
from postodds.output.numbers import number
from postodds.problem.errors import counted

_SDS, _FEW = 3.0, 20
_NARROW_SCALE = 30


def doubts_of(pooled: PooledPosterior) -> list[str]:
    is_exact = isinstance(pooled, HierarchicalSolution)
    return [*_of_mean_sd(pooled), *(_of_tau_scale if is_exact else _of_fixed_scales)(pooled)]


def _of_mean_sd(pooled: PooledPosterior) -> list[str]:
    problem, mean_sd = pooled.problem, pooled.problem.prior.mean_sd
    weights = 1 / (problem.se**2 + problem.estimate.var())
    mean = float(np.average(problem.estimate, weights=weights))
    if not mean_sd or abs(mean) < _SDS * mean_sd:
        return []
    return [
        f"The estimates average {number(mean, 3)}, which is far out in the prior of their mean, "
        f"whose sd is {mean_sd:g}. That pulls them towards 0, or inflates tau. Give mean_sd "
        "(--mean-sd) and tau_scale (--tau-scale) in the estimates' units."
    ]


def _of_tau_scale(pooled: PooledPosterior) -> list[str]:
    problem, scale = pooled.problem, pooled.problem.prior.tau_scale
    if (se := float(np.median(problem.se))) < _NARROW_SCALE * scale:
        return []
    return [
        f"tau_scale is {scale:g} and the standard errors are about {number(se, 3)}, so the prior "
        "all but assumes that the effects are equal, which narrows their intervals. Give tau_scale "
        "(--tau-scale) in the estimates' units."
    ]


def _of_fixed_scales(pooled: PooledPosterior) -> list[str]:
    problem, remedy = pooled.problem, "The exact answer allows for that."
    values = zip(problem.scales, (*pooled.taus, *pooled.tau_groups), strict=False)
    if zeros := [name for name, value in values if not value]:
        return [
            f"The estimate of {' and of '.join(zeros)} is 0, which pools completely, though the "
            f"data allow more. The intervals are then too narrow. {remedy}"
        ]
    few = (
        f"The scales were estimated from only {counted(len(problem.se), 'estimate')}, and their "
        f"error is not in the intervals. {remedy}"
    )
    return [few] * (len(problem.se) < _FEW)
