"""The sign test's textbook sampler, and its faults."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from postodds.models.runtime.driver import Block
from postodds.models.runtime.reference_sampler import ReferenceSampler
from postodds.models.sign.geometry import dispersed_start, geometry_of
from postodds.models.sign.gibbs import positive_normal
from postodds.problem.arrays import Floats
from postodds.problem.families.sign import SignProblem
from postodds.problem.runtime.compiled import compiled

FAULTS = {
    "centred-covariates": "Centres the covariates, so the intercept becomes the mean of y.",
    "prior-odds-dropped": "Weighs the two sides by their evidence alone, as if pi_null were 1/2.",
    "sd-for-variance": "Uses tau, an sd, as the prior's variance.",
    "reflected-normal": "Takes the absolute value of a normal in place of a truncated normal.",
    "skewed-slopes": "Draws the slopes' noise from a centred exponential, not a normal.",
    "null-of-another-chain": "Stores the indicators of another chain beside the coefficients.",
    "intercept-of-another-chain": "Stores another chain's first coefficient, and its indicators.",
}
MIXUPS: dict[str, dict[str, Any]] = {
    "null-of-another-chain": {"null": ..., "zero": ...},
    "intercept-of-another-chain": {"beta": np.s_[:, 0], "null": ..., "zero": ...},
}


class Fault(NamedTuple):
    centred_covariates: bool = False
    prior_odds_dropped: bool = False
    sd_for_variance: bool = False
    reflected_normal: bool = False
    skewed_slopes: bool = False


class Gibbs:
    threaded = True

    def __init__(self, problem: SignProblem, fault: Fault) -> None:
        design = problem.design
        if fault.centred_covariates and design.has_intercept:
            centres = np.append(0, design.x[:, 1:].mean(axis=0))
            problem = replace(problem, design=replace(design, x=design.x - centres))
        self.problem, self.fault, self.geometry = problem, fault, geometry_of(problem)

    def start(self, rng: np.random.Generator) -> "_Chain":
        b = dispersed_start(self.geometry, self.problem.prior.tau, rng)
        return _Chain(self, rng.spawn(2), b)


REFERENCE_SAMPLER = ReferenceSampler(
    "sign", Gibbs, Fault, FAULTS, ("beta", "sigma"), ("null", "zero"), mixups=MIXUPS
)


@dataclass
class _Chain:
    sampler: Gibbs
    rngs: list[np.random.Generator]
    b: float

    def advance(self, steps: int, warming: bool) -> Block:
        problem, g = self.sampler.problem, self.sampler.geometry
        fit, prior = (g.estimate, g.reach**2, g.rss, g.dof), problem.prior
        b, sigma = _run(
            self.rngs[0], self.sampler.fault, fit, prior.tau, prior.weights, self.b, steps
        )
        self.b = b[-1]
        rng, shape = self.rngs[1], (steps, len(g.root))
        is_skewed = self.sampler.fault.skewed_slopes
        noise = rng.standard_exponential(shape) - 1 if is_skewed else rng.standard_normal(shape)
        slopes = g.slopes_at_zero - np.outer(b, g.slopes_per_b)
        slopes += sigma[:, None] * np.einsum("jk,ik->ij", np.triu(g.root), noise)
        return {
            "beta": np.insert(slopes, problem.index, problem.threshold + b, axis=1),
            "sigma": sigma,
            "null": (b <= 0).astype(np.int8),
        } | ({"zero": (b == 0).astype(np.int8)} if prior.pi_zero else {})


@compiled
def _run(
    rng: np.random.Generator,
    fault: Fault,
    fit: tuple[float, float, float, int],
    tau: float,
    weights: tuple[float, float, float],
    b: float,
    steps: int,
) -> Floats:
    (estimate, v, rss, dof), (negative, zero, positive) = fit, weights
    prior_variance = tau if fault.sd_for_variance else tau**2
    if fault.prior_odds_dropped and negative + zero:
        negative, zero, positive = negative / (negative + zero), zero / (negative + zero), 1.0
    out = np.empty((2, steps))
    for i in range(steps):
        variance = (rss + (b - estimate) ** 2 / v) / rng.chisquare(dof + 1)
        sd = (1 / (variance * v) + 1 / prior_variance) ** -0.5
        z = sd * estimate / (variance * v)
        occam = sd / math.sqrt(prior_variance)
        below = negative * occam * math.erfc(z / math.sqrt(2))
        above = positive * occam * math.erfc(-z / math.sqrt(2))
        at = zero * math.exp(-z * z / 2)
        u = rng.random() * (below + at + above)
        side = -1.0 if u < below else 0.0 if u < below + at else 1.0
        if fault.reflected_normal:
            b = side * sd * abs(z + rng.standard_normal())
        else:
            b = side * sd * positive_normal(rng, side * z)
        out[0, i], out[1, i] = b, math.sqrt(variance)
    return out
