"""A plain spike-and-slab sampler, and its faults. With pi = 1 it is ridge's."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from postodds.models.runtime.driver import Block
from postodds.models.runtime.reference_sampler import ReferenceSampler
from postodds.models.shrinkage.adjusted import AdjustedData
from postodds.models.shrinkage.engines import NARROW
from postodds.models.shrinkage.gibbs import dispersed_start, drawn_in_full
from postodds.models.shrinkage.residual import EXPLAINED, PI, SIGMA2, SIGMA2_B, SIZE, dot
from postodds.models.shrinkage.snapshots import Snapshots
from postodds.problem.arrays import Floats
from postodds.problem.families.shrinkage import ShrinkageProblem
from postodds.problem.families.shrinkage_priors import Hyper
from postodds.problem.runtime.compiled import compiled
from postodds.problem.runtime.memory import require_memory

FAULTS = {
    "occam-factor-dropped": "Leaves the slab's width out of the inclusion odds.",
    "stale-residual": "Updates the residual once a sweep, not after each effect.",
    "effect-not-redrawn": "Tries an excluded effect at its old value, not at a prior draw.",
    "variance-for-sd": "Passes an effect's variance to a function that takes its sd.",
    "excluded-effects-counted": "Counts the excluded effects in sigma_b^2's degrees of freedom.",
    "uniform-effects": "Draws an effect's noise from a uniform of variance 1, not a normal.",
}
_EDGE = math.sqrt(3)


class Fault(NamedTuple):
    occam_factor_dropped: bool = False
    stale_residual: bool = False
    effect_not_redrawn: bool = False
    variance_for_sd: bool = False
    excluded_effects_counted: bool = False
    uniform_effects: bool = False


class Gibbs:
    threaded = True

    def __init__(self, problem: ShrinkageProblem, fault: Fault) -> None:
        cells = len(problem.shrunk) * problem.design.n
        require_memory(32 * cells, "The broken sampler", "Give it fewer columns.")
        self.adjusted = AdjustedData(problem)
        rows = self.adjusted.triangle().T
        self.problem, self.fault = problem, fault
        self.data = (np.ascontiguousarray(rows[:-1]), rows[-1].copy(), self.adjusted.rows)

    def start(self, rng: np.random.Generator) -> "_Chain | _WideChain":
        scalars, b = dispersed_start(self.adjusted, rng)
        chain = _Chain(self, rng.spawn(2), (scalars, b, b.copy()))
        return chain if len(b) <= NARROW else _WideChain(chain)


REFERENCE_SAMPLER = ReferenceSampler(
    "spike-slab",
    Gibbs,
    Fault,
    FAULTS,
    ("beta", "sigma", "pi"),
    ("included",),
    thin=5,
    runs_wide=True,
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


class _WideChain:
    """Keeps what the real sampler keeps of a wide run: running means, and some whole draws."""

    def __init__(self, chain: _Chain) -> None:
        self._chain, self._problem = chain, chain.sampler.problem
        self._snapshots = Snapshots(len(self._problem.shrunk))
        self._sums, self._count = np.zeros((4, len(self._problem.shrunk))), 0

    def advance(self, steps: int, warming: bool) -> Block:
        if warming:
            return self._run(warming, steps)
        return self._snapshots.advance(steps, partial(self._run, warming), lambda _: self._last)

    def summary(self) -> Block:
        names = ("pip", "p_positive", "mean", "mean_square")
        return dict(zip(names, self._sums / self._count, strict=True)) | self._snapshots.summary()

    def _run(self, warming: bool, steps: int) -> Block:
        block = self._chain.advance(steps, warming)
        block.pop("included", None)
        self._last, b = block["beta"][-1], block["beta"][:, self._problem.shrunk]
        if not warming:
            with np.errstate(all="ignore"):
                self._sums += [each.sum(axis=0) for each in (b != 0, b > 0, b, b**2)]
            self._count += steps
        return block | {"beta": block["beta"][:, self._problem.flat]}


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
    squares = np.array([dot(column, column) for column in x])
    _find_residual(r, x, y, b)
    for i in range(steps):
        for j in range(m):
            square = squares[j]
            product, precision = dot(x[j], r) + square * b[j], square + variance / slab
            gain = product**2 / (2 * variance * precision)
            if not fault.occam_factor_dropped:
                gain -= math.log(precision * slab / variance) / 2
            if fault.effect_not_redrawn:  # The textbook update, given the effect's value.
                gain = last[j] * (product - last[j] * square / 2) / variance
            new, sd = 0.0, math.sqrt(variance / precision)
            if pi == 1 or rng.random() < 1 / (1 + (1 - pi) / pi * math.exp(-gain)):
                spread = sd**2 if fault.variance_for_sd else sd
                noise = (
                    rng.uniform(-_EDGE, _EDGE) if fault.uniform_effects else rng.standard_normal()
                )
                new = last[j] = product / precision + spread * noise
            if new != b[j] and not fault.stale_residual:
                change = new - b[j]
                for k in range(len(r)):
                    r[k] -= change * x[j, k]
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
    r.fill(0)
    for j in np.flatnonzero(b):
        for k in range(len(y)):
            r[k] += x[j, k] * b[j]
    squares = dot(r, r)
    for k in range(len(y)):
        r[k] = y[k] - r[k]
    return squares
