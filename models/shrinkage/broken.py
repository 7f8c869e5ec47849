"""A plain spike-and-slab sampler, and its faults. With pi = 1 it is ridge's."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from postodds.models.runtime.driver import Block
from postodds.models.runtime.textbook import Textbook
from postodds.models.shrinkage.adjusted import Adjusted
from postodds.models.shrinkage.engines import NARROW
from postodds.models.shrinkage.gibbs import dispersed_start, drawn_in_full
from postodds.models.shrinkage.kernel import EXPLAINED, PI, SIGMA2, SIGMA2_B, SIZE, dot
from postodds.problem.arrays import Floats
from postodds.problem.errors import InputError
from postodds.problem.families.shrinkage import ShrinkageProblem
from postodds.problem.families.shrinkage_priors import Hyper
from postodds.problem.runtime.compiled import compiled

FAULTS = {
    "occam-factor-dropped": "Leaves the slab's width out of the inclusion odds.",
    "stale-residual": "Updates the residual once a sweep, not after each effect.",
    "effect-not-redrawn": "Tries an excluded effect at its old value, not at a prior draw.",
    "variance-for-sd": "Passes an effect's variance to a function that takes its sd.",
    "excluded-effects-counted": "Counts the excluded effects in sigma_b^2's degrees of freedom.",
}


class Fault(NamedTuple):
    occam_factor_dropped: bool = False
    stale_residual: bool = False
    effect_not_redrawn: bool = False
    variance_for_sd: bool = False
    excluded_effects_counted: bool = False


class Gibbs:
    threaded = True

    def __init__(self, problem: ShrinkageProblem, fault: Fault) -> None:
        if len(problem.shrunk) > NARROW:
            raise InputError(f"The broken samplers take at most {NARROW} shrunken columns.")
        self.adjusted = Adjusted(problem)
        rows = self.adjusted.triangle().T
        self.problem, self.fault = problem, fault
        self.data = (np.ascontiguousarray(rows[:-1]), rows[-1].copy(), self.adjusted.rows)

    def start(self, rng: np.random.Generator) -> "_Chain":
        scalars, b = dispersed_start(self.adjusted, rng)
        return _Chain(self, rng.spawn(2), (scalars, b, b.copy()))


TEXTBOOK = Textbook(
    "spike-slab", Gibbs, Fault, FAULTS, ("beta", "sigma", "pi"), ("included",), thin=5
)


@dataclass
class _Chain:
    sampler: Gibbs
    rngs: list[np.random.Generator]
    state: tuple[Floats, Floats, Floats]

    def advance(self, steps: int, warming: bool) -> Block:
        s, problem = self.sampler, self.sampler.problem
        scalars, b = _run(self.rngs[0], s.fault, s.data, problem.hyper, self.state, steps)
        with np.errstate(all="ignore"):  # Some faults run away on some data.
            block = drawn_in_full(s.adjusted, self.rngs[1], scalars, b)
        return block | ({} if problem.hyper.is_ridge else {"included": (b != 0).astype(np.int8)})


@compiled
def _run(
    rng: np.random.Generator,
    fault: Fault,
    data: tuple[Floats, Floats, int],
    h: Hyper,
    state: tuple[Floats, Floats, Floats],
    steps: int,
) -> tuple[Floats, Floats]:
    """`last` is each effect's value when it was last in."""
    (x, y, rows), (scalars, b, last) = data, state
    variance, slab, pi, m = scalars[SIGMA2], scalars[SIGMA2_B], scalars[PI], len(b)
    out, effects, r = np.empty((steps, len(scalars))), np.empty((steps, m)), np.empty(len(y))
    _find_residual(r, x, y, b)
    for i in range(steps):
        for j in range(m):
            square = dot(x[j], x[j])
            product, precision = dot(x[j], r) + square * b[j], square + variance / slab
            gain = product**2 / (2 * variance * precision)
            if not fault.occam_factor_dropped:
                gain -= math.log(precision * slab / variance) / 2
            if fault.effect_not_redrawn:  # The textbook update, given the effect's value.
                gain = last[j] * (product - last[j] * square / 2) / variance
            new, sd = 0.0, math.sqrt(variance / precision)
            if pi == 1 or rng.random() < 1 / (1 + (1 - pi) / pi * math.exp(-gain)):
                spread = sd**2 if fault.variance_for_sd else sd
                new = last[j] = product / precision + spread * rng.standard_normal()
            if not fault.stale_residual:
                for k in range(len(r)):
                    r[k] -= (new - b[j]) * x[j, k]
            b[j] = effects[i, j] = new

        size, fitted = np.count_nonzero(b), _find_residual(r, x, y, b)
        if h.a:
            pi = rng.beta(h.a + size, h.b + m - size)
        if h.v_b:
            counted = m if fault.excluded_effects_counted else size
            slab = (dot(b, b) + h.v_b * h.s_b) / rng.chisquare(h.v_b + counted)
        if h.v:
            variance = (dot(r, r) + h.v * h.s) / rng.chisquare(h.v + rows)
        scalars[SIGMA2], scalars[SIGMA2_B], scalars[PI], scalars[SIZE] = variance, slab, pi, size
        scalars[EXPLAINED] = fitted / (fitted + rows * variance)
        for k in range(len(scalars)):
            out[i, k] = scalars[k]
    return out, effects


@compiled
def _find_residual(r: Floats, x: Floats, y: Floats, b: Floats) -> float:
    """Fill `r`, and give the fit's sum of squares."""
    squares = 0.0
    for k in range(len(y)):
        fit = 0.0
        for j in range(len(b)):
            fit += x[j, k] * b[j]
        r[k], squares = y[k] - fit, squares + fit**2
    return squares
