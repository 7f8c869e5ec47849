"""Textbook Gibbs samplers, each with switches for the mistakes that people make in writing it.

They test the verdict, and they teach. The real kernels know nothing of them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from postodds.models.runtime.driver import Sampler
from postodds.models.runtime.engines import Engines


@dataclass(frozen=True)
class Textbook:
    """`sampler(problem, switches(...))` builds it. The fault `a-b` needs the switch `a_b`.

    A fault's size is measured on the moments of the variables in `continuous`, and on the
    probabilities of the `indicators`. `family` is the name under which the faults are listed.
    """

    family: str
    sampler: Callable[[Any, Any], Sampler]
    switches: Callable[..., Any]
    faults: Mapping[str, str]
    continuous: tuple[str, ...]
    indicators: tuple[str, ...] = ()
    thin: int = 1

    def in_place_of(self, engines: Engines, problem: object, fault: str | None) -> Engines:
        """With no fault, the same sampler as it should be."""
        switches = self.switches(**({fault.replace("-", "_"): True} if fault else {}))
        sampler, attrs = self.sampler(problem, switches), {"engine": fault or "textbook"}
        layout = replace(engines.layout, attrs={**engines.layout.attrs, **attrs})
        return replace(engines, gibbs=lambda: sampler, gibbs_thin=self.thin, layout=layout)
