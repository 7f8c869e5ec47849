"""Checks of a selection problem's columns for linear dependence.

A model may leave out the free columns, and must hold the kept ones. Dependence among the free
columns is allowed, because a model of deficient rank simply has prior 0. It gets a warning. It is
an error if the kept columns depend on each other, since then every model is deficient, or if some
model fits the response exactly.
"""

import numpy as np

from postodds.analytic.selection.projection import (
    EXACT_FIT,
    SelectionProjection,
    fitted_exactly,
    require_independent,
    rows_left,
)
from postodds.problem.arrays import Flags, Floats
from postodds.problem.design.rank import first_dependence
from postodds.problem.errors import counted, quoted, warn
from postodds.problem.families.selection import RANK_TOLERANCE

_MOST_PAIRS_NAMED = 5


def check_rank(data: SelectionProjection) -> None:
    """Raise or warn of whatever can be seen before any model has been weighed."""
    problem = data.problem
    names = [problem.design.columns[j] for j in problem.shrunk]
    kept = np.flatnonzero(problem.owners < 0)
    require_independent(np.linalg.qr(data.columns[:, kept], "r"), [names[j] for j in kept])
    if rows_left(problem) > len(names):
        require_residual(data, np.ones(len(names), bool))
    _warn_of_dependence(data, names)


def require_residual(data: SelectionProjection, held: Flags) -> None:
    """Raise an `InputError` if the `held` columns fit the response exactly.

    With more columns than rows the full model always does, so an exact fit that matters shows only
    once its own model has been found.
    """
    problem = data.problem
    x = data.columns[:, :-1][:, held]
    y = data.columns[:, -1]
    slopes = np.linalg.lstsq(x, y)[0]
    if np.linalg.norm(y - x @ slopes) < EXACT_FIT:
        involved = problem.shrunk[held][np.abs(slopes) > 1e-8]
        raise fitted_exactly(problem, [problem.design.columns[j] for j in involved])


def _warn_of_dependence(data: SelectionProjection, names: list[str]) -> None:
    """Warn of constant columns and of copies, or else of the first dependence of another kind."""
    problem = data.problem
    x = data.columns[:, :-1]

    constant = [name for name, column in zip(names, x.T, strict=True) if not column.any()]
    if constant:
        reason = "a constant column has no slope"
        if len(problem.flat) > 1:
            reason += ", nor has one that the kept columns determine"
        warn(f"No model can hold {quoted(constant)}: {reason}.")

    copies = _copies(x)
    if copies:
        named = [quoted(names[j] for j in pair) for pair in copies[:_MOST_PAIRS_NAMED]]
        pairs = "; ".join(named)
        warn(
            f"{counted(len(copies), 'pair')} of columns carry the same information: {pairs}. "
            "No model holds both, and they share their inclusion probability."
        )

    if not constant and not copies and rows_left(problem) > len(names):
        dependence = first_dependence(problem.design)
        if dependence:
            # That message ends in advice to leave a column out, which selection doesn't need.
            warn(f"{dependence.split('. Leave')[0]}. Models that hold them all have prior 0.")


def _copies(x: Floats) -> list[list[int]]:
    """Return the pairs of places of columns that are equal up to sign. They must have length 1.

    Copies have the same absolute inner product with any vector. So the columns are sorted by that
    product with an arbitrary one, and only neighbours in that order are compared.
    """
    arbitrary_direction = np.cos(np.arange(len(x)) ** 2)
    order = np.argsort(np.abs(arbitrary_direction @ x))
    earlier = x[:, order[:-1]]
    later = x[:, order[1:]]
    signs = np.sign((earlier * later).sum(axis=0))
    gaps = ((earlier - later * signs) ** 2).sum(axis=0)
    are_copies = (gaps < RANK_TOLERANCE) & earlier.any(axis=0)
    return [sorted(order[k : k + 2].tolist()) for k in np.flatnonzero(are_copies)]
