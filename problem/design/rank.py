"""Refusing designs that least squares can't fit, by naming the columns at fault.

The test uses the QR decomposition of the weighted columns, each scaled to length 1, with the
response as a last column. R's j-th diagonal entry is the length of what is left of column j after
the earlier columns are projected out. If that is no more than rounding, the column is dependent.
"""

import numpy as np

from postodds.problem.arrays import Floats, column_norms
from postodds.problem.design.design import Design
from postodds.problem.errors import InputError, counted, quoted

# Column j is dependent if |R[j, j]| <= ROUNDING * (1 + sum |c|), where c are its coefficients on
# the earlier columns. The rounding error of a residual grows with those. The hardest fit that must
# pass is Filip, a polynomial of degree 10 among NIST's reference data sets, and it stays above.
ROUNDING = 2e-14

# An earlier column is named in the error if its coefficient is at least this share of the largest.
_INVOLVED_SHARE = 1e-8


def require_full_rank(design: Design) -> None:
    """Raise an `InputError` unless least squares can estimate the coefficients and the variance.

    That needs more rows than columns, independent columns, and a response that they don't fit
    exactly.
    """
    n, width = design.x.shape
    if n <= width:
        raise InputError(
            f"Too few rows: {counted(width, 'coefficient')} and the error variance need at least "
            f"{width + 1}, and there are {design.describe_rows()}."
        )
    if message := first_dependence(design):
        raise InputError(message)


def has_least_squares(design: Design) -> bool:
    """Return whether the design would pass `require_full_rank`."""
    return design.n > len(design.columns) and first_dependence(design) is None


def first_dependence(design: Design) -> str | None:
    """Return a message on the first column, or else the response, that earlier columns determine.

    Return None if there is no such column.
    """
    triangle, _ = scaled_triangle(design)
    residual_lengths = np.abs(triangle.diagonal())
    # R with its rows scaled to a diagonal of ones. A diagonal entry of about 0 is not divided by.
    divisors = np.where(residual_lengths > 1e-100, triangle.diagonal(), 1)
    unit_triangle = np.triu(triangle / divisors[:, None], 1)
    unit_triangle = unit_triangle + np.eye(len(unit_triangle))
    with np.errstate(all="ignore"):  # Past the first dependent column nothing counts.
        # Above its diagonal, the inverse's column j holds the coefficients with which the earlier
        # columns cancel column j.
        coefficients = np.abs(np.linalg.inv(unit_triangle))
        dependent = np.flatnonzero(residual_lengths <= ROUNDING * coefficients.sum(axis=0))
    if not dependent.size:
        return None
    first = int(dependent[0])
    cancelling = coefficients[:first, first]
    involved = np.flatnonzero(cancelling > _INVOLVED_SHARE * cancelling.max(initial=0))
    return _describe(design, first, [design.columns[j] for j in involved])


def scaled_triangle(design: Design) -> tuple[Floats, Floats]:
    """Return R of the weighted [x, y] with columns of length 1, and the lengths that they had."""
    weighted = np.column_stack([design.x, design.y]) * np.sqrt(design.row_weights)[:, None]
    norms = column_norms(weighted)
    return np.linalg.qr(weighted / norms, mode="r"), norms


def _describe(design: Design, j: int, others: list[str]) -> str:
    """Return the message that `others` determine column j of [x, y], whose last is the response."""
    is_constant = not others or (design.has_intercept and others == [design.columns[0]])
    if j == len(design.columns):
        cause = "is constant" if is_constant else f"is fitted exactly by {quoted(others)}"
        return f"The response {design.response!r} {cause}, so there is no error variance to learn."
    if is_constant:
        return f"Column {design.columns[j]!r} is constant, so it has no slope. Leave it out."
    return (
        f"Column {design.columns[j]!r} is a linear combination of {quoted(others)}. "
        "Leave one of these dependent columns out."
    )
