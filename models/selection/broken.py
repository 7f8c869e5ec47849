"""The textbook collapsed sampler for selection under a g-prior, and its faults."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from postodds.models.runtime.driver import Block
from postodds.models.runtime.reference_sampler import ReferenceSampler
from postodds.models.selection.factor import factor
from postodds.problem.arrays import Floats, Ints
from postodds.problem.errors import InputError
from postodds.problem.families.selection import SelectionProblem
from postodds.problem.runtime.compiled import compiled

FAULTS = {
    "odds-as-probability": "Includes a term with probability min(odds, 1), not odds / (1 + odds).",
    "simultaneous-indicators": "Draws every indicator given the others' values before the sweep.",
    "shrinkage-dropped": "Centres the coefficients on least squares, without g / (1 + g).",
    "correlations-dropped": "Draws each slope alone, with its right mean and sd given the model.",
    "exponential-variance": "Draws sigma^2 from a shifted exponential of the right mean and sd.",
    "rare-model-barred": "Never enters the model whose probability is nearest to 0.001.",
    "indicators-of-another-chain": "Stores the indicators of another chain beside the rest.",
}
_MOST_TERMS, _RARE = 12, 0.001


class Fault(NamedTuple):
    odds_as_probability: bool = False
    simultaneous_indicators: bool = False
    shrinkage_dropped: bool = False
    correlations_dropped: bool = False
    exponential_variance: bool = False
    rare_model_barred: bool = False


class Gibbs:
    """Every model is fitted beforehand. Bit t of a model's number says whether it has term t."""

    threaded = True

    def __init__(self, problem: SelectionProblem, fault: Fault) -> None:
        terms, g = len(problem.space.free), problem.g
        self.data = factor(problem)
        x, y = self.data.triangle[:, :-1], self.data.triangle[:, -1]
        p = x.shape[1]
        if g is None or problem.prior != "g" or terms > _MOST_TERMS or np.linalg.matrix_rank(x) < p:
            raise InputError(
                f"The broken selection samplers take prior='g' and at most {_MOST_TERMS} free "
                "terms, whose columns must be independent."
            )
        self.problem, self.fault, shrinkage = problem, fault, g / (1 + g)
        self.flags = (np.arange(2**terms)[:, None] >> np.arange(terms)) % 2 == 1
        self.mean, self.root = np.zeros((2**terms, p)), np.zeros((2**terms, p, p))
        self.squares, self.log_weight = np.empty((2, 2**terms))
        for k, flags in enumerate(self.flags):
            held = problem.columns_of(flags)
            inverse = np.linalg.inv(x[:, held].T @ x[:, held])
            estimate = inverse @ x[:, held].T @ y
            self.mean[k, held] = estimate * (1 if fault.shrinkage_dropped else shrinkage)
            self.root[k][np.ix_(held, held)] = np.linalg.cholesky(shrinkage * inverse)
            self.squares[k] = 1 - shrinkage * y @ x[:, held] @ estimate
            penalty = held.sum() * np.log1p(g) + self.data.rows * np.log(self.squares[k])
            allowed = held.sum() < self.data.rows
            self.log_weight[k] = (
                problem.space.log_weight(flags) - penalty / 2 if allowed else -np.inf
            )
        if fault.correlations_dropped:
            self.root = np.linalg.norm(self.root, axis=2, keepdims=True) * np.eye(p)
        if fault.rare_model_barred:
            gaps = np.abs(self.log_weight - logsumexp(self.log_weight) - math.log(_RARE))
            self.log_weight[gaps.argmin()] = -np.inf

    def start(self, rng: np.random.Generator) -> "_Chain":
        return _Chain(
            self, rng.spawn(3), int(rng.choice(np.flatnonzero(self.log_weight > -np.inf)))
        )


REFERENCE_SAMPLER = ReferenceSampler(
    "selection",
    Gibbs,
    Fault,
    FAULTS,
    ("beta", "sigma"),
    ("included",),
    thin=5,
    mixups={"indicators-of-another-chain": {"included": ...}},
)


@dataclass
class _Chain:
    sampler: Gibbs
    rngs: list[np.random.Generator]
    model: int

    def advance(self, steps: int, warming: bool) -> Block:
        s, flat = self.sampler, len(self.sampler.problem.flat)
        models = _run(self.rngs[0], s.fault, s.log_weight, s.flags.shape[1], self.model, steps)
        self.model = models[-1]
        if s.fault.exponential_variance:
            dof = max(s.data.rows, 6)
            noise = math.sqrt(2 / (dof - 4)) * (self.rngs[1].standard_exponential(steps) - 1)
            sigma = np.sqrt(s.squares[models] * (1 + noise) / (dof - 2))
        else:
            sigma = np.sqrt(s.squares[models] / self.rngs[1].chisquare(s.data.rows, steps))
        normal = self.rngs[2].standard_normal((steps, s.mean.shape[1] + flat))
        noise = np.einsum("ijk,ik->ij", s.root[models], normal[:, flat:])
        drawn = s.data.in_user_units(
            s.mean[models] + sigma[:, None] * noise, sigma, normal[:, :flat]
        )
        return {"included": s.flags[models].astype(np.int8)} | drawn


@compiled
def _run(
    rng: np.random.Generator, fault: Fault, log_weight: Floats, terms: int, model: int, steps: int
) -> Ints:
    models = np.empty(steps, np.int64)
    for i in range(steps):
        before = model
        for t in range(terms):
            given, bit = before if fault.simultaneous_indicators else model, 1 << t
            odds = math.exp(log_weight[given | bit] - log_weight[given & ~bit])
            chance = odds if fault.odds_as_probability else 1 / (1 + 1 / odds)
            model = model | bit if rng.random() < chance else model & ~bit
        models[i] = model
    return models
