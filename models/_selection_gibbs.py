"""Chains of the collapsed Gibbs sampler, in the user's units."""

from dataclasses import dataclass

import numpy as np

from postodds.models._driver import Block
from postodds.models._selection_kernel import NO_DATA, Model, State, sweeps
from postodds.models._subset_factor import new_factor
from postodds.problem._arrays import Array, Floats
from postodds.problem._selection import SelectionProblem


class SelectionGibbs:
    threaded = True

    def __init__(self, problem: SelectionProblem, prior_only: bool = False) -> None:
        space = problem.space
        links = [(parent, t) for t, parents in enumerate(space.parents) for parent in parents]
        self._problem = problem
        self._model = Model(
            triangle=np.ascontiguousarray(np.linalg.qr(problem.scaled.columns, mode="r")),
            kind=NO_DATA if prior_only else problem.kind,
            n=float(problem.design.n),
            rows=problem.rows,
            always=np.flatnonzero(problem.owners < 0),
            starts=np.array([term.columns[0] for term in space.free]) - problem.flat,
            ends=np.array([term.columns[-1] + 1 for term in space.free]) - problem.flat,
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
        return _Chain(problem, self._model, state, rng)


def random_model(problem: SelectionProblem, rng: np.random.Generator) -> Array:
    """Of any size up to half the rows. The first sweep drops the terms that can't be held."""
    terms = len(problem.space.free)
    size = rng.integers(min(problem.space.max_size, problem.rows // 2) + 1)
    return (rng.permutation(terms) < size).astype(np.int8)


def with_intercept(
    problem: SelectionProblem, beta: Floats, sigma: Floats, normal: Floats
) -> Floats:
    """Put a flat intercept's draws first, made from standard `normal` ones."""
    if not problem.flat:
        return beta
    means = problem.scaled.means
    level = means[-1] + sigma * normal / np.sqrt(problem.design.row_weights.sum())
    return np.column_stack([level - (beta * means[:-1]).sum(axis=1), beta])


@dataclass
class _Chain:
    problem: SelectionProblem
    model: Model
    state: State
    rng: np.random.Generator

    def advance(self, steps: int, warming: bool) -> Block:
        included, beta, (sigma, g, normal) = sweeps(self.rng, self.model, self.state, steps)
        problem, scaled = self.problem, self.problem.scaled
        beta, sigma = beta * scaled.to_user, sigma * scaled.norms[-1]
        beta = with_intercept(problem, beta, sigma, normal)
        return {"included": included, "beta": beta, "sigma": sigma} | (
            {} if problem.g else {"g": g}
        )
