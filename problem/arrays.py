"""Array types, and the conversion of what users pass into them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from postodds.problem.errors import InputError

type Floats = NDArray[np.float64]
type Ints = NDArray[np.int64]
type Flags = NDArray[np.bool_]
type Array = NDArray[Any]


def as_floats(name: str, values: object) -> Floats:
    """Convert to a float array, refusing text and complex numbers. Masked values become NaN."""
    try:
        if np.iscomplexobj(values):  # type: ignore[arg-type]
            raise TypeError("they are complex")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}") from None


def require_all(name: str, values: Floats, valid: Flags, rule: str) -> None:
    """Raise an `InputError` for the first value that is not `valid`, naming its position.

    `rule` completes the sentence "`name` must be ...".
    """
    if not valid.all():
        first = int(np.argmin(valid.ravel()))
        place = f" at position {first}" if values.ndim else ""
        raise InputError(f"{name} must be {rule}; got {values.ravel()[first]:g}{place}.")


def column_norms(x: Floats) -> Floats:
    """Return the Euclidean norm of each column, or 1 for a column of zeros, so as to divide by it.

    Each column is first divided by its largest value, so that the squares can't overflow.
    """
    largest = np.abs(x).max(axis=0, initial=0.0)
    largest = np.where(largest > 0, largest, 1.0)
    norms = largest * np.linalg.norm(x / largest, axis=0)
    return np.where(norms > 0, norms, 1.0)
