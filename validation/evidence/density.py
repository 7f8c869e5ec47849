"""A PyMC model's log density on its unconstrained space, with discrete variables summed out."""

import itertools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc import pytensorf
from pytensor.graph import graph_replace
from pytensor.graph.traversal import ancestors
from scipy.special import logsumexp, softmax

from postodds.problem.arrays import Array, Floats
from postodds.problem.errors import InputError, quoted
from postodds.validation.evidence.discrete import barren_variables, joint_states
from postodds.validation.evidence.distributions import distributions_in, has_atom
from postodds.validation.evidence.graphs import by_draw, compiled


class Density:
    """The log density of a whole model, or of some `factors`.

    The factors are free variables with all their parents, and potentials. With `terms`, only those
    of them are added up. A point lists the continuous variables' unconstrained entries, which
    `names` name.
    """

    def __init__(
        self, model: Any, factors: Sequence[Any] | None = None, terms: Sequence[Any] | None = None
    ) -> None:
        _require_likelihood_function(model)
        self.model = model
        self.barren = barren_variables(model)
        if factors is None:
            factors = [*model.basic_RVs, *model.potentials]
        self._terms = [rv for rv in (factors if terms is None else terms) if rv not in self.barren]
        free = [rv for rv in model.free_RVs if rv in factors and rv not in self.barren]
        self.discrete = [rv for rv in free if not rv.dtype.startswith("float")]
        self.continuous = [rv for rv in free if rv not in self.discrete]
        self.shapes = {
            name: tuple(map(int, shape)) for name, shape in model.eval_rv_shapes().items()
        }
        self._values = [model.rvs_to_values[rv] for rv in self.continuous]
        self._ends = np.cumsum([0, *(math.prod(self.shapes[v.name]) for v in self._values)])
        self.states = joint_states(model, self.discrete, self.shapes)
        if atoms := [rv.name for rv in self.continuous if has_atom(model, rv)]:
            raise InputError(
                f"The prior of {quoted(atoms)} has mass on a point, so it has no density. Write "
                "it as a Bernoulli indicator times a continuous variable."
            )
        # An angle's density repeats along the line, so only one turn about its centre counts.
        kinds = [type(model.rvs_to_transforms[rv]).__name__ for rv in self.continuous]
        is_angle = np.repeat([kind == "CircularTransform" for kind in kinds], np.diff(self._ends))
        self._angles = np.flatnonzero(is_angle)
        self._centres = np.zeros(len(self._angles))

    @property
    def n_states(self) -> int:
        return len(self.states[0]) if self.states else 1

    @cached_property
    def names(self) -> list[str]:
        names = []
        for rv, value in zip(self.continuous, self._values, strict=True):
            scale = value.name.removeprefix(rv.name).strip("_")
            for label in self.labels(rv, self.shapes[value.name]):
                names.append(f"{label} ({scale} scale)" if scale else label)
        return names

    def labels(self, rv: Any, shape: tuple[int, ...]) -> list[str]:
        """Return a name for each entry. A transform that changes the shape leaves positions."""
        axes = [range(n) for n in shape]
        dims = self.model.named_vars_to_dims.get(rv.name)
        if shape == self.shapes[rv.name] and dims:
            axes = [self.model.coords.get(d) or own for d, own in zip(dims, axes, strict=True)]
        places = itertools.product(*axes)
        return [f"{rv.name}[{','.join(map(str, at))}]" if at else rv.name for at in places]

    def columns(self, variables: Sequence[Any]) -> list[int]:
        """Return the places in a point of the entries of these variables."""
        spans = zip(self.continuous, self._ends, self._ends[1:], strict=False)
        return [k for rv, start, end in spans if rv in variables for k in range(start, end)]

    def unconstrained(self, draws: Mapping[str, Array], shape: tuple[int, int]) -> Floats:
        """Return (chain, draw, entry) from the variables' draws. It is NaN outside the support."""
        found = {rv.name: draws[rv.name] for rv in self.continuous}
        if self._transformed:
            needed, forward = self._forward
            inputs = [by_draw(draws[rv.name], rv.dtype) for rv in needed]
            with np.errstate(all="ignore"):
                rows = [forward(*row) for row in zip(*inputs, strict=True)]
            for k, rv in enumerate(self._transformed):
                found[rv.name] = np.array([row[k] for row in rows])
        columns = [each.reshape(*shape, each.size // math.prod(shape)) for each in found.values()]
        theta = np.concatenate([np.empty((*shape, 0)), *columns], axis=2, dtype=float)
        return self._within_one_turn(theta)

    def constrained(self, theta: Floats) -> dict[str, Array]:
        """Return each continuous variable's draws from points of shape (chain, draw, entry)."""
        rows = self.each(self._backward, theta)
        return {
            rv.name: np.reshape([row[k] for row in rows], (*theta.shape[:2], *self.shapes[rv.name]))
            for k, rv in enumerate(self.continuous)
        }

    def centre_angles(self, theta: Floats) -> Floats:
        """Centre each angle's turn on these draws, and return them within that turn."""
        turns = np.exp(1j * theta[..., self._angles])
        self._centres = np.angle(turns.sum(axis=(0, 1)))
        return self._within_one_turn(theta.copy())

    def __call__(self, points: Floats) -> Floats:
        logs = np.array(self.each(self._log_density, points), float).reshape(*points.shape[:-1], -1)
        logs[np.isnan(logs)] = -np.inf
        total = logsumexp(logs, axis=-1) if self.discrete else logs[..., 0]
        if not len(self._angles):
            return np.asarray(total)
        beyond = (np.abs(points[..., self._angles] - self._centres) > np.pi).any(axis=-1)
        return np.where(beyond, -np.inf, total)

    def gradient(self, points: Floats) -> Floats:
        """Over discrete states it is their gradients' mean, by their conditional probabilities."""
        found = []
        for logs, slopes in self.each(self._with_gradient, points):
            if self.discrete:
                shares = softmax(np.where(np.isnan(logs), -np.inf, logs))
                slopes = shares[shares > 0] @ slopes[shares > 0]
            found.append(slopes)
        return np.reshape(found, points.shape).astype(float)

    def each(
        self, function: Callable[..., Any], points: Floats, *more: Sequence[Array]
    ) -> list[Any]:
        """A function of the continuous value variables and of any `more`, at each point."""
        count = math.prod(points.shape[:-1])
        table = points.reshape(count, points.shape[-1])
        inputs = [
            by_draw(table[:, start:end].reshape(1, count, *self.shapes[value.name]), value.dtype)
            for value, start, end in zip(self._values, self._ends, self._ends[1:], strict=False)
        ]
        rows = zip(*inputs, *more, strict=True) if inputs or more else [()] * count
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return [function(*row) for row in rows]

    def at_vector(self, point: Any) -> Any:
        """The log density as a graph of one symbolic point."""
        replacements = {
            value: value.type.filter_variable(point[start:end].reshape(self.shapes[value.name]))
            for value, start, end in zip(self._values, self._ends, self._ends[1:], strict=False)
        }
        (logs,) = self._over_states([self._graph])
        if len(self._angles):
            logs += pt.switch(pt.any(abs(point[self._angles] - self._centres) > np.pi), -np.inf, 0)
        return graph_replace(
            pt.logsumexp(logs) if self.discrete else logs, replacements, strict=False
        )

    def without_barren(self, graph: Any) -> Any:
        """Return the graph with zeros for the barren variables, which it needs only in form."""
        zeros = {}
        for rv in self.barren:
            value = self.model.rvs_to_values[rv]
            constant = pt.zeros(self.shapes[value.name], value.dtype)
            zeros[value] = value.type.filter_variable(constant)
        return graph_replace(graph, zeros, strict=False) if zeros else graph

    def _within_one_turn(self, theta: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            turns = np.exp(1j * (theta[..., self._angles] - self._centres))
        theta[..., self._angles] = self._centres + np.angle(turns)
        return theta

    @cached_property
    def _transformed(self) -> list[Any]:
        return [rv for rv in self.continuous if self.model.rvs_to_transforms[rv] is not None]

    @cached_property
    def _forward(self) -> tuple[list[Any], Callable[..., Any]]:
        """The variables that the transforms need, and those transforms as a function of them."""
        transforms = self.model.rvs_to_transforms
        given = {rv: rv.type() for rv in self.model.free_RVs}
        forward = [transforms[rv].forward(given[rv], *rv.owner.inputs) for rv in self._transformed]
        data = {rv: self.model.rvs_to_values[rv] for rv in self.model.observed_RVs}
        outputs = graph_replace(forward, given | data, strict=False)
        used = set(ancestors(outputs))
        needed = [rv for rv in given if given[rv] in used]
        return needed, compiled([given[rv] for rv in needed], outputs, quickly=True)

    @cached_property
    def _backward(self) -> Callable[..., Any]:
        outputs = self.model.replace_rvs_by_values(self.continuous)
        # A bound may depend on a discrete variable. Any one state then serves to show the point.
        first_state = {}
        for rv, states in zip(self.discrete, self.states, strict=True):
            value = self.model.rvs_to_values[rv]
            first_state[value] = value.type.filter_variable(pt.as_tensor(states[0]))
        outputs = graph_replace(outputs, first_state, strict=False)
        return compiled(self._values, outputs, quickly=True)

    @cached_property
    def _graph(self) -> Any:
        if not self._terms:
            return pt.zeros(())
        return self.without_barren(self.model.logp(vars=self._terms))

    @cached_property
    def _log_density(self) -> Callable[..., Any]:
        if self._values or not self.discrete:
            return compiled(self._values, self._over_states([self._graph])[0])
        # A scan without inputs is a constant, which PyTensor takes half a minute to fold.
        values = [self.model.rvs_to_values[rv] for rv in self.discrete]
        states = [
            by_draw(each[None], value.dtype)
            for each, value in zip(self.states, values, strict=True)
        ]
        logs = self.each(compiled(values, self._graph), np.empty((self.n_states, 0)), *states)
        return lambda: logs

    @cached_property
    def _with_gradient(self) -> Callable[..., Any]:
        graph = pytensorf.rewrite_pregrad(self._graph)
        parts = pt.grad(graph, self._values, disconnected_inputs="ignore")
        gradient = pt.concatenate(
            [pt.as_tensor(getattr(part, "values", part)).ravel() for part in parts]
        )
        return compiled(self._values, self._over_states([graph, gradient]))

    def _over_states(self, outputs: list[Any]) -> list[Any]:
        if not self.discrete:
            return outputs
        values = [self.model.rvs_to_values[rv] for rv in self.discrete]

        def step(*state: Any) -> list[Any]:
            typed = (value.type.filter_variable(s) for value, s in zip(values, state, strict=True))
            return list(graph_replace(outputs, dict(zip(values, typed, strict=True)), strict=False))

        found = pytensor.scan(
            step, sequences=[*map(pt.as_tensor, self.states)], return_updates=False
        )
        return found if isinstance(found, list) else [found]


def _require_likelihood_function(model: Any) -> None:
    simulated = [
        rv.name
        for rv in model.basic_RVs
        if any(isinstance(op, pm.Simulator.rv_type) for op in distributions_in(model, rv))
    ]
    if simulated:
        raise InputError(
            f"The density of {quoted(simulated)} comes from pm.Simulator. It is a random stand-in "
            "for a likelihood, which depends on epsilon and the summary statistic, so the model "
            "has no evidence that can be found. Give it a likelihood that can be evaluated."
        )
