"""A fingerprint of data: a short hash, by which two reports can be seen to use the same data."""

import hashlib

import numpy as np

from postodds.problem.arrays import Array
from postodds.problem.design.design import Design


def fingerprint(*arrays: Array) -> str:
    """Return a short hash of the arrays' shapes and values.

    It is taken of the numbers that were used, so it doesn't depend on how their file was saved.
    """
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(str(array.shape).encode())
        digest.update(np.ascontiguousarray(array).data)
    return f"sha256:{digest.hexdigest()[:16]}"


def data_provenance(design: Design, *more: Array) -> dict[str, str]:
    """Describe a regression's model and rows, with a fingerprint of them and of `more` arrays."""
    return {
        "model": design.describe_model(),
        "data": design.describe_rows(),
        "data fingerprint": fingerprint(design.y, design.x, design.row_weights, *more),
    }
