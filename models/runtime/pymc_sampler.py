"""PyMC's step methods under the chain driver, compiled once for each shape of model."""

import copy
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import CompoundStep

from postodds.models.runtime.driver import Block
from postodds.problem.arrays import Array

type Point = dict[str, Array]

# ArviZ's names for NUTS's statistics.
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "tree_depth": "depth",
    "n_steps": "tree_size",
    "step_size": "step_size",
    "reached_max_treedepth": "reached_max_treedepth",
}
_KEPT_MODELS = 16
_compiled: OrderedDict[Hashable, "_Compiled"] = OrderedDict()
_in_use = threading.RLock()


@dataclass(frozen=True)
class PymcSpec:
    """A model whose every number enters as `pm.Data`, so that one build serves all data.

    Recipes with an equal `cache_key` must build the same graph. `start` gives a dispersed point in
    the sampler's unconstrained variables, and `outputs` are the variables to keep.
    """

    cache_key: Hashable
    data: Mapping[str, Any]
    build: Callable[[], pm.Model]
    outputs: tuple[str, ...]
    start: Callable[[np.random.Generator], Point]
    target_accept: float = 0.9


def as_pm_data(values: Mapping[str, Any]) -> dict[str, Any]:
    """A recipe's data as variables of the model that is being built.

    Their `log_constant` joins the density, which then integrates to the marginal likelihood.
    """
    data = {name: pm.Data(name, value) for name, value in _as_arrays(values).items()}
    pm.Potential("constant", data["log_constant"] * 1.0)
    return data


def _as_arrays(values: Mapping[str, Any]) -> dict[str, Array]:
    """A whole number may be followed by a fraction in the same compiled model."""
    return {k: np.array(v, float if isinstance(v, int) else None) for k, v in values.items()}


class _Compiled:
    def __init__(self, pymc_spec: PymcSpec) -> None:
        self.model = model = pymc_spec.build()
        self.inputs = [value.name for value in model.value_vars]
        point = self.in_order(pymc_spec.start(np.random.default_rng(0)))
        options = {"model": model, "initial_point": point}
        self.nuts = pm.NUTS(
            model.continuous_value_vars,
            target_accept=pymc_spec.target_accept,
            compile_kwargs={"trust_input": True},  # NUTS makes its own arrays, of the right type.
            **options,
        )
        discrete = [
            _discrete_step(rv)([rv], **options) for rv in model.free_RVs if "int" in rv.dtype
        ]
        self.step = CompoundStep([*discrete, self.nuts])
        self.fresh = self.step.sampling_state
        outputs = model.replace_rvs_by_values([model[name] for name in pymc_spec.outputs])
        self.record = model.compile_fn(
            outputs, inputs=model.value_vars, on_unused_input="ignore", point_fn=False
        )
        self.loaded: PymcSpec | None = None

    def in_order(self, point: Point) -> Point:
        """NUTS flattens a point in the order of its keys, which must be the model's."""
        return {name: point[name] for name in self.inputs}

    def load(self, pymc_spec: PymcSpec) -> None:
        if self.loaded is not pymc_spec:
            pm.set_data(_as_arrays(pymc_spec.data), model=self.model)
            self.loaded = pymc_spec


def _discrete_step(variable: Any) -> Any:
    binary = isinstance(variable.owner.op, pm.Bernoulli)
    return pm.BinaryGibbsMetropolis if binary else pm.CategoricalGibbsMetropolis


class PymcSampler:
    threaded = False

    def __init__(self, pymc_spec: PymcSpec) -> None:
        self._pymc_spec = pymc_spec
        with _in_use:
            known = _compiled.pop(pymc_spec.cache_key, None)
            self._compiled = _Compiled(pymc_spec) if known is None else known
            _compiled[pymc_spec.cache_key] = self._compiled
            if len(_compiled) > _KEPT_MODELS:
                _compiled.popitem(last=False)

    def start(self, rng: np.random.Generator) -> "_Chain":
        point = self._compiled.in_order(self._pymc_spec.start(rng))
        with _in_use:
            step = self._compiled.step
            step.sampling_state = self._compiled.fresh
            step.setup_chain(rng, 0, 0)
            return _Chain(self._pymc_spec, self._compiled, point, step.sampling_state)


@dataclass
class _Chain:
    """The chains take turns with one compiled step, each bringing its own tuning and seeds."""

    pymc_spec: PymcSpec
    compiled: _Compiled
    point: Point
    state: Any

    def advance(self, steps: int, warming: bool) -> Block:
        step = self.compiled.step
        # Trial steps overflow now and then; NUTS rejects them and reports a divergence.
        with _in_use, np.errstate(all="ignore"):
            self.compiled.load(self.pymc_spec)
            step.sampling_state = self.state
            if not warming:
                step.stop_tuning()
            rows = [self._transition() for _ in range(steps)]
            # NUTS logs a number each step, and copying that log would soon outweigh sampling.
            getattr(self.compiled.nuts.step_adapt, "_tuned_stats", []).clear()
            self.state = step.sampling_state
        columns = [np.array(column) for column in zip(*rows, strict=True)]
        return dict(zip((*self.pymc_spec.outputs, *_STATISTICS), columns, strict=True))

    def _transition(self) -> list[Any]:
        self.point, statistics = self.compiled.step.step(self.point)
        values = self.compiled.record(*(self.point[name] for name in self.compiled.inputs))
        return [*map(copy.copy, values), *(statistics[-1][name] for name in _STATISTICS.values())]
