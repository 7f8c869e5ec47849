"""How finely draws were stored: a text file keeps some digits, and single precision some bits."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from postodds.problem.arrays import Flags, Floats

_MOST_DIGITS, _WINDOW, _SOME = 11, 51, 2000


def rounding_step(values: Floats) -> Floats:
    """For each draw, the gap between the values that it could have been stored as; else 0."""
    places = np.flatnonzero(values != 0)
    some = np.unique(values.ravel()[places[:: 1 + len(places) // 300]])
    some = some[np.isfinite(some)]
    if len(some) < 2:
        return np.zeros(values.shape)
    decades = _decade(some)
    digits = _digits(some / decades)
    if digits is None:
        is_single = np.abs(some).max() < 1e38 and (some == some.astype(np.float32)).all()
        steps = _lattice_step(values)
        if is_single:
            with np.errstate(over="ignore", invalid="ignore"):
                single = np.spacing(np.abs(values).astype(np.float32)).astype(float)
            steps = np.fmax(steps, single)
        return steps
    decimals = _digits(some / decades.max())
    fixed = 0.0 if decimals is None else decades.max() * 10.0**-decimals
    return np.asarray(np.maximum(_decade(values) * 10.0**-digits * (values != 0), fixed))


def spread_over(values: Floats, steps: Floats, rng: np.random.Generator) -> Floats:
    """Evenly over their steps. That puts a smooth ECDF right, but for the steps' square."""
    return values + steps * (rng.random(values.shape) - 0.5) if steps.any() else values


def are_short(values: Floats) -> Flags:
    """With at most three significant digits, as codes, counts and thresholds have."""
    return _are_whole(values / _decade(values) * 100)


def least_gaps(gaps: Floats) -> Floats:
    """Among each gap's neighbours. Between values on a lattice, that is the lattice's step."""
    padded = np.pad(gaps, _WINDOW // 2, "edge")
    return np.asarray(sliding_window_view(padded, _WINDOW).min(axis=1))


def _decade(values: Floats) -> Floats:
    return np.asarray(10.0 ** np.floor(np.log10(np.maximum(np.abs(values), 1e-300))))


def _digits(scaled: Floats) -> int | None:
    """The fewest decimals that hold all the values."""
    return next((d for d in range(_MOST_DIGITS) if _are_whole(scaled * 10.0**d).all()), None)


def _are_whole(values: Floats) -> Flags:
    return np.asarray(np.abs(values - np.round(values)) <= 1e-14 * np.abs(values))


def _lattice_step(values: Floats) -> Floats:
    """A function of rounded draws, as an sd from a precision, shows its step by equal gaps."""
    some = values.ravel()[:_SOME]
    some = some[(np.diff(some, prepend=np.nan) != 0) & (some != 0)]
    if len(np.unique(some)) > 0.98 * len(some):
        return np.zeros(values.shape)
    distinct = np.unique(values[values != 0])
    gaps = np.diff(distinct)
    if len(distinct) < 10 or np.mean(np.abs(np.diff(gaps)) < 0.1 * gaps[1:]) < 0.4:
        return np.zeros(values.shape)
    return np.interp(values, distinct[1:], least_gaps(gaps))
