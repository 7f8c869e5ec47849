"""Chains of the collapsed Gibbs sampler, in the user's units."""

from dataclasses import dataclass

import numpy as np

from postodds.models._driver import Block
from postodds.models._selection_factor import Factored, factor
from postodds.models._selection_kernel import NO_DATA, Model, State, sweeps
from postodds.models._subset_factor import new_factor
from postodds.problem._arrays import Array
from postodds.problem._selection import SelectionProblem


class SelectionGibbs:
    threaded = True

    def __init__(self, problem: SelectionProblem, prior_only: bool = False) -> None:
        space = problem.space
        links = [(parent, t) for t, parents in enumerate(space.parents) for parent in parents]
        self._problem, self._data = problem, factor(problem)
        self._model = Model(
            triangle=self._data.triangle,
            kind=NO_DATA if prior_only else problem.kind,
            n=float(problem.design.n),
            rows=problem.rows,
            always=np.flatnonzero(problem.owners < 0),
            starts=np.searchsorted(problem.shrunk, [term.columns[0] for term in space.free]),
            ends=np.searchsorted(problem.shrunk, [term.columns[-1] + 1 for term in space.free]),
            links=np.array(links, np.int64).reshape(-1, 2),
            log_odds=space.log_odds,
            log_size_weight=space.log_size_weight,
        )

    def start(self, rng: np.random.Generator) -> "_Chain":
        problem, terms = self._problem, len(self._model.starts)
        g = problem.g or problem.design.n * float(np.exp(rng.normal(0, 2)))
        state = State(
            factor=new_factor(self._model.triangle),
            included=random_model(problem, rng),
            counts=np.zeros(3, np.int64),
            g=np.array([g, np.log1p(g)]),
            visits=np.arange(terms),
            weights=np.zeros(terms),
        )
        return _Chain(self._data, self._model, state, rng)


def random_model(problem: SelectionProblem, rng: np.random.Generator) -> Array:
    """Of any size up to half the rows. The first sweep drops the terms that can't be held."""
    terms = len(problem.space.free)
    size = rng.integers(min(problem.space.max_size, problem.rows // 2) + 1)
    return (rng.permutation(terms) < size).astype(np.int8)


@dataclass
class _Chain:
    data: Factored
    model: Model
    state: State
    rng: np.random.Generator

    def advance(self, steps: int, warming: bool) -> Block:
        problem = self.data.problem
        spare = max(len(problem.flat), 1)
        included, beta, scalars = sweeps(self.rng, self.model, self.state, steps, spare)
        normal = scalars[2 : 2 + len(problem.flat)].T.copy()
        block = {"included": included} | self.data.in_user_units(beta, scalars[0], normal)
        return block | ({} if problem.g else {"g": scalars[1]})
