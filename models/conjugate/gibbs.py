"""The conjugate priors' Gibbs sampler: beta given sigma^2, then sigma^2 given beta."""

import math
from dataclasses import dataclass

import numpy as np

from postodds.models.conjugate.coordinates import Coordinates, coordinates_of
from postodds.models.linear.rows import equalised
from postodds.models.runtime.driver import Block
from postodds.problem.arrays import Floats
from postodds.problem.families.conjugate import ConjugateProblem
from postodds.problem.runtime.compiled import compiled

_JUMPS = 2


class ConjugateGibbs:
    threaded = True

    def __init__(self, problem: ConjugateProblem) -> None:
        self._coordinates = coordinates = coordinates_of(problem)
        # A g-prior's density has sigma in it, which adds a degree of freedom a coefficient.
        self._dof = problem.v + problem.design.n + (len(coordinates.centre) if problem.g else 0)
        self._squares = problem.v * problem.s / coordinates.unit**2
        # Under a prior in conflict with the data, sigma can have a second mode far out.
        x, y = equalised(problem.design)
        self._far = float(np.mean((y - x @ problem.mean) ** 2)) / coordinates.unit**2
        seen = coordinates.data > 1e-12
        least = coordinates.data_rest - np.sum(coordinates.pull[seen] ** 2 / coordinates.data[seen])
        near = (max(least, 0) + self._squares) / self._dof
        self._reach = 0.0 if coordinates.scales else 1 + math.log(max(self._far / near, 1))

    def start(self, rng: np.random.Generator) -> "_Chain":
        log_variance = rng.choice([0, math.log(max(self._far, 1))]) + rng.normal(0, 2)
        return _Chain(
            self._coordinates, self._dof, self._squares, self._reach, rng, math.exp(log_variance)
        )


@dataclass
class _Chain:
    coordinates: Coordinates
    dof: float
    squares: float
    reach: float
    rng: np.random.Generator
    variance: float

    def advance(self, steps: int, warming: bool) -> Block:
        model = (self.coordinates, self.dof, self.squares, self.reach)
        beta, variance = _run(self.rng, *model, self.variance, steps)
        self.variance = variance[-1]
        return {"beta": beta, "sigma": self.coordinates.unit * np.sqrt(variance)}


@compiled
def _log_density(f: Coordinates, dof: float, squares: float, variance: float) -> float:
    """Of log sigma^2, with beta integrated out, where beta's prior doesn't scale with it."""
    total = dof * math.log(variance) + (squares + f.data_rest) / variance
    for j in range(len(f.data)):
        precision = f.data[j] / variance + f.prior[j]
        total += math.log(precision) - (f.pull[j] * (1 / variance - 1)) ** 2 / precision
    return -total / 2


@compiled
def _run(
    rng: np.random.Generator,
    f: Coordinates,
    dof: float,
    squares: float,
    reach: float,
    variance: float,
    steps: int,
) -> tuple[Floats, Floats]:
    p = len(f.centre)
    beta, variances, theta = np.empty((steps, p)), np.empty(steps), np.empty(p)
    for i in range(steps):
        for _ in range(_JUMPS if reach else 0):  # Gibbs steps alone stay in the nearer mode.
            proposed = variance * math.exp(reach * (2 * rng.random() - 1))
            gain = _log_density(f, dof, squares, proposed) - _log_density(f, dof, squares, variance)
            variance = proposed if gain > -rng.standard_exponential() else variance
        prior_variance = variance if f.scales else 1.0
        data_squares, prior_squares = f.data_rest, f.prior_rest
        for j in range(p):
            precision = f.data[j] / variance + f.prior[j] / prior_variance
            mean = f.pull[j] * (1 / variance - 1 / prior_variance) / precision
            theta[j] = mean + rng.standard_normal() / math.sqrt(precision)
            data_squares += theta[j] * (f.data[j] * theta[j] - 2 * f.pull[j])
            prior_squares += theta[j] * (f.prior[j] * theta[j] + 2 * f.pull[j])
        variance = (squares + data_squares + f.scales * prior_squares) / rng.chisquare(dof)
        variances[i] = variance
        for j in range(p):
            shift = 0.0
            for k in range(p):
                shift += f.root[j, k] * theta[k]
            beta[i, j] = f.centre[j] + shift
    return beta, variances
