"""One sweep over the effects, one at a time, and then over the variances and pi."""

import math

import numpy as np

from postodds.models.shrinkage.joint_moves import move_jointly
from postodds.models.shrinkage.residual import (
    EXPLAINED,
    PI,
    SIGMA2,
    SIGMA2_B,
    SIZE,
    ShrinkageState,
    SweepData,
    dot,
    product_with,
    refresh,
    set_effect,
    settle,
)
from postodds.problem.arrays import Floats
from postodds.problem.families.shrinkage_priors import Hyper
from postodds.problem.runtime.compiled import lean

# Sweeps between fresh computations of the residual, which gathers rounding.
_SWEEPS_A_REFRESH = 64
_REACH = 12.0
VISITS, CHANCE, SUM, SQUARE, POSITIVE = range(5)


@lean
def _visit_effects(
    rng: np.random.Generator, d: SweepData, s: ShrinkageState, textbook: bool
) -> None:
    variance, slab, pi = s.scalars[SIGMA2], s.scalars[SIGMA2_B], s.scalars[PI]
    b, penalty, against = s.b, variance / slab, (1 - pi) / pi
    for j in range(len(b)):
        product = product_with(d, s, j) + d.squares[j] * b[j]
        precision, chance = d.squares[j] + penalty, 1.0
        if against and textbook:  # An effect that is out is drawn from its prior, as of now.
            effect = b[j] if b[j] else math.sqrt(slab) * rng.standard_normal()
            gain = effect * (product - 0.5 * effect * d.squares[j]) / variance
            chance = 1 / (1 + against * math.exp(min(-gain, 700.0)))
        elif against:
            gain = product * product / (2 * variance * precision)
            chance = 1 / (1 + against * math.sqrt(precision / penalty) * math.exp(-gain))
        new = 0.0
        if chance == 1 or rng.random() < chance:
            new = product / precision + math.sqrt(variance / precision) * rng.standard_normal()
        set_effect(d, s, j, new)
        s.chances[j] = chance


@lean
def _swap(rng: np.random.Generator, d: SweepData, s: ShrinkageState, j: int, k: int) -> int:
    """Draw which of two columns holds the one effect that they have between them."""
    variance, penalty = s.scalars[SIGMA2], s.scalars[SIGMA2] / s.scalars[SIGMA2_B]
    set_effect(d, s, j, 0.0)
    own, other = product_with(d, s, j), product_with(d, s, k)
    stay, move = d.squares[j] + penalty, d.squares[k] + penalty
    loss = (own * own / stay - other * other / move) / (2 * variance)
    if rng.random() * (1 + math.sqrt(move / stay) * math.exp(min(loss, 700.0))) < 1:
        j, own, stay = k, other, move
    set_effect(d, s, j, own / stay + math.sqrt(variance / stay) * rng.standard_normal())
    return j


@lean
def _swap_some(rng: np.random.Generator, d: SweepData, s: ShrinkageState) -> None:
    """One effect at a time, a strong one seldom passes from a column to its near copy.

    Near copies lie close in the file or in `by_strength`, so partners are drawn from there.
    """
    held, m, count = s.places, len(s.b), 0
    for j in range(m):
        held[count], count = j, count + (s.b[j] != 0)
    for _ in range(min(2 * count, 2 + m // 100)):
        i, in_file = int(rng.random() * count), rng.random() < 0.5
        step = int(_REACH ** rng.random()) * (1 if rng.random() < 0.5 else -1)
        place = (held[i] if in_file else d.rank[held[i]]) + step
        if 0 <= place < m and not s.b[partner := place if in_file else d.by_strength[place]]:
            held[i] = _swap(rng, d, s, held[i], partner)


@lean
def draw_hyper(
    rng: np.random.Generator,
    h: Hyper,
    scalars: Floats,
    b: Floats,
    rss: float,
    fitted: float,
    rows: int,
) -> None:
    size, square = 0, dot(b, b)
    for effect in b:
        size += effect != 0
    if h.a:
        scalars[PI] = min(max(rng.beta(h.a + size, h.b + len(b) - size), 1e-300), 1 - 1e-16)
    if h.v_b:
        scalars[SIGMA2_B] = (square + h.v_b * h.s_b) / rng.chisquare(h.v_b + size)
    if h.v:
        scalars[SIGMA2] = (rss + h.v * h.s) / rng.chisquare(h.v + rows)
    scalars[SIZE], scalars[EXPLAINED] = size, fitted / (fitted + rows * scalars[SIGMA2])


@lean
def _tally(d: SweepData, s: ShrinkageState, sums: Floats, group_sums: Floats) -> None:
    for j in range(len(s.b)):
        b = s.b[j]
        sums[VISITS, j] += b != 0
        sums[CHANCE, j] += s.chances[j]
        sums[SUM, j] += b
        sums[SQUARE, j] += b * b
        sums[POSITIVE, j] += b > 0
    for group in range(len(group_sums)):
        held = False
        for i in range(d.group_starts[group], d.group_starts[group + 1]):
            held |= s.b[d.members[i]] != 0
        group_sums[group] += held


@lean
def sweeps(
    rng: np.random.Generator,
    d: SweepData,
    h: Hyper,
    s: ShrinkageState,
    textbook: bool,
    tunes: bool | None,
    per_effect: Floats,
    sums: tuple[Floats, Floats],
    out: tuple[Floats, Floats, Floats],
) -> None:
    """Fill a row of each of `out` a sweep: the scalars, `per_effect @ b`, and b if it fits.

    `tunes` is None for an update that has neither swaps nor joint moves.
    """
    scalars, leaning, effects = out
    for i in range(len(scalars)):
        if s.sweeps[0] % _SWEEPS_A_REFRESH == 0:
            refresh(d, s)
        s.sweeps[0] += 1
        _visit_effects(rng, d, s, textbook)
        if tunes is not None:
            _swap_some(rng, d, s)
            settle(d, s)
            move_jointly(rng, d, h, s, tunes)
        rss, fitted = settle(d, s)
        draw_hyper(rng, h, s.scalars, s.b, rss, fitted, d.rows)
        _tally(d, s, sums[0], sums[1])
        for k in range(len(s.scalars)):
            scalars[i, k] = s.scalars[k]
        for k in range(len(per_effect)):
            leaning[i, k] = dot(per_effect[k], s.b)
        for j in range(effects.shape[1]):
            effects[i, j] = s.b[j]
