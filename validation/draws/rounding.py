"""How finely draws were stored: a text file keeps some digits, and single precision some bits."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from postodds.problem.arrays import Flags, Floats

_MOST_DIGITS, _FEWEST_VALUES, _WINDOW = 11, 10, 51


def rounding_step(values: Floats) -> Floats:
    """For each draw, the gap between the values that it could have been stored as; else 0."""
    flat = values[(values != 0) & np.isfinite(values)]
    some = np.unique(flat[:: 1 + len(flat) // 300])
    if len(some) < _FEWEST_VALUES:
        return np.zeros(values.shape)
    decades = _decade(some)
    digits = _digits(some / decades)
    if digits is None:
        is_single = np.abs(some).max() < 1e38 and (some == some.astype(np.float32)).all()
        return np.asarray(np.maximum(_lattice_step(values), np.abs(values) * 2.0**-23 * is_single))
    decimals = _digits(some / decades.max())
    fixed = 0.0 if decimals is None else decades.max() * 10.0**-decimals
    return np.asarray(np.maximum(_decade(values) * 10.0**-digits * (values != 0), fixed))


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
    distinct = np.unique(values[values != 0])
    gaps = np.diff(distinct)
    if len(distinct) > values.size / 2 or np.mean(np.abs(np.diff(gaps)) < 0.1 * gaps[1:]) < 0.4:
        return np.zeros(values.shape)
    return np.interp(values, distinct[1:], least_gaps(gaps))
