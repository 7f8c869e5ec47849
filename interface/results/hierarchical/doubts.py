"""Reasons to doubt the answer of the hierarchical normal model, in words.

The estimates' true effects vary about their mean mu with the sd tau, and any groups' effects have
the sd tau_group. These two sds are "the scales". Empirical Bayes fixes them at their most likely
values, where the exact answer averages over them.

The prior of mu is normal with the sd `mean_sd`, and that of each scale is half-Cauchy with the
parameter `tau_scale`. Two of the doubts are that those were given in the wrong units. Each function
returns its warnings, if it has any.
"""

import numpy as np

from postodds.analytic.hierarchical.posterior import HierarchicalSolution, PooledPosterior
from postodds.output.numbers import number
from postodds.problem.errors import counted
from postodds.results.hierarchical.tables import fitted_scales

# The estimates conflict with the prior of mu if they average this many of its sds from 0.
_CONFLICTING_SDS = 3.0
# tau_scale is too narrow if the median standard error is this many times as large.
_NARROW_SCALE_RATIO = 30
# With fewer estimates than this, the error in the scales that empirical Bayes fits is warned of.
_FEW_ESTIMATES = 20


def doubts_of(pooled: PooledPosterior) -> list[str]:
    """Return the warnings for an exact answer, or for one by empirical Bayes."""
    doubts = _doubts_of_mean_sd(pooled)
    if isinstance(pooled, HierarchicalSolution):
        return doubts + _doubts_of_tau_scale(pooled)
    return doubts + _doubts_of_empirical_bayes(pooled)


def _doubts_of_mean_sd(pooled: PooledPosterior) -> list[str]:
    problem = pooled.problem
    mean_sd = problem.prior.mean_sd
    # The variance among the estimates stands in for tau^2.
    weights = 1 / (problem.se**2 + problem.estimate.var())
    mean = float(np.average(problem.estimate, weights=weights))
    if not mean_sd or abs(mean) < _CONFLICTING_SDS * mean_sd:  # A mean_sd of 0 fixes mu.
        return []
    return [
        f"The estimates average {number(mean, 3)}, which is far out in the prior of their mean, "
        f"whose sd is {mean_sd:g}. That pulls them towards 0, or inflates tau. Give mean_sd "
        "(--mean-sd) and tau_scale (--tau-scale) in the estimates' units."
    ]


def _doubts_of_tau_scale(pooled: PooledPosterior) -> list[str]:
    scale = pooled.problem.prior.tau_scale
    se = float(np.median(pooled.problem.se))
    if se < _NARROW_SCALE_RATIO * scale:
        return []
    return [
        f"tau_scale is {scale:g} and the standard errors are about {number(se, 3)}, so the prior "
        "all but assumes that the effects are equal, which narrows their intervals. Give tau_scale "
        "(--tau-scale) in the estimates' units."
    ]


def _doubts_of_empirical_bayes(pooled: PooledPosterior) -> list[str]:
    remedy = "The exact answer allows for that."
    zeros = [name for name, value in fitted_scales(pooled).items() if not value]
    if zeros:
        return [
            f"The estimate of {' and of '.join(zeros)} is 0, which pools completely, though the "
            f"data allow more. The intervals are then too narrow. {remedy}"
        ]
    n_estimates = len(pooled.problem.se)
    if n_estimates < _FEW_ESTIMATES:
        return [
            f"The scales were estimated from only {counted(n_estimates, 'estimate')}, and their "
            f"error is not in the intervals. {remedy}"
        ]
    return []
