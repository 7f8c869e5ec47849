"""New rows to predict, turned into a fitted design's columns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem._arrays import Flags, Floats, Ints, as_floats, require_all
from postodds.problem._columns import as_table, numbers
from postodds.problem._design import Design
from postodds.problem._errors import InputError, counted, quoted, warn
from postodds.problem._formula import Expansion
from postodds.problem._names import find_name


@dataclass(frozen=True, eq=False)
class NewRows:
    """`x(part)` gives a slice of the complete rows, so that wide ones can come in blocks."""

    x: Callable[[slice], Floats]
    weights: Floats
    complete: Flags
    index: "pd.Index[Any]"

    def of_columns(self, used: Ints) -> "NewRows":
        return replace(self, x=lambda part: self.x(part)[:, used])

    def labelled(self, columns: dict[str, Floats]) -> pd.DataFrame:
        """With NaN in the rows that were incomplete."""
        table = pd.DataFrame(columns, np.flatnonzero(self.complete))
        return table.reindex(range(len(self.index))).set_axis(self.index)


def new_rows(design: Design, new: Any, weights: Any = None) -> NewRows:
    """`new` is a table, one row as a dict or a Series, an array, or None for the fitted rows."""
    if new is None:
        own = design.row_weights if weights is None else _checked_weights(weights, design.n)
        return NewRows(design.x.__getitem__, own, np.ones(design.n, bool), design.index)
    wanted = _variables(design)
    table = _as_rows(new, wanted)
    used = table[[find_name(name, list(table.columns)) for name in wanted]].set_axis(wanted, axis=1)
    complete = used.notna().all(axis=1).to_numpy()
    if not complete.any():
        raise InputError(f"There is no new row with values for all of {quoted(wanted)}.")
    if not complete.all():
        warn(f"{counted(int((~complete).sum()), 'new row')} with missing values got no prediction.")
    if design.expansion is None:
        values = [numbers(column).to_numpy() for _, column in used[complete].items()]
        x = np.column_stack([np.ones((complete.sum(), int(design.has_intercept))), *values])
    else:
        x = design.expansion.matrix(_typed(used[complete], design.expansion))
    require_all("The new rows' terms", x, np.isfinite(x), "finite")
    if design.standardised:
        x = (x - design.standardised[0]) / design.standardised[1]
    return NewRows(
        x.__getitem__, _weights(design, table[complete], complete, weights), complete, table.index
    )


def _variables(design: Design) -> list[str]:
    if design.expansion is None:
        return list(design.columns[design.has_intercept :])
    formula = design.expansion.formula
    return formula.variables(" ".join(map(str, design.expansion.spec.terms)))


def _as_rows(new: Any, wanted: list[str]) -> pd.DataFrame:
    if isinstance(new, pd.Series):
        new = new.to_frame() if [new.name] == wanted else new.to_dict()
    if isinstance(new, dict):
        return as_table(
            {name: [value] for name, value in new.items()}
            if all(map(np.isscalar, new.values()))
            else new
        )
    if isinstance(new, pd.DataFrame) and not isinstance(new.columns, pd.RangeIndex):
        return as_table(new)
    values = as_floats("The new rows", new)
    values = (
        values.reshape(-1, 1) if len(wanted) == 1 and values.ndim < 2 else np.atleast_2d(values)
    )
    if values.shape[1:] != (len(wanted),):
        raise InputError(
            f"New rows need a column for each of {quoted(wanted)}; got the shape {values.shape}."
        )
    return pd.DataFrame(values, columns=wanted)


def _typed(table: pd.DataFrame, expansion: Expansion) -> pd.DataFrame:
    typed = {}
    for name, column in table.items():
        levels = expansion.levels.get(str(name))
        if levels is not None and len(unseen := column[~column.isin(levels)]):
            raise InputError(
                f"Column {name!r} has the level {str(unseen.iloc[0])!r}, which the model was "
                f"fitted without. Its levels are {quoted(levels)}."
            )
        typed[name] = numbers(column).array if levels is None else pd.Categorical(column, levels)
    return pd.DataFrame(typed, table.index)


def _weights(design: Design, rows: pd.DataFrame, complete: Flags, weights: Any) -> Floats:
    """Of the complete rows: as given, or else from the column that weighted the fit."""
    if weights is None and design.weight_column in rows.columns:
        weights = design.weight_column
    if isinstance(weights, str):
        column = numbers(rows[find_name(weights, list(rows.columns))])
        return _checked_weights(column.to_numpy(), len(rows))
    if weights is None and design.weights is not None:
        warn(
            "The fit has row weights and the new rows have none, so the intervals for a new "
            "observation are for a weight of 1."
        )
    return _checked_weights(1.0 if weights is None else weights, len(complete))[complete]


def _checked_weights(weights: Any, count: int) -> Floats:
    values = as_floats("weights", weights)
    if values.shape not in ((), (count,)):
        raise InputError(f"weights must be one number, or one for each of the {count:,} new rows.")
    require_all("weights", values, np.isfinite(values) & (values > 0), "finite and greater than 0")
    return np.broadcast_to(values, count)
