"""Metropolis moves in which pi and sigma_b change, and all the effects follow.

Given the indicators, pi moves by about 1 / sqrt(m) a sweep, which is too slow for many columns.
So write an effect as its sign and u = 2 pi Phi(-|b| / sigma_b), with u uniform above pi for one
that is out. A priori u is uniform whatever pi and sigma_b are. With every u held, a new pi lets
the smallest effects in or out, and only the likelihood and the prior of pi and sigma_b change.
"""

import math

import numpy as np

from postodds.models.shrinkage.residual import (
    PI,
    SIGMA2,
    SIGMA2_B,
    SIZE,
    ShrinkageState,
    SweepData,
    copy,
    dot,
    subtract_column,
    without_covariates,
)
from postodds.problem.arrays import Floats
from postodds.problem.families.shrinkage_priors import Hyper
from postodds.problem.runtime.compiled import inlined, lean, ordered

# The tuning: the sds of the steps in log pi and in log sigma_b, and the moves in a sweep.
PI_STEP, SCALE_STEP, MOVES = range(3)
_ACCEPTANCE, _STEPS = 0.35, (1e-4, 3.0)
# A move costs about as much for each effect that is in as a sweep does for so many columns.
_COST, _MOST_MOVES = 12.0, 6.0
_ROOT_HALF, _LOG_DENSITY = math.sqrt(0.5), 0.5 * math.log(2 / math.pi)


def first_tuning() -> Floats:
    return np.array([0.3, 0.1, 1.0])


@lean
def move_jointly(
    rng: np.random.Generator, d: SweepData, h: Hyper, s: ShrinkageState, tunes: bool
) -> None:
    """The residual must have been settled. Only a warm-up may tune."""
    rate = tunes / math.sqrt(s.sweeps[0] + 10.0)
    for _ in range(round(s.tuning[MOVES])):
        if h.a:
            _tune(s.tuning, PI_STEP, _move_pi(rng, d, h, s), rate)
        if h.v_b:
            _tune(s.tuning, SCALE_STEP, _rescale(rng, d, h, s), rate)
    affordable = min(max(len(s.b) / (_COST * (s.scalars[SIZE] + 10)), 1.0), _MOST_MOVES)
    s.tuning[MOVES] += rate * (affordable - s.tuning[MOVES])


@inlined
def _tune(tuning: Floats, which: int, accepted: bool, rate: float) -> None:
    step = tuning[which] * math.exp(rate * (accepted - _ACCEPTANCE))
    tuning[which] = min(max(step, _STEPS[0]), _STEPS[1])


@lean
def _move_pi(rng: np.random.Generator, d: SweepData, h: Hyper, s: ShrinkageState) -> bool:
    """A learned sigma_b^2 moves against pi, which keeps the variance that the effects explain.

    A step in log pi disturbs the fit alike at any pi, so one size serves wherever the chain goes.
    """
    pi, slab = s.scalars[PI], s.scalars[SIGMA2_B]
    new = pi * math.exp(s.tuning[PI_STEP] * rng.standard_normal())
    if not 1e-300 < new < 1 - 1e-15:
        return False
    new_slab = slab * pi / new if h.v_b else slab
    count = _follow(rng, s, pi, new, math.sqrt(slab), math.sqrt(new_slab))
    copy(s.r, s.trial_r)
    for i in range(count):
        subtract_column(d, s.places[i], s.trial_b[i] - s.b[s.places[i]], s.trial_r)
    copy(s.r, s.settled)
    before = dot(s.settled, s.settled)
    copy(s.trial_r, s.settled)
    gain = (before - without_covariates(d, s.settled)) / (2 * s.scalars[SIGMA2])
    gain += h.a * math.log(new / pi) + (h.b - 1) * math.log((1 - new) / (1 - pi))
    if not gain + _slab_prior_gain(h, slab, new_slab) > -rng.standard_exponential():
        return False
    for i in range(count):
        s.b[s.places[i]] = s.trial_b[i]
    copy(s.settled, s.r)
    s.scalars[PI], s.scalars[SIGMA2_B] = new, new_slab
    return True


@lean
def _follow(
    rng: np.random.Generator, s: ShrinkageState, pi: float, new: float, sd: float, new_sd: float
) -> int:
    """List the effects that would change, and their new values. Gives their number."""
    count, shift = 0, math.log(pi / new)
    for j in range(len(s.b)):
        if s.b[j]:
            z = abs(s.b[j]) / sd
            tail = log_tail(z) + shift
            size = new_sd * inverse_log_tail(tail, z) if tail < 0 else 0.0
            s.places[count], s.trial_b[count], count = j, math.copysign(size, s.b[j]), count + 1
    if new > pi:  # Only the u's that fall below the new pi need drawing, so skip to those.
        rate = -math.log1p(-(new - pi) / (1 - pi))
        at = -1
        while True:
            at += 1 + int(min(rng.standard_exponential() / rate, 1e15))
            if at >= len(s.b):
                break
            if s.b[at] == 0:
                size = new_sd * inverse_log_tail(
                    math.log1p((1 - rng.random()) * (pi / new - 1)), 0.0
                )
                s.places[count], s.trial_b[count] = at, math.copysign(size, rng.random() - 0.5)
                count += 1
    return count


@lean
def _rescale(rng: np.random.Generator, d: SweepData, h: Hyper, s: ShrinkageState) -> bool:
    """sigma_b and all the effects grow by one factor, as the fit then does."""
    r, slab, cross, square = s.r, s.scalars[SIGMA2_B], 0.0, 0.0
    growth = math.expm1(s.tuning[SCALE_STEP] * rng.standard_normal())
    for i in range(len(r)):
        cross, square = cross + r[i] * (d.y[i] - r[i]), square + (d.y[i] - r[i]) ** 2
    gain, new_slab = growth * (cross - growth * square / 2), slab * (1 + growth) ** 2
    gain = gain / s.scalars[SIGMA2] + _slab_prior_gain(h, slab, new_slab)
    if not gain > -rng.standard_exponential():
        return False
    for i in range(len(r)):
        r[i] -= growth * (d.y[i] - r[i])
    for j in range(len(s.b)):
        s.b[j] *= 1 + growth
    s.scalars[SIGMA2_B] = new_slab
    return True


@inlined
def _slab_prior_gain(h: Hyper, slab: float, new: float) -> float:
    """In the log density of log sigma_b^2."""
    return -h.v_b / 2 * (math.log(new / slab) + h.s_b / new - h.s_b / slab)


@ordered
def log_tail(z: float) -> float:
    """log P(|N(0, 1)| > z)."""
    if z < 0.5:
        return math.log1p(-math.erf(z * _ROOT_HALF))
    if z < 35:
        return math.log(math.erfc(z * _ROOT_HALF))
    w = 1 / (z * z)
    series = 1 - w * (1 - 3 * w * (1 - 5 * w * (1 - 7 * w * (1 - 9 * w))))
    return _LOG_DENSITY - z * z / 2 + math.log(series / z)


@ordered
def inverse_log_tail(tail: float, z: float) -> float:
    """The inverse of `log_tail`, by Halley's method from the guess z."""
    for _ in range(60):
        now = log_tail(z)
        hazard = math.exp(_LOG_DENSITY - z * z / 2 - now) if z < 1e3 else z + 1 / z
        step = (now - tail) / hazard
        step /= max(1 + step * (hazard - z) / 2, 0.5)
        z = max(z + step, 0.0)
        if abs(step) < 1e-5 * z:  # The error left is about the step's cube.
            break
    return z
