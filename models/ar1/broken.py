"""Faults of the AR(1) sampler. Each lies in what goes into it or comes out, so it has no copy."""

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
    gaps_joined: bool = False
    whitened_constant: bool = False
    stationary_sd: bool = False


class Gibbs:
    threaded = True

    def __init__(self, problem: Ar1Problem, fault: Fault) -> None:
        if fault.gaps_joined:
            problem = replace(problem, timeline=Timeline(np.argsort(np.argsort(problem.times))))
        self._sampler, self._fault = Ar1Gibbs(problem), fault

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
        return {name: values for name, values in block.items() if not name.startswith("p_")}


REFERENCE_SAMPLER = ReferenceSampler(
    *("ar1", Gibbs, Fault, FAULTS, ("beta", "sigma", "rho"), ("null", "zero")),
    mixups={"rho-of-another-chain": {"rho": ...}},
)
