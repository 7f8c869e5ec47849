"""One sweep of the collapsed Gibbs sampler: each indicator, swaps, g, then sigma and beta."""

import math
from typing import NamedTuple

import numpy as np

from postodds.models.selection.subset_factor import (
    Factor,
    add_column,
    remove_column,
    restart,
    rss_with,
    rss_without,
)
from postodds.problem.arrays import Array, Floats, Ints
from postodds.problem.families.selection import DEPENDENT, HOFF, HYPER_G, LEAST_RSS, ZELLNER_SIOW
from postodds.problem.runtime.compiled import compiled, inlined, lean

# A `kind` whose likelihood is flat, so that the chain draws from the model prior.
NO_DATA = -1
_SWEEPS_A_RESTART = 256


class Model(NamedTuple):
    """Term t has the columns `starts[t]` up to `ends[t]`. `links` are (parent, child) pairs."""

    triangle: Floats
    kind: int
    n: float
    rows: int
    always: Ints
    starts: Ints
    ends: Ints
    links: Ints
    log_odds: Floats
    log_size_weight: Floats


class State(NamedTuple):
    """`counts` are of columns, free terms and sweeps made; `g` is g and log(1 + g)."""

    factor: Factor
    included: Array
    counts: Ints
    g: Floats
    visits: Ints
    weights: Floats


@inlined
def _squares(kind: int, rows: int, k: int, rss: float, g: float) -> tuple[float, float]:
    """The posterior sum of squares, and the part of it that is Hoff's prior on sigma^2."""
    rss = max(rss, LEAST_RSS)
    own = rss / (rows - k) if kind == HOFF else 0.0
    return own + (1 + g * rss) / (1 + g), own


@inlined
def _log_likelihood(kind: int, rows: int, k: int, rss: float, g: float, log1p_g: float) -> float:
    if kind == NO_DATA:
        return 0.0
    squares, own = _squares(kind, rows, k, rss, g)
    value = -k * log1p_g - rows * math.log(squares)
    return 0.5 * (value + math.log(own / squares) if kind == HOFF else value)


@inlined
def _weight(m: Model, s: State, k: int, rss: float) -> float:
    return _log_likelihood(m.kind, m.rows, k, rss, s.g[0], s.g[1])


@inlined
def _is_free(m: Model, s: State, t: int) -> bool:
    """Whether term t can change state and leave no interaction without its main effects."""
    free = True
    for i in range(len(m.links)):
        parent, child = m.links[i, 0], m.links[i, 1]
        if (child == t and not s.included[parent]) or (parent == t and s.included[child]):
            free = False
    return free


@lean
def flip(m: Model, s: State, t: int) -> bool:
    """Add or remove a term. One that would leave deficient rank stays out, and gives False."""
    k, leaving = s.counts[0], s.included[t]
    for j in range(m.starts[t], m.ends[t]):
        if leaving:
            remove_column(s.factor, k, j)
        elif k + 1 < m.rows and s.factor.squares[j] >= DEPENDENT:
            add_column(s.factor, k, j)
        else:
            for back in range(j - m.starts[t]):
                remove_column(s.factor, k - back, j - 1 - back)
            return False
        k += -1 if leaving else 1
    s.counts[0], s.counts[1], s.included[t] = k, s.counts[1] + (-1 if leaving else 1), not leaving
    return True


@lean
def _group_weight(m: Model, s: State, t: int) -> float:
    """A term of several columns is flipped, weighed and flipped back."""
    if not flip(m, s, t):
        return -math.inf
    weight = _weight(m, s, s.counts[0], s.factor.squares[-1])
    flip(m, s, t)
    return weight


@inlined
def _flipped_weight(m: Model, s: State, t: int) -> float:
    """The log likelihood if term t changed state; minus infinity where it can't."""
    k, j = s.counts[0], m.starts[t]
    full = s.counts[1] + 1 >= len(m.log_size_weight)
    weight = -math.inf
    if _is_free(m, s, t) and (s.included[t] or not full):
        if m.ends[t] > j + 1:
            weight = _group_weight(m, s, t)
        elif s.included[t]:
            weight = _weight(m, s, k - 1, rss_without(s.factor, k, j))
        elif k + 1 < m.rows and s.factor.squares[j] >= DEPENDENT:
            weight = _weight(m, s, k + 1, rss_with(s.factor, k, j))
    return weight


@lean
def _visit_terms(rng: np.random.Generator, m: Model, s: State) -> None:
    """In random order, each indicator from its conditional odds."""
    current, visits = _weight(m, s, s.counts[0], s.factor.squares[-1]), s.visits
    for i in range(len(visits)):
        other = i + int(rng.random() * (len(visits) - i))
        t = visits[other]
        visits[other], visits[i] = visits[i], t
        flipped = _flipped_weight(m, s, t)
        if flipped > -math.inf:
            size, change = s.counts[1], -1 if s.included[t] else 1
            prior = (
                change * m.log_odds[t] + m.log_size_weight[size + change] - m.log_size_weight[size]
            )
            if rng.random() * (1 + math.exp(current - flipped - prior)) < 1 and flip(m, s, t):
                current = flipped


