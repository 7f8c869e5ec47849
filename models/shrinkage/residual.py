"""A chain's data and state, and what one column does to the residual.

The flat covariates are integrated out. The residual `r` ignores them, and `along` holds its
coordinates in their basis, so that a genotype is centred without ever becoming a float column.
A column of bytes holds four genotypes in each: one from each quarter of the rows.
"""

from typing import NamedTuple

import numpy as np

from postodds.problem.arrays import Array, Floats, Ints
from postodds.problem.runtime.compiled import inlined, lean

SIGMA2, SIGMA2_B, PI, SIZE, EXPLAINED = range(5)


class SweepData(NamedTuple):
    """Column j is `scale[j] * x[j]`, with `fill[j]` in its gaps, less `basis.T @ loadings[j]`.

    `by_strength` sorts the columns by their correlation with y, and `rank` is its inverse.
    """

    x: Array
    scale: Floats
    fill: Floats
    gap_starts: Ints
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


class ShrinkageState(NamedTuple):
    """`chances` are the last sweep's conditional inclusion probabilities.

    `tuning` belongs to the joint moves. The last four are room to work in.
    """

    b: Floats
    chances: Floats
    r: Array
    along: Floats
    scalars: Floats
    sweeps: Ints
    tuning: Floats
    trial_r: Array
    settled: Floats
    trial_b: Floats
    places: Ints


def new_state(d: SweepData, b: Floats, scalars: Floats, tuning: Floats) -> ShrinkageState:
    """The first sweep finds the residual. Single precision doubles the speed on genotypes, and
    refreshes hold its error to about 1e-4, unless the prior expects far less noise than that."""
    largest = np.abs(d.y).max()
    is_single = d.x.dtype == np.uint8 and 1e-12 < largest < min(1e12, 1e3 * scalars[SIGMA2] ** 0.5)
    r, trial = (_aligned(len(d.y), np.float32 if is_single else np.float64) for _ in range(2))
    along, sweeps = np.zeros(len(d.basis)), np.zeros(1, np.int64)
    room = (trial, np.zeros(len(r)), np.zeros(len(b)), np.zeros(len(b), np.int64))
    return ShrinkageState(b, np.zeros(len(b)), r, along, scalars, sweeps, tuning, *room)


def _aligned(size: int, dtype: type) -> Array:
    """On a cache line's edge. Elsewhere every vector load straddles two, which costs a fifth."""
    padded: Array = np.zeros(size + 16, dtype)
    start = -padded.ctypes.data % 64 // padded.itemsize
    return padded[start : start + size]


@lean
def dot(x: Array, r: Array) -> float:
    real, n = r.dtype.type, len(x)
    a = b = c = d = real(0)
    if not isinstance(x.dtype.type(0), np.uint8):
        for i in range(n):
            a += real(x[i]) * r[i]
        return a  # type: ignore[no-any-return]
    second, third, fourth = r[n:], r[2 * n :], r[3 * n :]
    for i in range(n):  # Masks alone are quicker than shifts, so the sums are scaled afterwards.
        calls = np.uint8(x[i])
        a += real(calls & 3) * r[i]
        b += real(calls & 12) * second[i]
        c += real(calls & 48) * third[i]
        d += real(calls & 192) * fourth[i]
    return a + b * real(1 / 4) + c * real(1 / 16) + d * real(1 / 64)  # type: ignore[no-any-return]


@lean
def subtract(x: Array, times: float, r: Array) -> None:
    real, n = r.dtype.type, len(x)
    if not isinstance(x.dtype.type(0), np.uint8):
        for i in range(n):
            r[i] -= real(times) * real(x[i])
        return
    for quarter in range(4):
        own, mask, step = r[quarter * n :], np.uint8(3 << 2 * quarter), real(times / 4**quarter)
        for i in range(n):
            own[i] -= step * real(np.uint8(np.uint8(x[i]) & mask))


@inlined
def product_with(d: SweepData, s: ShrinkageState, j: int) -> float:
    """Column j times the residual."""
    total = float(dot(d.x[j], s.r))
    for i in range(d.gap_starts[j], d.gap_starts[j + 1]):
        total += d.fill[j] * s.r[d.gaps[i]]
    total *= d.scale[j]
    for k in range(len(s.along)):
        total -= d.loadings[j, k] * s.along[k]
    return float(total)


@lean
def subtract_column(d: SweepData, j: int, times: float, r: Array) -> None:
    """With its gaps filled, and its covariates left in."""
    subtract(d.x[j], times * d.scale[j], r)
    for i in range(d.gap_starts[j], d.gap_starts[j + 1]):
        r[d.gaps[i]] -= times * d.scale[j] * d.fill[j]


@inlined
def set_effect(d: SweepData, s: ShrinkageState, j: int, effect: float) -> None:
    change, s.b[j] = effect - s.b[j], effect
    if change:
        subtract_column(d, j, change, s.r)
        for k in range(len(s.along)):
            s.along[k] -= change * d.loadings[j, k]


@lean
def copy(source: Array, target: Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@lean
def without_covariates(d: SweepData, r: Floats) -> float:
    """In place. Gives the square of what is left."""
    for k in range(len(d.basis)):
        subtract(d.basis[k], dot(d.basis[k], r), r)
    return dot(r, r)


@lean
def refresh(d: SweepData, s: ShrinkageState) -> None:
    """Find a settled residual afresh."""
    copy(d.y, s.settled)
    for j in range(len(s.b)):
        if s.b[j]:
            subtract_column(d, j, s.b[j], s.settled)
    without_covariates(d, s.settled)
    copy(s.settled, s.r)


@lean
def settle(d: SweepData, s: ShrinkageState) -> tuple[float, float]:
    """Take the covariates out of the residual. Gives its square, and that of the fit."""
    r, fitted = s.settled, 0.0
    copy(s.r, r)
    rss = without_covariates(d, r)
    for i in range(len(r)):
        s.r[i], fitted = r[i], fitted + (d.y[i] - r[i]) ** 2
    for k in range(len(s.along)):
        s.along[k] = 0.0
    return rss, fitted
