"""One sweep over the effects, one at a time, with the residual updated in place.

The flat covariates are integrated out. The residual `r` ignores them, and `along` holds its
coordinates in their basis, so that a genotype is centred without ever becoming a float column.
"""

import math
from typing import NamedTuple

import numpy as np

from postodds.problem.arrays import Array, Floats, Ints
from postodds.problem.families.shrinkage_priors import Hyper
from postodds.problem.runtime.compiled import compiled, inlined, lean

# Sweeps between fresh computations of the residual, which gathers rounding.
_SWEEPS_A_REFRESH = 64
_REACH = 12.0
# Where few effects change and the residual strains the fastest cache, four columns share a pass.
_SPARSE, _LONG = 0.05, 4000
SIGMA2, SIGMA2_B, PI, SIZE, EXPLAINED = range(5)
VISITS, CHANCE, SUM, SQUARE, POSITIVE = range(5)


class Data(NamedTuple):
    """Column j is `scale[j] * x[j]`, with `fill[j]` in its gaps, less `basis.T @ loadings[j]`.

    `by_strength` sorts the columns by their correlation with y, and `rank` is its inverse.
    """

    x: Array
    scale: Floats
    fill: Floats
    starts: Ints
    gaps: Array
    basis: Floats
    loadings: Floats
    squares: Floats
    y: Floats
    rows: int
    group_starts: Ints
    members: Ints
    by_strength: Ints
    rank: Ints


class State(NamedTuple):
    """`chances` are the last sweep's conditional inclusion probabilities."""

    b: Floats
    chances: Floats
    r: Array
    along: Floats
    scalars: Floats
    sweeps: Ints


@lean
def dot(x: Array, r: Array) -> float:
    total = r.dtype.type(0)
    for i in range(len(r)):
        total += r.dtype.type(x[i]) * r[i]
    return total  # type: ignore[no-any-return]


@lean
def _four_dots(x: Array, j: int, r: Array) -> tuple[float, float, float, float]:
    first, second, third, fourth, real = x[j], x[j + 1], x[j + 2], x[j + 3], r.dtype.type
    a = b = c = d = real(0)
    for i in range(len(r)):
        a += real(first[i]) * r[i]
        b += real(second[i]) * r[i]
        c += real(third[i]) * r[i]
        d += real(fourth[i]) * r[i]
    return a, b, c, d


@lean
def subtract_and_dot(previous: Array, change: float, x: Array, r: Array) -> float:
    """One pass finishes the last column and starts the next. This is where the time goes."""
    total, step = r.dtype.type(0), r.dtype.type(change)
    for i in range(len(r)):
        value = r[i] - step * r.dtype.type(previous[i])
        r[i] = value
        total += r.dtype.type(x[i]) * value
    return total  # type: ignore[no-any-return]


@inlined
def _whole_product(d: Data, s: State, j: int, stored: float) -> float:
    """Column j times the residual, from that of its stored values."""
    for i in range(d.starts[j], d.starts[j + 1]):
        stored += d.fill[j] * s.r[d.gaps[i]]
    stored *= d.scale[j]
    for k in range(len(s.along)):
        stored -= d.loadings[j, k] * s.along[k]
    return float(stored)


@inlined
def _subtract_rest(d: Data, s: State, j: int, change: float) -> None:
    """What a change of effect j does through its gaps and the covariates."""
    for i in range(d.starts[j], d.starts[j + 1]):
        s.r[d.gaps[i]] -= change * d.scale[j] * d.fill[j]
    for k in range(len(s.along)):
        s.along[k] -= change * d.loadings[j, k]


@lean
def _visit_effects(rng: np.random.Generator, d: Data, s: State, textbook: bool) -> None:
    b, r = s.b, s.r
    variance, slab, pi = s.scalars[SIGMA2], s.scalars[SIGMA2_B], s.scalars[PI]
    penalty, against, last, pending = variance / slab, (1 - pi) / pi, 0, 0.0
    zero = r.dtype.type(0)
    looks_ahead, ahead, known = pi < _SPARSE and len(r) > _LONG, (zero, zero, zero, zero), 0
    for j in range(len(b)):
        if looks_ahead and not pending and known <= j <= len(b) - 4:
            ahead, known = _four_dots(d.x, j, r), j + 4
        if pending:  # The residual changes, so what was found ahead is stale.
            product, known = subtract_and_dot(d.x[last], pending, d.x[j], r), 0
        else:
            product = ahead[j + 4 - known] if j < known else dot(d.x[j], r)
        product = _whole_product(d, s, j, product) + d.squares[j] * b[j]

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

        change, last = new - b[j], j
        b[j], s.chances[j], pending = new, chance, change * d.scale[j]
        _subtract_rest(d, s, j, change)
    subtract_and_dot(d.x[last], pending, d.x[last], r)


