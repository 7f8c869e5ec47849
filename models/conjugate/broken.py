"""The conjugate priors' textbook sampler, and its faults."""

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


class Fault(NamedTuple):
    transposed_cholesky: bool = False
    rate_for_scale: bool = False
    dof_off_by_p: bool = False
    prior_term_dropped: bool = False
    uniform_noise: bool = False
    two_mode_noise: bool = False
    shared_magnitude: bool = False


class Model(NamedTuple):
    """beta's prior has `mean` and `precision`, which is over sigma^2 where it `scales`."""

    x: Floats
    y: Floats
    n: int
    mean: Floats
    precision: Floats
    scales: bool
    v: float
    s: float


class Gibbs:
    threaded = True

    def __init__(self, problem: ConjugateProblem, fault: Fault) -> None:
        # A triangular factor has the rows' sums of squares, in at most p + 1 rows.
        rows, root = (
            np.linalg.qr(np.column_stack(equalised(problem.design)), "r"),
            prior_rows(problem),
        )
        self.fault = fault
        x, y = np.ascontiguousarray(rows[:, :-1]), rows[:, -1].copy()
        scales, n = problem.g is not None, problem.design.n
        self.model = Model(x, y, n, problem.mean, root.T @ root, scales, problem.v, problem.s)

    def start(self, rng: np.random.Generator) -> "_Chain":
        return _Chain(self, rng, float(np.mean(self.model.y**2) * np.exp(rng.normal())))


REFERENCE_SAMPLER = ReferenceSampler(
    "conjugate",
    Gibbs,
    Fault,
    FAULTS,
    ("beta", "sigma"),
    mixups={"sigma-of-another-chain": {"sigma": ...}},
)


@dataclass
class _Chain:
    sampler: Gibbs
    rng: np.random.Generator
    variance: float

    def advance(self, steps: int, warming: bool) -> Block:
        sampler = self.sampler
        beta, variance = _run(self.rng, sampler.fault, sampler.model, self.variance, steps)
        self.variance = variance[-1]
        return {"beta": beta, "sigma": np.sqrt(variance)}


@compiled
def _run(
    rng: np.random.Generator, fault: Fault, m: Model, variance: float, steps: int
) -> tuple[Floats, Floats]:
    p = len(m.mean)
    xx, xy, pull = m.x.T @ m.x, m.x.T @ m.y, m.precision @ m.mean
    betas, variances = np.empty((steps, p)), np.empty(steps)
    for i in range(steps):
        unit = variance if m.scales else 1.0
        covariance = np.linalg.inv(xx / variance + m.precision / unit)
        root, noise = np.linalg.cholesky(covariance), rng.standard_normal(p)
        for j in range(p):
            if fault.uniform_noise:
                noise[j] = math.sqrt(3) * (2 * rng.random() - 1)
            elif fault.two_mode_noise:
                noise[j] = math.copysign(math.sqrt(0.84), rng.random() - 0.5) + 0.4 * noise[j]
            elif fault.shared_magnitude:
                noise[j] = math.copysign(noise[0], noise[j])
        noise = root.T @ noise if fault.transposed_cholesky else root @ noise
        beta = covariance @ (xy / variance + pull / unit) + noise

        residual, gap = m.y - m.x @ beta, beta - m.mean
        dof, squares = m.v + m.n, m.v * m.s + residual @ residual
        if m.scales and not fault.prior_term_dropped:
            dof, squares = dof + p, squares + gap @ (m.precision @ gap)
        rate = float(squares) / 2
        if fault.dof_off_by_p:
            dof = max(dof - p, 1.0)
        variance = 1 / rng.gamma(dof / 2, rate if fault.rate_for_scale else 1 / rate)
        variance = min(variance, math.exp(300))
        for j in range(p):
            betas[i, j] = beta[j]
        variances[i] = variance
    return betas, variances
