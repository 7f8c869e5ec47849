"""What rank does to a selection: kept columns that clash, exact fits, and copies of a column."""

import numpy as np

from postodds.analytic.selection.projection import (
    SelectionProjection,
    fitted_exactly,
    require_independent,
    rows_left,
)
from postodds.problem.arrays import Flags
from postodds.problem.design.rank import first_dependence
from postodds.problem.errors import counted, quoted, warn
from postodds.problem.families.selection import DEPENDENT


def check_rank(data: SelectionProjection) -> None:
    problem = data.problem
    always = np.flatnonzero(problem.owners < 0)
    names = [problem.design.columns[j] for j in problem.shrunk]
    require_independent(np.linalg.qr(data.columns[:, always], "r"), [names[j] for j in always])
    if rows_left(problem) > len(names):
        require_residual(data, np.ones(len(names), bool))
    _warn_of_dependence(data, names)


def require_residual(data: SelectionProjection, held: Flags) -> None:
    """With more columns than rows, an exact fit shows only once its model has been found."""
    problem, x, y = data.problem, data.columns[:, :-1][:, held], data.columns[:, -1]
    weights = np.linalg.lstsq(x, y)[0]
    if np.linalg.norm(y - x @ weights) < 1e-13:
        involved = problem.shrunk[held][np.abs(weights) > 1e-8]
        raise fitted_exactly(problem, [problem.design.columns[j] for j in involved])


def _warn_of_dependence(data: SelectionProjection, names: list[str]) -> None:
    problem, x = data.problem, data.columns[:, :-1]
    constant = [name for name, column in zip(names, x.T, strict=True) if not column.any()]
    if constant:
        kept = ", nor has one that the kept columns determine" * (len(problem.flat) > 1)
        warn(f"No model can hold {quoted(constant)}: a constant column has no slope{kept}.")
    # Copies project alike on any direction, so only neighbours along one need comparing.
    order = np.argsort(np.abs(np.cos(np.arange(len(x)) ** 2) @ x))
    left, right = x[:, order[:-1]], x[:, order[1:]]
    gaps = ((left - right * np.sign((left * right).sum(axis=0))) ** 2).sum(axis=0)
    copies = np.flatnonzero((gaps < DEPENDENT) & left.any(axis=0))
    if len(copies):
        pairs = "; ".join(quoted(names[j] for j in sorted(order[k : k + 2])) for k in copies[:5])
        warn(
            f"{counted(len(copies), 'pair')} of columns carry the same information: {pairs}. "
            "No model holds both, and they share their inclusion probability."
        )
    elif (
        not constant
        and rows_left(problem) > len(names)
        and (fault := first_dependence(problem.design))
    ):
        warn(f"{fault.split('. Leave')[0]}. Models that hold them all have prior 0.")
