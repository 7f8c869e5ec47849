"""Textbook Gibbs samplers, each with switches for the mistakes that people make in writing it.

They test the verdict, and they teach. The real kernels know nothing of them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from postodds.models._broken import _conjugate, _selection, _sign, _spike_slab
from postodds.models._driver import Sampler
from postodds.models._engines import Engines
from postodds.models._families import Problem, engines_of, family_of
from postodds.problem._errors import InputError, quoted
from postodds.problem._names import find_name


@dataclass(frozen=True)
class Textbook:
    sampler: Callable[[Any, Any], Sampler]
    switches: Callable[..., Any]
    faults: dict[str, str]
    thin: int


TEXTBOOKS = {
    "sign": Textbook(_sign.Gibbs, _sign.Fault, _sign.FAULTS, 1),
    "conjugate": Textbook(_conjugate.Gibbs, _conjugate.Fault, _conjugate.FAULTS, 1),
    "selection": Textbook(_selection.Gibbs, _selection.Fault, _selection.FAULTS, 5),
    "spike-slab": Textbook(_spike_slab.Gibbs, _spike_slab.Fault, _spike_slab.FAULTS, 5),
}
FAMILY_OF_FAULT = {fault: family for family, book in TEXTBOOKS.items() for fault in book.faults}


def broken_engines(problem: Problem, fault: str | None) -> Engines:
    """With no fault, the same textbook sampler as it should be. Ridge shares spike-and-slab's."""
    family = family_of(problem).replace("ridge", "spike-slab")
    book = TEXTBOOKS[family]
    name = None if fault is None else find_name(str(fault), list(FAMILY_OF_FAULT), "fault")
    if name is not None and name not in book.faults:
        raise InputError(
            f"{name!r} is a fault of the {FAMILY_OF_FAULT[name]} sampler. "
            f"This question's sampler has {quoted(book.faults)}."
        )
    switches = book.switches(**({name.replace("-", "_"): True} if name else {}))
    engines, sampler = engines_of(problem), book.sampler(problem, switches)
    return replace(
        engines,
        gibbs=lambda: sampler,
        gibbs_thin=book.thin,
        about={**engines.about, "engine": name or "textbook"},
    )
