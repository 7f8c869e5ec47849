"""Textbook Gibbs samplers, each with switches for the mistakes that people make in writing it.

They test the verdict, and they teach. The real kernels know nothing of them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from postodds.models.runtime.driver import Block, Chain, Sampler
from postodds.models.runtime.engines import Engines


@dataclass(frozen=True)
class ReferenceSampler:
    """`sampler(problem, switches(...))` builds it. The fault `a-b` needs the switch `a_b`.

    A fault's size is measured on the moments of the variables in `continuous`, and on the
    probabilities of the `indicators`. `family` is the name under which the faults are listed.
    One that `runs_wide` also takes problems that have no exact answer.

    A fault in `mixups` has no switch. It takes some variables from another chain, as a slip in
    stacking arrays would, which leaves every margin right. They are given by name, with an index.
    """

    family: str
    sampler: Callable[[Any, Any], Sampler]
    switches: Callable[..., Any]
    faults: Mapping[str, str]
    continuous: tuple[str, ...]
    indicators: tuple[str, ...] = ()
    thin: int = 1
    runs_wide: bool = False
    mixups: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def in_place_of(self, engines: Engines, problem: object, fault: str | None) -> Engines:
        """With no fault, the same sampler as it should be."""
        mixup = self.mixups.get(fault or "")
        switches = self.switches(**({fault.replace("-", "_"): True} if fault and not mixup else {}))
        sampler, attrs = self.sampler(problem, switches), {"engine": fault or "textbook"}
        sampler = _MixedUp(sampler, mixup) if mixup else sampler
        layout = replace(engines.layout, attrs={**engines.layout.attrs, **attrs})
        return replace(engines, gibbs=lambda: sampler, gibbs_thin=self.thin, layout=layout)


@dataclass(frozen=True)
class _MixedUp:
    sampler: Sampler
    taken: Mapping[str, Any]

    @property
    def threaded(self) -> bool:
        return self.sampler.threaded

    def start(self, rng: np.random.Generator) -> Chain:
        own, other = map(self.sampler.start, rng.spawn(2))
        return _MixedUpChain(own, other, self.taken)


@dataclass(frozen=True)
class _MixedUpChain:
    own: Chain
    other: Chain
    taken: Mapping[str, Any]

    def advance(self, steps: int, warming: bool) -> Block:
        block, other = self.own.advance(steps, warming), self.other.advance(steps, warming)
        for name in self.taken.keys() & block.keys():
            block[name][self.taken[name]] = other[name][self.taken[name]]
        return block
