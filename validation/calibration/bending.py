"""Random faults, which the verdict was not written for: right draws, bent by a measured amount.

Each bend grows until it moves a margin's or a pair's CDF by 0.05, so most are barely that large.
Most keep every mean and sd, and a rotation or a copula mostly keeps the whole of every margin.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from postodds.problem.arrays import Floats
from postodds.validation.calibration.fault_sizes import PROBABILITY_MOVE, cdf_move, columns_of
from postodds.validation.calibration.runs import draws_of, judged
from postodds.validation.draws.draws import Draws
from postodds.validation.families.family import Family, Rng
from postodds.validation.families.posed import PosedProblem
from postodds.validation.families.simulation import any_of, log_uniform

# Gives the two columns as bent with a strength of up to 1.
type Bend = Callable[[float], tuple[Floats, Floats]]

# From about the shortest run that can get "agree", which is the hardest case, to the default.
_DRAWS = (2500, 10_000)
_STRENGTHS = np.geomspace(0.03, 1, 16)


def _monotone(rng: Rng, x: Floats, y: Floats) -> Bend:
    """A random increasing map of the normal scores, with up to twelve changes of slope."""
    knots = np.array([-10, *np.sort(rng.normal(size=rng.integers(1, 13))), 10])
    slopes, scores, keeps = 3 * rng.normal(size=len(knots) - 1), _scores(x), rng.random() < 0.8

    def bend(strength: float) -> tuple[Floats, Floats]:
        mapped = np.append(0, np.cumsum(np.diff(knots) * np.exp(strength * slopes)))
        moved = _standardised(np.interp(scores, knots, mapped))
        bent = np.interp(moved, np.sort(scores), np.sort(x))
        return _with_moments_of(x, bent) if keeps else bent, y

    return bend


def _mixture(rng: Rng, x: Floats, y: Floats) -> Bend:
    """Some draws come from a bump of any width, anywhere."""
    centre, width = np.quantile(x, rng.random()), x.std() * log_uniform(rng, 0.01, 2)
    bump, chance = centre + width * rng.normal(size=len(x)), rng.random(len(x))
    keeps = rng.random() < 0.8

    def bend(strength: float) -> tuple[Floats, Floats]:
        bent = np.where(chance < strength, bump, x)
        return _with_moments_of(x, bent) if keeps else bent, y

    return bend


def _rotation(rng: Rng, x: Floats, y: Floats) -> Bend:
    """One of the pair turns towards or away from the other, or both turn together."""
    a, b, sign, both = _standardised(x), _standardised(y), any_of(rng, -1, 1), rng.random() < 0.5
    restored = any_of(rng, _with_margin_of, _with_margin_of, _with_moments_of)

    def bend(strength: float) -> tuple[Floats, Floats]:
        cos, sin = np.cos(1.2 * strength), sign * np.sin(1.2 * strength)
        return restored(x, cos * a + sin * b), restored(y, cos * b - sin * a) if both else y

    return bend


def _copula(rng: Rng, x: Floats, y: Floats) -> Bend:
    """Some draws are paired anew, along a wave that may leave the correlation as it was."""
    a, b, chance = _scores(x), _scores(y), rng.random(len(x))
    correlation = float(np.mean(a * b)) * any_of(rng, 0, 1, 1)
    wave = np.cos(np.pi * rng.integers(1, 5) * ndtr(b) + any_of(rng, 0, np.pi))
    wave = _scores(wave + log_uniform(rng, 0.02, 0.5) * rng.normal(size=len(x)))
    order = correlation * b + np.sqrt(max(1 - correlation**2, 0)) * wave

    def bend(strength: float) -> tuple[Floats, Floats]:
        some, bent = chance < strength, x.copy()
        bent[some] = _with_margin_of(x[some], order[some])
        return bent, y

    return bend


BENDS = {"monotone": _monotone, "rotation": _rotation, "copula": _copula, "mixture": _mixture}


def bent_run(families: Sequence[Family[Any, Any]], kind: str, rng: Rng) -> dict[str, Any]:
    """The indicators are left out of the draws, so that no identity gives the fault away."""
    while True:
        family = any_of(rng, *families)
        posed = PosedProblem(family, family.cases.random_problem(rng, False))
        draws = draws_of(posed.engines(), rng, n_draws=round(log_uniform(rng, *_DRAWS)))
        names = [name for name in family.reference_sampler.continuous if name in draws.variables]
        for _ in range(10):
            if found := bent_columns(columns_of(draws, names), kind, rng):
                bent = _with_columns(draws, names, found[0], family.reference_sampler.indicators)
                return judged(posed, bent) | {"size": found[1] / PROBABILITY_MOVE}


def bent_columns(columns: Floats, kind: str, rng: Rng) -> tuple[Floats, float] | None:
    """With a random pair bent, and the move of their CDF. None if this bend can't move it enough.

    Draws on a spike stay there, and a variable that was positive stays so.
    """
    pair = rng.choice(columns.shape[1], 2, replace=False)
    straight = columns[:, pair]
    off_spike = (straight != 0).all(axis=1)
    if off_spike.mean() < 0.1 or not np.ptp(straight[off_spike], axis=0).all():
        return None
    bend, bent = BENDS[kind](rng, *straight[off_spike].T), straight.copy()
    for strength in _STRENGTHS:
        bent[off_spike] = np.column_stack(bend(strength))
        bent = np.where((straight > 0).all(axis=0), np.abs(bent), bent)
        if (move := cdf_move(bent, straight)) >= PROBABILITY_MOVE:
            columns = columns.copy()
            columns[:, pair] = bent
            return columns, move
    return None


def _with_columns(
    draws: Draws, names: Sequence[str], columns: Floats, dropped: Sequence[str]
) -> Draws:
    kept = [name for name in draws.parameters if name not in dropped]
    variables, start = {name: draws.variables[name] for name in kept}, 0
    for name in names:
        old = variables[name]
        width = old.size // len(columns)
        variables[name] = old.copy(data=columns[:, start : start + width].reshape(old.shape))
        start += width
    return replace(draws, variables=variables, statistics=frozenset())


def _scores(values: Floats) -> Floats:
    return np.asarray(ndtri((_ranks(values) + 0.5) / len(values)))


def _ranks(values: Floats) -> Any:
    ranks = np.empty(len(values), int)
    ranks[np.argsort(values)] = np.arange(len(values))
    return ranks


def _standardised(values: Floats) -> Floats:
    return np.asarray((values - values.mean()) / values.std())


def _with_moments_of(original: Floats, values: Floats) -> Floats:
    return np.asarray(original.mean() + original.std() * _standardised(values))


def _with_margin_of(original: Floats, values: Floats) -> Floats:
    return np.asarray(np.sort(original)[_ranks(values)])