@lean
def _swap(rng: np.random.Generator, d: Data, s: State, j: int, k: int) -> int:
    """Draw which of two columns holds the one effect that they have between them."""
    variance, penalty = s.scalars[SIGMA2], s.scalars[SIGMA2] / s.scalars[SIGMA2_B]
    _subtract_rest(d, s, j, -s.b[j])
    own = _whole_product(d, s, j, subtract_and_dot(d.x[j], -s.b[j] * d.scale[j], d.x[j], s.r))
    other, s.b[j] = _whole_product(d, s, k, dot(d.x[k], s.r)), 0.0
    stay, move = d.squares[j] + penalty, d.squares[k] + penalty
    loss = (own * own / stay - other * other / move) / (2 * variance)
    if rng.random() * (1 + math.sqrt(move / stay) * math.exp(min(loss, 700.0))) < 1:
        j, own, stay = k, other, move
    s.b[j] = own / stay + math.sqrt(variance / stay) * rng.standard_normal()
    _subtract_rest(d, s, j, s.b[j])
    subtract_and_dot(d.x[j], s.b[j] * d.scale[j], d.x[j], s.r)
    return j


@compiled
def _swap_some(rng: np.random.Generator, d: Data, s: State) -> None:
    """One effect at a time, a strong one seldom passes from a column to its near copy.

    Near copies lie close in the file or in `by_strength`, so partners are drawn from there.
    """
    held, m = np.flatnonzero(s.b), len(s.b)
    for _ in range(min(2 * len(held), 2 + m // 100)):
        i, in_file = int(rng.random() * len(held)), rng.random() < 0.5
        step = int(_REACH ** rng.random()) * (1 if rng.random() < 0.5 else -1)
        place = (held[i] if in_file else d.rank[held[i]]) + step
        if 0 <= place < m and not s.b[partner := place if in_file else d.by_strength[place]]:
            held[i] = _swap(rng, d, s, held[i], partner)


@compiled
def _settle(d: Data, s: State, afresh: bool) -> tuple[float, float]:
    """Take the covariates out of the residual. Gives its square, and that of the fit."""
    r = s.r.astype(np.float64)
    if afresh:
        r = d.y.copy()
        for j in np.flatnonzero(s.b):
            subtract_and_dot(d.x[j], s.b[j] * d.scale[j], d.x[j], r)
            for i in range(d.starts[j], d.starts[j + 1]):
                r[d.gaps[i]] -= s.b[j] * d.scale[j] * d.fill[j]
    for direction in d.basis:
        subtract_and_dot(direction, dot(direction, r), direction, r)
    rss = fitted = 0.0
    for i in range(len(r)):
        s.r[i], rss, fitted = r[i], rss + r[i] ** 2, fitted + (d.y[i] - r[i]) ** 2
    s.along[:] = 0
    return rss, fitted


@compiled
def draw_hyper(
    rng: np.random.Generator,
    h: Hyper,
    scalars: Floats,
    b: Floats,
    rss: float,
    fitted: float,
    rows: int,
) -> None:
    size, square = np.count_nonzero(b), dot(b, b)
    if h.a:
        scalars[PI] = min(max(rng.beta(h.a + size, h.b + len(b) - size), 1e-300), 1 - 1e-16)
    if h.v_b:
        scalars[SIGMA2_B] = (square + h.v_b * h.s_b) / rng.chisquare(h.v_b + size)
    if h.v:
        scalars[SIGMA2] = (rss + h.v * h.s) / rng.chisquare(h.v + rows)
    scalars[SIZE], scalars[EXPLAINED] = size, fitted / (fitted + rows * scalars[SIGMA2])


@lean
def _tally(d: Data, s: State, sums: Floats, group_sums: Floats) -> None:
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


@compiled
def sweeps(
    rng: np.random.Generator,
    d: Data,
    h: Hyper,
    s: State,
    textbook: bool,
    per_effect: Floats,
    sums: tuple[Floats, Floats],
    out: tuple[Floats, Floats, Floats],
) -> None:
    """Fill a row of each of `out` a sweep: the scalars, `per_effect @ b`, and b if it fits."""
    scalars, leaning, effects = out
    for i in range(len(scalars)):
        if s.sweeps[0] % _SWEEPS_A_REFRESH == 0:
            _settle(d, s, True)
        s.sweeps[0] += 1
        _visit_effects(rng, d, s, textbook)
        if h.pi < 1 and not textbook:
            _swap_some(rng, d, s)
        rss, fitted = _settle(d, s, False)
        draw_hyper(rng, h, s.scalars, s.b, rss, fitted, d.rows)
        _tally(d, s, sums[0], sums[1])
        for k in range(len(s.scalars)):
            scalars[i, k] = s.scalars[k]
        for k in range(len(per_effect)):
            leaning[i, k] = dot(per_effect[k], s.b)
        for j in range(effects.shape[1]):
            effects[i, j] = s.b[j]
