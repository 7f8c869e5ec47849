"""A textbook sampler for variable selection under a g-prior, with switches for common mistakes.

A fault is such a mistake, made on purpose. Faulty draws test the verdict, which is the check of a
sampler's draws against the exact answer: it should find them wrong.

Every model is fitted beforehand, so there can be only a few free terms, those that may be in or
out. The columns with flat priors, such as the intercept, are projected out, which leaves `rows`
dimensions, and y is scaled to length 1. Let c = g / (1 + g), and let a model have k columns X and
the least-squares fit R^2. With no fault, one step draws:

1. Each term's indicator in turn, given the others, with beta and sigma integrated out. A model's
   weight is its prior times (1 + g)^(-k / 2) (1 - c R^2)^(-rows / 2).
2. sigma^2 | the model ~ (1 - c R^2) / chi-squared(rows).
3. beta | sigma, the model ~ N(c times least squares, c sigma^2 (X'X)^-1).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from postodds.models.runtime.driver import Block
from postodds.models.runtime.reference_sampler import ReferenceSampler
from postodds.models.selection.factor import factor_data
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

_MOST_TERMS = 12
_RARE_PROBABILITY = 0.001


class Fault(NamedTuple):
    """The switches for the mistakes in `FAULTS`. At most one is on."""

    odds_as_probability: bool = False
    simultaneous_indicators: bool = False
    shrinkage_dropped: bool = False
    correlations_dropped: bool = False
    exponential_variance: bool = False
    rare_model_barred: bool = False


class SelectionTextbookGibbs:
    """Fits every model, and starts chains that make the mistake which `fault` switches on.

    Models are numbered, and bit t of the number says whether the model has term t. Each array has
    an entry for each model: its terms' `flags`, its `log_weight`, the `squares` of step 2, and the
    slopes' `mean` and the `root` of their covariance over sigma^2.
    """

    threaded = True

    def __init__(self, problem: SelectionProblem, fault: Fault) -> None:
        self.problem = problem
        self.fault = fault
        self.data = factor_data(problem)
        x, y = self.data.triangle[:, :-1], self.data.triangle[:, -1]
        p = x.shape[1]
        n_terms = len(problem.space.free)
        g = problem.g
        is_small_g_prior = problem.prior == "g" and n_terms <= _MOST_TERMS
        if g is None or not is_small_g_prior or np.linalg.matrix_rank(x) < p:
            raise InputError(
                f"The broken selection samplers take prior='g' and at most {_MOST_TERMS} free "
                "terms, whose columns must be independent."
            )

        n_models = 2**n_terms
        self.flags = (np.arange(n_models)[:, None] >> np.arange(n_terms)) % 2 == 1
        self.mean = np.zeros((n_models, p))
        self.root = np.zeros((n_models, p, p))
        self.squares = np.empty(n_models)
        self.log_weight = np.full(n_models, -np.inf)
        shrinkage = g / (1 + g)
        for model, flags in enumerate(self.flags):
            held = problem.columns_of(flags)
            inverse = np.linalg.inv(x[:, held].T @ x[:, held])
            estimate = inverse @ x[:, held].T @ y
            self.mean[model, held] = estimate if fault.shrinkage_dropped else estimate * shrinkage
            self.root[model][np.ix_(held, held)] = np.linalg.cholesky(shrinkage * inverse)
            self.squares[model] = 1 - shrinkage * y @ x[:, held] @ estimate
            k = held.sum()
            if k < self.data.rows:
                deviance = k * np.log1p(g) + self.data.rows * np.log(self.squares[model])
                self.log_weight[model] = problem.space.log_weight(flags) - deviance / 2

        if fault.correlations_dropped:
            self.root = np.linalg.norm(self.root, axis=2, keepdims=True) * np.eye(p)
        if fault.rare_model_barred:
            log_probability = self.log_weight - logsumexp(self.log_weight)
            rare_model = np.abs(log_probability - math.log(_RARE_PROBABILITY)).argmin()
            self.log_weight[rare_model] = -np.inf

    def start(self, rng: np.random.Generator) -> "_Chain":
        model_rng, sigma_rng, beta_rng = rng.spawn(3)
        model = int(rng.choice(np.flatnonzero(self.log_weight > -np.inf)))
        return _Chain(self, model_rng, sigma_rng, beta_rng, model)


# The fault in `mixups` has no switch. It takes all (`...`) of a variable from another chain.
REFERENCE_SAMPLER = ReferenceSampler(
    "selection",
    SelectionTextbookGibbs,
    Fault,
    FAULTS,
    continuous=("beta", "sigma"),
    indicators=("included",),
    thin=5,
    mixups={"indicators-of-another-chain": {"included": ...}},
)


@dataclass
class _Chain:
    """One chain, with a separate stream of random numbers for each of steps 1 to 3.

    `advance` draws all its models first, then all its sigmas, and then all its betas. With one
    stream, the draws would depend on how many were asked for at once.
    """

    sampler: SelectionTextbookGibbs
    model_rng: np.random.Generator
    sigma_rng: np.random.Generator
    beta_rng: np.random.Generator
    model: int

    def advance(self, steps: int, warming: bool) -> Block:
        sampler = self.sampler
        n_terms = sampler.flags.shape[1]
        models = _run(self.model_rng, sampler.fault, sampler.log_weight, n_terms, self.model, steps)
        self.model = models[-1]
        sigma = self._draw_sigma(sampler.squares[models])

        n_flat = len(sampler.problem.flat)
        normals = self.beta_rng.standard_normal((steps, n_flat + sampler.mean.shape[1]))
        noise = np.einsum("ijk,ik->ij", sampler.root[models], normals[:, n_flat:])
        slopes = sampler.mean[models] + sigma[:, None] * noise
        block: Block = {"included": sampler.flags[models].astype(np.int8)}
        return block | sampler.data.in_user_units(slopes, sigma, normals[:, :n_flat])

    def _draw_sigma(self, squares: Floats) -> Floats:
        rows = self.sampler.data.rows
        if not self.sampler.fault.exponential_variance:
            return np.sqrt(squares / self.sigma_rng.chisquare(rows, len(squares)))
        # The right sigma^2 has the mean squares / (dof - 2), and this sd relative to its mean.
        # From 6 degrees of freedom on, the relative sd is at most 1, so the draw is positive.
        dof = max(rows, 6)
        relative_sd = math.sqrt(2 / (dof - 4))
        noise = relative_sd * (self.sigma_rng.standard_exponential(len(squares)) - 1)
        return np.sqrt(squares * (1 + noise) / (dof - 2))


@compiled
def _run(
    rng: np.random.Generator, fault: Fault, log_weight: Floats, n_terms: int, model: int, steps: int
) -> Ints:
    """Repeat step 1, and return the model's number after each sweep."""
    models = np.empty(steps, np.int64)
    for i in range(steps):
        model_before_sweep = model
        for t in range(n_terms):
            others = model_before_sweep if fault.simultaneous_indicators else model
            bit = 1 << t
            odds = math.exp(log_weight[others | bit] - log_weight[others & ~bit])
            chance = odds if fault.odds_as_probability else 1 / (1 + 1 / odds)
            if rng.random() < chance:
                model |= bit
            else:
                model &= ~bit
        models[i] = model
    return models
