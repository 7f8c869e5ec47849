"""New rows to predict, turned into a fitted design's columns.

They go through the same formula and the same standardisation as the fitted rows. An incomplete row
is set aside, and comes back as NaN in the table of predictions.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arrays import Flags, Floats, Ints, as_floats, require_all
from postodds.problem.design.design import Design
from postodds.problem.design.formula.rows import required_columns, typed_new_rows, used_columns
from postodds.problem.errors import InputError, counted, quoted, warn
from postodds.problem.io.columns import as_table, numbers
from postodds.problem.io.containers import unpacked
from postodds.problem.names import find_name


@dataclass(frozen=True, eq=False)
class NewRows:
    """Rows to predict, as a fitted design's columns.

    Attributes
    ----------
    x
        A function from a slice of the complete rows to their design matrix, so that wide rows can
        come in blocks.
    weights
        Each complete row's weight, for the variance of a new observation.
    complete
        For each row that was given, whether it has the values that the model needs.
    index
        The labels of all the rows that were given.
    offset
        The known part of each complete row's prediction, to be added to x times beta.
    """

    x: Callable[[slice], Floats]
    weights: Floats
    complete: Flags
    index: "pd.Index[Any]"
    offset: Floats

    def of_columns(self, used: Ints) -> "NewRows":
        """Return the same rows with only these columns of the design."""
        return replace(self, x=lambda part: self.x(part)[:, used])

    def labelled(self, columns: dict[str, Floats]) -> pd.DataFrame:
        """Return a table of predictions, with a row for each row that was given.

        Each of the `columns` holds a value of x times beta for each complete row. The offset is
        added to it, and the incomplete rows get NaN.
        """
        table = pd.DataFrame(columns, np.flatnonzero(self.complete)).add(self.offset, axis=0)
        return table.reindex(range(len(self.index))).set_axis(self.index)


def new_rows(design: Design, new: Any, weights: Any = None) -> NewRows:
    """Return the rows to predict with a fitted design.

    `new` is a table, one row as a dict or a Series, an array, or None for the fitted rows.
    """
    if new is None:
        return _fitted_rows(design, weights)
    wanted, required = _variables(design)
    table = _as_rows(unpacked(new), wanted)
    used = _by_name(table, wanted)
    complete = used[required].notna().all(axis=1).to_numpy()
    if not complete.any():
        raise InputError(f"There is no new row with values for all of {quoted(required)}.")
    if not complete.all():
        warn(f"{counted(int((~complete).sum()), 'new row')} with missing values got no prediction.")
    x, offset = _matrix_and_offset(design, used[complete])
    require_all("The new rows' terms", x, np.isfinite(x), "finite")
    require_all("The new rows' offsets", offset, np.isfinite(offset), "finite")
    if design.standardised:
        centre, scale = design.standardised
        x = (x - centre) / scale
    row_weights = _weights(design, table[complete], complete, _aligned(weights, table.index))
    return NewRows(x.__getitem__, row_weights, complete, table.index, offset)


def _fitted_rows(design: Design, weights: Any) -> NewRows:
    """Return the design's own rows, with their own weights unless others are given."""
    row_weights = design.row_weights
    if weights is not None:
        row_weights = _checked_weights(_aligned(weights, design.index), design.n)
    complete = np.ones(design.n, bool)
    return NewRows(design.x.__getitem__, row_weights, complete, design.index, design.row_offsets)


def _variables(design: Design) -> tuple[list[str], list[str]]:
    """Return the columns that new rows must have, and those in which a row needs a value."""
    if design.expansion is None:
        names = list(design.columns[1:] if design.has_intercept else design.columns)
        return names, names
    right = design.expansion.formula.right
    return used_columns(right), required_columns(right)


def _matrix_and_offset(design: Design, table: pd.DataFrame) -> tuple[Floats, Floats]:
    """Return the design matrix of complete new rows, not yet standardised, and their offsets."""
    expansion = design.expansion
    if expansion is None:
        values = [numbers(column).to_numpy() for _, column in table.items()]
        ones = np.ones((len(table), int(design.has_intercept)))
        return np.column_stack([ones, *values]), np.zeros(len(table))
    rows = typed_new_rows(expansion.formula.right, expansion.column_levels, table)
    return expansion.matrix(rows), expansion.offset(rows)


def _by_name(table: pd.DataFrame, wanted: list[str]) -> pd.DataFrame:
    """Return the `wanted` columns under those names. No column may stand for two of them."""
    names = list(table.columns)
    unique_names = set(table.columns.drop_duplicates(keep=False))
    matches = [name if name in unique_names else find_name(name, names) for name in wanted]
    if len(set(matches)) < len(matches):
        absent = [name for name in wanted if name not in unique_names]
        raise InputError(f"The new rows have no column {quoted(absent)}. Letter case matters here.")
    return table[matches].set_axis(wanted, axis=1)


def _as_rows(new: Any, wanted: list[str]) -> pd.DataFrame:
    """Return new rows as a table. Columns that have no names are taken in the model's order."""
    if isinstance(new, pd.Series):
        new = new.to_frame(wanted[0]) if _is_only_column(new, wanted) else _one_row(new)
    if isinstance(new, Mapping):
        is_one_row = all(map(pd.api.types.is_scalar, new.values()))
        if is_one_row:
            new = {name: [value] for name, value in new.items()}
        new = as_table(new)
    if isinstance(new, pd.DataFrame):
        table = _with_model_names(new, wanted)
        if table is not None:
            return table
    values = as_floats("The new rows", new)
    if len(wanted) == 1 and values.ndim < 2:
        values = values.reshape(-1, 1)
    values = np.atleast_2d(values)
    if values.shape[1:] != (len(wanted),):
        raise InputError(
            f"New rows need a column for each of {quoted(wanted)}; got the shape {values.shape}."
        )
    return pd.DataFrame(values, columns=wanted)


def _is_only_column(series: "pd.Series[Any]", wanted: list[str]) -> bool:
    """Return whether a Series is the column of the model's only variable, and not one row."""
    if len(wanted) != 1:
        return False
    is_plain_list = series.name is None and series.index.dtype.kind == "i"
    return str(series.name) == wanted[0] or is_plain_list


def _with_model_names(new: pd.DataFrame, wanted: list[str]) -> pd.DataFrame | None:
    """Return a frame as a table with names, or None if only its columns' positions can serve.

    A fit names the columns 0, 1, ... as x1, x2, ..., so they get those names here if that helps.
    """
    table = as_table(new)
    if set(wanted) <= set(table.columns):
        return table
    numbered = table.rename(columns=lambda j: f"x{int(j) + 1}" if j.isdecimal() else j)
    if not set(wanted) <= set(numbered.columns):
        has_no_names = isinstance(new.columns, pd.RangeIndex)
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
    """Return weights in the rows' order if they bear the rows' labels, and else as they are."""
    is_labelled = isinstance(weights, pd.Series) and index.is_unique and len(weights) == len(index)
    if is_labelled and index.isin(weights.index).all():
        return weights.loc[index]
    return weights


def _weights(design: Design, rows: pd.DataFrame, complete: Flags, weights: Any) -> Floats:
    """Return the complete rows' weights: as given, from the column that weighted the fit, or 1."""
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
    """Return a positive weight for each of `count` rows, from one number or one for each."""
    values = as_floats("weights", weights)
    if values.shape not in ((), (count,)):
        raise InputError(f"weights must be one number, or one for each of the {count:,} new rows.")
    require_all("weights", values, np.isfinite(values) & (values > 0), "finite and greater than 0")
    return np.broadcast_to(values, count)
