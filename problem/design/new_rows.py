"""New rows to predict, turned into a fitted design's columns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arrays import Flags, Floats, Ints, as_floats, require_all
from postodds.problem.design.design import Design
from postodds.problem.design.formula.rows import required, rows_like
from postodds.problem.errors import InputError, counted, quoted, warn
from postodds.problem.io.columns import as_table, numbers
from postodds.problem.io.containers import unpacked
from postodds.problem.names import find_name


@dataclass(frozen=True, eq=False)
class NewRows:
    """`x(part)` gives a slice of the complete rows, so that wide ones can come in blocks.

    `offset` is the known part of each complete row's prediction, to be added to x times beta.
    """

    x: Callable[[slice], Floats]
    weights: Floats
    complete: Flags
    index: "pd.Index[Any]"
    offset: Floats

    def of_columns(self, used: Ints) -> "NewRows":
        return replace(self, x=lambda part: self.x(part)[:, used])

    def labelled(self, columns: dict[str, Floats]) -> pd.DataFrame:
        """Values of x times beta as predictions: plus the offset, and NaN in incomplete rows."""
        table = pd.DataFrame(columns, np.flatnonzero(self.complete)).add(self.offset, axis=0)
        return table.reindex(range(len(self.index))).set_axis(self.index)


def new_rows(design: Design, new: Any, weights: Any = None) -> NewRows:
    """`new` is a table, one row as a dict or a Series, an array, or None for the fitted rows."""
    if new is None:
        given = _aligned(weights, design.index)
        own = design.row_weights if weights is None else _checked_weights(given, design.n)
        everyone = np.ones(design.n, bool)
        return NewRows(design.x.__getitem__, own, everyone, design.index, design.row_offsets)
    wanted, needed = _variables(design)
    table = _as_rows(unpacked(new), wanted)
    used = _by_name(table, wanted)
    complete = used[needed].notna().all(axis=1).to_numpy()
    if not complete.any():
        raise InputError(f"There is no new row with values for all of {quoted(needed)}.")
    if not complete.all():
        warn(f"{counted(int((~complete).sum()), 'new row')} with missing values got no prediction.")
    x, offset = _terms(design, used[complete])
    require_all("The new rows' terms", x, np.isfinite(x), "finite")
    require_all("The new rows' offsets", offset, np.isfinite(offset), "finite")
    if design.standardised:
        x = (x - design.standardised[0]) / design.standardised[1]
    own = _weights(design, table[complete], complete, _aligned(weights, table.index))
    return NewRows(x.__getitem__, own, complete, table.index, offset)


def _variables(design: Design) -> tuple[list[str], list[str]]:
    """The columns that new rows must have, and those of them in which a row needs a value."""
    if design.expansion is None:
        names = list(design.columns[design.has_intercept :])
        return names, names
    right = design.expansion.formula.right
    return [*dict.fromkeys(n for part in right for n in part.columns.values())], required(right)


def _terms(design: Design, table: pd.DataFrame) -> tuple[Floats, Floats]:
    if design.expansion is None:
        values = [numbers(column).to_numpy() for _, column in table.items()]
        ones = np.ones((len(table), int(design.has_intercept)))
        return np.column_stack([ones, *values]), np.zeros(len(table))
    rows = rows_like(design.expansion.formula.right, design.expansion.column_levels, table)
    return design.expansion.matrix(rows), design.expansion.offset(rows)


def _by_name(table: pd.DataFrame, wanted: list[str]) -> pd.DataFrame:
    names, exact = list(table.columns), set(table.columns.drop_duplicates(keep=False))
    found = [name if name in exact else find_name(name, names) for name in wanted]
    if len(set(found)) < len(found):
        absent = [name for name in wanted if name not in exact]
        raise InputError(f"The new rows have no column {quoted(absent)}. Letter case matters here.")
    return table[found].set_axis(wanted, axis=1)


def _as_rows(new: Any, wanted: list[str]) -> pd.DataFrame:
    if isinstance(new, pd.Series):
        is_column = len(wanted) == 1 and (
            str(new.name) == wanted[0] or (new.name is None and new.index.dtype.kind == "i")
        )
        new = new.to_frame(wanted[0]) if is_column else _one_row(new)
    if isinstance(new, Mapping):
        is_one_row = all(map(pd.api.types.is_scalar, new.values()))
        new = as_table({name: [value] for name, value in new.items()} if is_one_row else new)
    if isinstance(new, pd.DataFrame) and (table := _named(new, wanted)) is not None:
        return table
    values = as_floats("The new rows", new)
    values = (
        values.reshape(-1, 1) if len(wanted) == 1 and values.ndim < 2 else np.atleast_2d(values)
    )
    if values.shape[1:] != (len(wanted),):
        raise InputError(
            f"New rows need a column for each of {quoted(wanted)}; got the shape {values.shape}."
        )
    return pd.DataFrame(values, columns=wanted)


def _named(new: pd.DataFrame, wanted: list[str]) -> pd.DataFrame | None:
    """A fit names numbered columns x1, x2 and so on. None if only their places can serve."""
    table, has_no_names = as_table(new), isinstance(new.columns, pd.RangeIndex)
    if set(wanted) <= set(table.columns):
        return table
    numbered = table.rename(columns=lambda j: f"x{int(j) + 1}" if j.isdecimal() else j)
    if not set(wanted) <= set(numbered.columns):
        return None if has_no_names else table
    if new.columns.equals(pd.RangeIndex(len(wanted))) and list(numbered.columns) != wanted:
        warn(
            "The new rows' columns go by their numbers, 0 for 'x1' and so on, and not in the "
            f"model's order, {quoted(wanted)}. Name them, or pass an array."
        )
    return numbered


def _one_row(row: "pd.Series[Any]") -> dict[Any, Any]:
    if row.index.has_duplicates:
        raise InputError(f"The new row has {quoted(row.index[row.index.duplicated()])} twice.")
    return row.to_dict()


def _aligned(weights: Any, index: "pd.Index[Any]") -> Any:
    """Weights that bear the rows' own labels go by those."""
    is_labelled = isinstance(weights, pd.Series) and index.is_unique and len(weights) == len(index)
    return weights.loc[index] if is_labelled and index.isin(weights.index).all() else weights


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