@lean
def _swap(rng: np.random.Generator, m: Model, s: State) -> None:
    """Take out a random term, and draw its replacement, maybe itself, from all that are out.

    Of two correlated columns, single flips must pass through a poor model with both or neither.
    """
    leaving, skip = -1, int(rng.random() * s.counts[1])
    while skip >= 0:
        leaving += 1
        skip -= s.included[leaving]
    if not _is_free(m, s, leaving):
        return
    flip(m, s, leaving)
    weights, top = s.weights, -math.inf
    for t in range(len(weights)):
        weights[t] = -math.inf if s.included[t] else _flipped_weight(m, s, t) + m.log_odds[t]
        top = max(top, weights[t])
    total, chosen = 0.0, leaving
    for t in range(len(weights)):
        total += math.exp(weights[t] - top) if weights[t] > top - 40 else 0.0
        weights[t] = total
    point = rng.random() * total
    for t in range(len(weights)):
        if point < weights[t]:
            chosen = t
            break
    flip(m, s, chosen)


@inlined
def _log_posterior(m: Model, s: State) -> float:
    prior = m.log_size_weight[s.counts[1]]
    for t in range(len(s.included)):
        prior += m.log_odds[t] * s.included[t]
    return float(prior + _weight(m, s, s.counts[0], s.factor.squares[-1]))


@compiled
def _move_family(rng: np.random.Generator, m: Model, s: State) -> None:
    """Propose an interaction in with all that it needs, or out with a random half of that.

    An interaction whose main effects are nil can't be reached one flip at a time.
    """
    child = m.links[int(rng.random() * len(m.links)), 1]
    needs, leaving = (
        [m.links[i, 0] for i in range(len(m.links)) if m.links[i, 1] == child],
        s.included[child],
    )
    if leaving:
        path = [child] + [t for t in needs[::-1] if rng.random() < 0.5]
    else:
        path = [t for t in needs if not s.included[t]] + [child]
    if not leaving and s.counts[1] + len(path) >= len(m.log_size_weight):
        return
    odds, made = (1 if leaving else -1) * len(needs) * math.log(2) - _log_posterior(m, s), 0
    while made < len(path) and _is_free(m, s, path[made]) and flip(m, s, path[made]):
        made += 1
    if made < len(path) or odds + _log_posterior(m, s) < -rng.standard_exponential():
        for t in path[:made][::-1]:
            flip(m, s, t)


@lean
def _log_g_density(m: Model, k: int, rss: float, u: float) -> float:
    g = math.exp(u)
    prior = u - 1.5 * math.log1p(g) if m.kind == HYPER_G else -0.5 * (u + m.n / g)
    return prior + _log_likelihood(m.kind, m.rows, k, rss, g, math.log1p(g))


@lean
def _update_g(rng: np.random.Generator, m: Model, s: State) -> None:
    """Slice sampling of log g (Neal, 2003), with beta and sigma still integrated out."""
    k, rss, now = s.counts[0], s.factor.squares[-1], math.log(s.g[0])
    level = _log_g_density(m, k, rss, now) - rng.standard_exponential()
    low = now - 3 * rng.random()
    high = low + 3
    while _log_g_density(m, k, rss, low) > level:
        low -= 3
    while _log_g_density(m, k, rss, high) > level:
        high += 3
    while True:
        u = low + (high - low) * rng.random()
        if _log_g_density(m, k, rss, u) >= level:
            s.g[0], s.g[1] = math.exp(u), math.log1p(math.exp(u))
            return
        low, high = (u, high) if u < now else (low, u)


@lean
def _draw_parameters(rng: np.random.Generator, m: Model, s: State, beta: Floats) -> float:
    """sigma given the model and g, then beta given those, by back-substitution."""
    t, order, k, g = s.factor.t, s.factor.order, s.counts[0], s.g[0]
    squares = _squares(m.kind, m.rows, k, s.factor.squares[-1], g)[0]
    sigma, shrink = math.sqrt(squares / rng.chisquare(m.rows + (m.kind == HOFF))), g / (1 + g)
    for i in range(k - 1, -1, -1):
        total = shrink * t[i, -1] + math.sqrt(shrink) * sigma * rng.standard_normal()
        for later in range(i + 1, k):
            total -= t[i, order[later]] * beta[order[later]]
        beta[order[i]] = total / t[i, order[i]]
    return sigma


@compiled
def rebuild(m: Model, s: State) -> None:
    """Factor the kept columns afresh, then each included term that the priors allow."""
    restart(s.factor, m.triangle)
    for k in range(len(m.always)):
        add_column(s.factor, k, m.always[k])
    wanted = s.included.copy()
    s.included[:], s.counts[0], s.counts[1] = 0, len(m.always), 0
    for t in range(len(wanted)):
        if wanted[t] and _is_free(m, s, t):
            flip(m, s, t)


@compiled
def sweeps(
    rng: np.random.Generator, m: Model, s: State, steps: int, spare: int
) -> tuple[Array, Floats, Floats]:
    """Indicators, scaled coefficients, and rows of sigma, g and `spare` standard normals."""
    included = np.empty((steps, len(s.included)), np.int8)
    beta, scalars = np.zeros((steps, m.triangle.shape[1] - 1)), np.empty((2 + spare, steps))
    for i in range(steps):
        if s.counts[2] % _SWEEPS_A_RESTART == 0:
            rebuild(m, s)
        s.counts[2] += 1
        _visit_terms(rng, m, s)
        if s.counts[1]:
            _swap(rng, m, s)
        for _ in range((len(m.links) + 15) // 16):
            _move_family(rng, m, s)
        if m.kind in (HYPER_G, ZELLNER_SIOW):
            _update_g(rng, m, s)
        for t in range(len(s.included)):
            included[i, t] = s.included[t]
        scalars[0, i] = _draw_parameters(rng, m, s, beta[i])
        scalars[1, i] = s.g[0]
        for k in range(spare):
            scalars[2 + k, i] = rng.standard_normal()
    return included, beta, scalars
