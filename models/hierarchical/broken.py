"""Faults of the hierarchical sampler. Each lies in what goes into it, or in how it is stored."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from postodds.models.hierarchical.gibbs import HierarchicalGibbs
from postodds.models.runtime.reference_sampler import ReferenceSampler
from postodds.problem.families.hierarchical import HierarchicalProblem

FAULTS = {
    "se-for-variance": "Uses each standard error as the estimate's variance.",
    "errors-uncorrelated": "Leaves out the correlations of the estimates' errors.",
    "mean-prior-dropped": "Updates mu from the effects alone, as if its prior were flat.",
    "tau-of-another-chain": "Stores another chain's tau beside the effects.",
}
MIXUPS: dict[str, dict[str, Any]] = {"tau-of-another-chain": {"tau": ...}}


class Fault(NamedTuple):
    se_for_variance: bool = False
    errors_uncorrelated: bool = False
    mean_prior_dropped: bool = False


def _sampler(problem: HierarchicalProblem, fault: Fault) -> HierarchicalGibbs:
    mean_sd = problem.prior.mean_sd * (1e6 if fault.mean_prior_dropped else 1)
    return HierarchicalGibbs(
        replace(
            problem,
            se=np.sqrt(problem.se) if fault.se_for_variance else problem.se,
            corr=None if fault.errors_uncorrelated else problem.corr,
            prior=replace(problem.prior, mean_sd=mean_sd),
        )
    )


REFERENCE_SAMPLER = ReferenceSampler(
    "hierarchical", _sampler, Fault, FAULTS, ("theta", "mu", "tau", "tau_group"), mixups=MIXUPS
)
