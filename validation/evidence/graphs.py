"""Compiling and reading the graphs of a PyMC model."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pymc import pytensorf
from pytensor.graph import graph_replace
from pytensor.graph.traversal import ancestors

from postodds.problem.arrays import Array

_WITH_ATOMS = ("DiracDelta", "Censored", "Hurdle")


def compiled(inputs: Sequence[Any], outputs: Any, quickly: bool = False) -> Callable[..., Any]:
    """`quickly` interprets the graph, which suits a small one or a few calls."""
    mode = "FAST_COMPILE" if quickly else None
    with warnings.catch_warnings(action="ignore"):  # numba remarks on operations that it lacks.
        function = pytensorf.compile(inputs, outputs, 0, mode, on_unused_input="ignore")
    function.trust_input = True
    return function  # type: ignore[no-any-return]


def parents_of(model: Any, variable: Any) -> list[Any]:
    """The model's random variables that it depends on directly."""
    known = set(model.basic_RVs)
    inputs = variable.owner.inputs if variable.owner else []
    found = set(ancestors(inputs, blockers=known))
    return [each for each in model.basic_RVs if each in found]


def by_draw(draws: Array, dtype: str) -> list[Array]:
    """Each draw as an array of its own, which a compiled function takes unchecked."""
    rows = draws.reshape(math.prod(draws.shape[:2]), *draws.shape[2:])
    with np.errstate(over="ignore"):
        rows = np.ascontiguousarray(rows, dtype)
    return [rows[k, ...] for k in range(len(rows))]


def own_graph(model: Any, variable: Any) -> list[Any]:
    """Up to the model's other random variables."""
    others = set(model.basic_RVs) - {variable}
    return [each for each in ancestors([variable], blockers=others) if each not in others]


def distributions_in(model: Any, rv: Any) -> list[str]:
    """Its own, and any within it, as a random walk's first step."""
    return [type(each.owner.op).__name__ for each in own_graph(model, rv) if each.owner]


def has_atom(model: Any, rv: Any) -> bool:
    """Whether a continuous variable has some of its mass on a point."""
    kinds = distributions_in(model, rv)
    return rv.dtype.startswith("float") and any(k in kind for kind in kinds for k in _WITH_ATOMS)


def as_function(output: Any, parents: list[Any]) -> Any:
    given = {rv: rv.type() for rv in parents}
    return compiled(list(given.values()), graph_replace(output, given, strict=False), quickly=True)
