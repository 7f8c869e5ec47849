"""Faults of the Gibbs sampler for the sign test with AR(1) errors, which test the verdict.

A fault is a mistake that is made on purpose. Faulty draws test the verdict, which is the check of a
sampler's draws against the exact answer: it should find them wrong.

Each fault lies in what goes into the real sampler or in what comes out of it. So these chains wrap
the real ones, and there is no textbook copy of the sampler.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from postodds.models.ar1.gibbs import Ar1Gibbs
from postodds.models.runtime.driver import Block, Chain
from postodds.models.runtime.reference_sampler import ReferenceSampler
from postodds.problem.design.timeline import Timeline
from postodds.problem.families.ar1 import Ar1Problem

FAULTS = {
    "gaps-joined": "Takes the rows on either side of a missing period as consecutive.",
    "whitened-constant": "Reports the whitened regression's constant, alpha (1 - rho), as alpha.",
    "stationary-sd": "Reports the errors' own sd in place of the innovations'.",
    "rho-of-another-chain": "Stores another chain's rho beside the coefficients.",
}


class Fault(NamedTuple):
    """The switches for the mistakes in `FAULTS`. At most one is on."""

    gaps_joined: bool = False
    whitened_constant: bool = False
    stationary_sd: bool = False


class Ar1FaultyGibbs:
    """Starts chains that make the mistake which `fault` switches on."""

    threaded = True

    def __init__(self, problem: Ar1Problem, fault: Fault) -> None:
        if fault.gaps_joined:
            ranks_in_time = np.argsort(np.argsort(problem.times))
            problem = replace(problem, timeline=Timeline(ranks_in_time))
        self._sampler = Ar1Gibbs(problem)
        self._fault = fault

    def start(self, rng: np.random.Generator) -> "_Chain":
        return _Chain(self._sampler.start(rng), self._fault)


@dataclass(frozen=True)
class _Chain:
    chain: Chain
    fault: Fault

    def advance(self, steps: int, warming: bool) -> Block:
        block = self.chain.advance(steps, warming)
        if self.fault.whitened_constant:
            block["beta"][:, 0] *= 1 - block["rho"]
        if self.fault.stationary_sd:
            block["sigma"] /= np.sqrt(1 - block["rho"] ** 2)
        # Like any outside sampler, this one reports no conditional probabilities of the null.
        return {name: values for name, values in block.items() if not name.startswith("p_")}


# The fault in `mixups` has no switch. It takes all (`...`) of a variable from another chain.
REFERENCE_SAMPLER = ReferenceSampler(
    "ar1",
    Ar1FaultyGibbs,
    Fault,
    FAULTS,
    mixups={"rho-of-another-chain": {"rho": ...}},
)
