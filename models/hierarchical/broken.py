"""Faults of the hierarchical model's Gibbs sampler, which test the verdict.

A fault is a mistake that is made on purpose. Faulty draws test the verdict, which is the check of a
sampler's draws against the exact answer: it should find them wrong.

Each fault lies in what goes into the real sampler, or in how its draws are stored. So there is no
textbook copy of the sampler: the real one runs on a wrong problem.
"""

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
# This fault has no switch. It takes all (`...`) of a variable from another chain.
MIXUPS: dict[str, dict[str, Any]] = {"tau-of-another-chain": {"tau": ...}}


class Fault(NamedTuple):
    """The switches for the mistakes in `FAULTS`. At most one is on."""

    se_for_variance: bool = False
    errors_uncorrelated: bool = False
    mean_prior_dropped: bool = False


def _sampler(problem: HierarchicalProblem, fault: Fault) -> HierarchicalGibbs:
    """Return the real sampler, on the problem as the fault mistakes it."""
    if fault.se_for_variance:
        problem = replace(problem, se=np.sqrt(problem.se))
    if fault.errors_uncorrelated:
        problem = replace(problem, corr=None)
    if fault.mean_prior_dropped:
        nearly_flat = replace(problem.prior, mean_sd=problem.prior.mean_sd * 1e6)
        problem = replace(problem, prior=nearly_flat)
    return HierarchicalGibbs(problem)


REFERENCE_SAMPLER = ReferenceSampler("hierarchical", _sampler, Fault, FAULTS, mixups=MIXUPS)
