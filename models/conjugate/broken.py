"""A textbook Gibbs sampler for conjugate regression, with switches for common mistakes.

A fault is such a mistake, made on purpose. Faulty draws test the verdict, which is the check of a
sampler's draws against the exact answer: it should find them wrong.

The model is y ~ N(X beta, sigma^2), with sigma^2 ~ v S / chi-squared(v) and beta ~ N(m, u P^-1).
Here u is sigma^2 under a g-prior and otherwise 1, and P is 0 under a flat prior. With no fault, one
step draws:

1. beta | sigma^2 ~ N(V (X'y / sigma^2 + P m / u), V), where V = (X'X / sigma^2 + P / u)^-1.
2. sigma^2 | beta ~ (v S + RSS) / chi-squared(v + n). A g-prior adds (beta - m)' P (beta - m) to the
   sum of squares, and the number of coefficients p to the degrees of freedom.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from postodds.models.conjugate.coordinates import prior_rows
from postodds.models.linear.rows import equalised
from postodds.models.runtime.driver import Block
from postodds.models.runtime.reference_sampler import ReferenceSampler
from postodds.problem.arrays import Floats
from postodds.problem.families.conjugate import ConjugateProblem
from postodds.problem.runtime.compiled import compiled

FAULTS = {
    "transposed-cholesky": "Multiplies by the upper Cholesky factor: right means, wrong spread.",
    "rate-for-scale": "Passes the gamma's rate to a function that takes its scale.",
    "dof-off-by-p": "Gives sigma^2 given beta the n - p degrees of freedom of least squares.",
    "prior-term-dropped": "Forgets that a g-prior has sigma^2 in it, when drawing sigma^2.",
    "uniform-noise": "Draws beta's noise from a uniform of variance 1, not a normal.",
    "two-mode-noise": "Draws beta's noise from two narrow normals, with a variance of 1 in all.",
    "shared-magnitude": "Gives all of beta's normals one size, and each its own sign.",
    "sigma-of-another-chain": "Stores the sigma of another chain beside the coefficients.",
}

# A fault can make sigma^2 run away, and this keeps it finite.
_LARGEST_VARIANCE = math.exp(300)


class Fault(NamedTuple):
    """The switches for the mistakes in `FAULTS`. At most one is on."""

    transposed_cholesky: bool = False
    rate_for_scale: bool = False
    dof_off_by_p: bool = False
    prior_term_dropped: bool = False
    uniform_noise: bool = False
    two_mode_noise: bool = False
    shared_magnitude: bool = False


class _DataAndPrior(NamedTuple):
    """`x` and `y` have the cross-products of the `n` weighted rows, in at most p + 1 rows."""

    x: Floats
    y: Floats
    n: int
    prior_mean: Floats
    prior_precision: Floats
    is_g_prior: bool
    v: float
    s: float


class ConjugateTextbookGibbs:
    """Starts chains that make the mistake which `fault` switches on."""

    threaded = True

    def __init__(self, problem: ConjugateProblem, fault: Fault) -> None:
        triangle = np.linalg.qr(np.column_stack(equalised(problem.design)), "r")
        prior_root = prior_rows(problem)
        self._fault = fault
        self._model = _DataAndPrior(
            x=np.ascontiguousarray(triangle[:, :-1]),
            y=triangle[:, -1].copy(),
            n=problem.design.n,
            prior_mean=problem.mean,
            prior_precision=prior_root.T @ prior_root,
            is_g_prior=problem.g is not None,
            v=problem.v,
            s=problem.s,
        )

    def start(self, rng: np.random.Generator) -> "_Chain":
        variance = float(np.mean(self._model.y**2) * np.exp(rng.normal()))
        return _Chain(self._model, self._fault, rng, variance)


# The fault in `mixups` has no switch. It takes all (`...`) of a variable from another chain.
REFERENCE_SAMPLER = ReferenceSampler(
    "conjugate",
    ConjugateTextbookGibbs,
    Fault,
    FAULTS,
    mixups={"sigma-of-another-chain": {"sigma": ...}},
)


@dataclass
class _Chain:
    model: _DataAndPrior
    fault: Fault
    rng: np.random.Generator
    variance: float

    def advance(self, steps: int, warming: bool) -> Block:
        beta, variances = _run(self.rng, self.fault, self.model, self.variance, steps)
        self.variance = variances[-1]
        return {"beta": beta, "sigma": np.sqrt(variances)}


@compiled
def _run(
    rng: np.random.Generator, fault: Fault, model: _DataAndPrior, variance: float, steps: int
) -> tuple[Floats, Floats]:
    """Make the steps, and return their draws of beta and of sigma^2."""
    p = len(model.prior_mean)
    xx = model.x.T @ model.x
    xy = model.x.T @ model.y
    prior_pull = model.prior_precision @ model.prior_mean
    betas = np.empty((steps, p))
    variances = np.empty(steps)
    for i in range(steps):
        u = variance if model.is_g_prior else 1.0
        covariance = np.linalg.inv(xx / variance + model.prior_precision / u)
        cholesky = np.linalg.cholesky(covariance)
        noise = _standard_noise(rng, fault, p)
        noise = cholesky.T @ noise if fault.transposed_cholesky else cholesky @ noise
        beta = covariance @ (xy / variance + prior_pull / u) + noise

        residuals = model.y - model.x @ beta
        squares = model.v * model.s + residuals @ residuals
        dof = model.v + model.n
        if model.is_g_prior and not fault.prior_term_dropped:
            deviation = beta - model.prior_mean
            squares += deviation @ (model.prior_precision @ deviation)
            dof += p
        if fault.dof_off_by_p:
            dof = max(dof - p, 1.0)
        rate = float(squares) / 2
        scale = rate if fault.rate_for_scale else 1 / rate
        variance = min(1 / rng.gamma(dof / 2, scale), _LARGEST_VARIANCE)

        for j in range(p):
            betas[i, j] = beta[j]
        variances[i] = variance
    return betas, variances


@compiled
def _standard_noise(rng: np.random.Generator, fault: Fault, p: int) -> Floats:
    """Draw p uncorrelated numbers of mean 0 and variance 1, which are normal if all is well."""
    noise = rng.standard_normal(p)
    for j in range(p):
        if fault.uniform_noise:
            noise[j] = math.sqrt(3) * (2 * rng.random() - 1)
        elif fault.two_mode_noise:  # The variance is 0.84 + 0.4^2.
            noise[j] = math.copysign(math.sqrt(0.84), rng.random() - 0.5) + 0.4 * noise[j]
        elif fault.shared_magnitude:
            noise[j] = math.copysign(noise[0], noise[j])
    return noise
