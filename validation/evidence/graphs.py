"""Compiling and reading the graphs of a PyMC model.

A graph is a symbolic expression of PyTensor, the library in which PyMC computes. A variable's
parents are the random variables in its parameters. A free variable is one that isn't observed.
Draws are arrays of shape (chain, draw, ...), by the variable's name.
"""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc import pytensorf
from pytensor.compile import get_default_mode
from pytensor.graph import graph_replace
from pytensor.graph.traversal import ancestors

from postodds.problem.arrays import Array, Floats
from postodds.problem.runtime.interrupts import interruptible

# From about this many calls, compiling a graph takes less time than interpreting it.
MANY_CALLS = 10_000
# What a variable raises if it has a density, but no working way to draw from it.
CANNOT_DRAW = (NotImplementedError, AttributeError, TypeError)


def compiled(
    inputs: Sequence[Any], outputs: Any, quickly: bool = False, seed: int = 0
) -> Callable[..., Any]:
    """Return the graph as a function. `quickly` interprets it, which suits a few calls."""
    # The excluded rewrite moves work out of a loop and does it for all points at once. That would
    # need memory for every point times every row of data.
    mode = "FAST_COMPILE" if quickly else get_default_mode().excluding("scan_push_out_seq")
    # numba remarks on operations that it lacks.
    with interruptible(), warnings.catch_warnings(action="ignore"):
        function = pytensorf.compile(inputs, outputs, seed, mode, on_unused_input="ignore")
    function.trust_input = True
    return function  # type: ignore[no-any-return]


def compiled_over_rows(graph_of: Callable[[Any], Any], size: int) -> Callable[[Floats], Floats]:
    """Compile a loop over vectors of this size, given the graph of what is wanted for one of them.

    The function that is returned takes the vectors along the last axis of an array.
    """
    rows = pt.matrix(shape=(None, size), dtype="float64")
    function = compiled([rows], pytensor.scan(graph_of, sequences=[rows], return_updates=False))

    def evaluate(vectors: Floats) -> Floats:
        table = np.ascontiguousarray(vectors.reshape(-1, size), float)
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            results = np.array(function(table), float)
        return results.reshape(vectors.shape[:-1] + results.shape[1:])

    return evaluate


def parents_of(model: Any, variable: Any) -> list[Any]:
    """Return the model's random variables on which this one depends directly."""
    known = set(model.basic_RVs)
    inputs = variable.owner.inputs if variable.owner else []
    reached = set(ancestors(inputs, blockers=known))
    return [rv for rv in model.basic_RVs if rv in reached]


def lineage(model: Any, variables: Iterable[Any]) -> list[Any]:
    """Return the variables and every free variable that they depend on."""
    family = list(variables)
    for variable in family:
        for parent in parents_of(model, variable):
            if parent in model.free_RVs and parent not in family:
                family.append(parent)
    return family


def own_graph(model: Any, variable: Any) -> list[Any]:
    """Return the variable's graph, up to the model's other random variables."""
    others = set(model.basic_RVs) - {variable}
    return [node for node in ancestors([variable], blockers=others) if node not in others]


def observed_values(model: Any, observed: Sequence[Any]) -> list[Array]:
    """Return the data of each of these observed variables."""
    if not observed:
        return []
    return list(compiled([], [model.rvs_to_values[rv] for rv in observed], quickly=True)())


def by_draw(draws: Array, dtype: str) -> list[Array]:
    """Return each draw as an array of its own, which a compiled function takes unchecked."""
    rows = draws.reshape(math.prod(draws.shape[:2]), *draws.shape[2:])
    with np.errstate(over="ignore", invalid="ignore"):
        rows = np.ascontiguousarray(rows, dtype)
    return [rows[k, ...] for k in range(len(rows))]


def as_function(
    output: Any, parents: list[Any], quickly: bool = True, seed: int = 0
) -> Callable[..., Any]:
    """Return the output as a function of its parents' values."""
    inputs = {rv: rv.type() for rv in parents}
    output = graph_replace(output, inputs, strict=False)
    return compiled(list(inputs.values()), output, quickly, seed)


def parent_values(
    model: Any, parents: list[Any], draws: Mapping[str, Array], count: int
) -> list[tuple[Array, ...]]:
    """Return the parents' values in each of `count` draws. An observed parent has its data."""
    columns = []
    for rv in parents:
        if rv in model.observed_RVs:
            (data,) = observed_values(model, [rv])
            columns.append([np.asarray(data, rv.dtype)] * count)
        else:
            columns.append(by_draw(draws[rv.name], rv.dtype))
    return list(zip(*columns, strict=True)) if columns else [()] * count


def some_draws(draws: Mapping[str, Array], count: int) -> dict[str, Array]:
    """Return `count` evenly spaced draws of each variable, as one chain."""
    chosen = {}
    for name, values in draws.items():
        rows = values.reshape(math.prod(values.shape[:2]), *values.shape[2:])
        places = np.linspace(0, len(rows) - 1, count).round().astype(int)
        chosen[name] = rows[None, places]
    return chosen
