"""An expression of a formula, such as `log(x)`, fitted to rows and then applied to new ones.

A new row's value must not depend on which other new rows come with it. `x - mean(x)` meets that,
because the mean of the fitted rows is remembered. `cumsum(x)` and `rank(x)` don't, so they can be
fitted but not predicted. As an expression can hold any code, this is found out by trial.

The code names each column by an "alias" such as `_v3_`. It may call functions of formulaic, a
library for design matrices, which return their values in a wrapper.
"""

import math
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arrays import Array, Ints
from postodds.problem.design.formula.evaluation import Memory, evaluate
from postodds.problem.design.formula.factors import is_categorical, with_levels
from postodds.problem.design.formula.syntax import Expression
from postodds.problem.errors import InputError, quoted
from postodds.problem.io.columns import Column, row_name

# In that trial, up to this many evenly spaced rows are each computed without the others.
_ROWS_TRIED_ALONE = 12


@dataclass(frozen=True)
class Rows:
    """Typed columns, each indexed from 0 and under its alias in the code, and the rows' labels."""

    columns: Mapping[str, Column]
    index: "pd.Index[Any]"


@dataclass(frozen=True, eq=False)
class Variable:
    """An expression with what it learned from the fitted rows.

    `levels` are its levels in those rows, or None if it gives numbers. `uses_other_rows` says
    whether a fitted row's value was found to depend on the other rows.
    """

    expression: Expression
    memory: Memory
    levels: list[Any] | None
    uses_other_rows: bool = False

    def values(self, rows: Rows) -> Any:
        """Return the values in new rows. Raise an `InputError` if they depend on one another."""
        if not self.uses_other_rows:
            values = _computed(self.expression, rows, self.memory, is_fitting=False)
            if not self._depends_on_others(rows, values):
                return self._with_fitted_levels(values, rows)
        raise InputError(
            f"{self.expression.label} gives a row a value that depends on the other rows, so new "
            "rows can't be predicted. Make it a column of the data and of the new rows."
        )

    def _with_fitted_levels(self, values: Any, rows: Rows) -> Any:
        """Return numbers as they are, and categories with the levels of the fitted rows."""
        if self.levels is None:
            return values
        cells = _as_array(values)
        missing = np.asarray(pd.isna(cells))
        if missing.any():
            place = row_name(rows.index, int(missing.argmax()))
            raise InputError(f"{self.expression.label!r} has no value in {place}.")
        coded = known_levels(repr(self.expression.label), pd.Series(cells), self.levels)
        return values if _has_contrasts(values) else coded

    def _depends_on_others(self, rows: Rows, values: Any) -> bool:
        """Return whether any of the values changes when its row is among other rows.

        This is tried on several selections of the rows, and not looked up in a list of functions.
        """
        if self.expression.is_column:
            return False
        cells = _as_array(values)
        with warnings.catch_warnings(action="ignore"):
            for chosen in _trial_selections(cells):
                columns = {
                    alias: rows.columns[alias].iloc[chosen].reset_index(drop=True)
                    for alias in self.expression.columns
                }
                selection = Rows(columns, rows.index[chosen])
                try:
                    again = _computed(self.expression, selection, self.memory, is_fitting=False)
                except InputError:
                    return True
                if not _are_same(_as_array(again), cells[chosen]):
                    return True
        return False


def fitted(expression: Expression, rows: Rows) -> tuple[Variable, Any]:
    """Fit an expression to rows, and return the variable and its values in those rows."""
    memory = Memory()
    values = _computed(expression, rows, memory, is_fitting=True)
    variable = Variable(expression, memory, _levels(expression.label, values))
    coded = variable._with_fitted_levels(values, rows)
    uses_other_rows = variable._depends_on_others(rows, values)
    return replace(variable, uses_other_rows=uses_other_rows), coded


def known_levels(what: str, column: Column, levels: list[Any]) -> Column:
    """Return a column as categories with these levels, and refuse a value that is none of them.

    Text that spells a number or a logical value stands for that level. `what` names the column in
    the error.
    """
    values: Any = column
    if column.dtype.kind == "O" and not any(isinstance(level, str) for level in levels):
        by_text = {str(level): level for level in levels}
        values = [by_text.get(value, value) for value in column]
    coded = with_levels(values, levels)
    unseen = column[coded.isna().to_numpy() & column.notna().to_numpy()]
    if len(unseen):
        raise InputError(
            f"{what} has the level {str(unseen.iloc[0])!r}, which the model was fitted without. "
            f"Its levels are {quoted(levels)}."
        )
    return coded


def _computed(expression: Expression, rows: Rows, memory: Memory, is_fitting: bool) -> Any:
    """Run an expression, and require that it gives a level or real numbers for each row."""
    if expression.is_column:
        return rows.columns[expression.code]
    n_rows = len(rows.index)
    label = expression.label
    columns = {alias: rows.columns[alias].copy() for alias in expression.columns}
    try:
        with np.errstate(all="ignore"):
            fitted_rows = n_rows if is_fitting else None
            values = evaluate(expression.code, columns, memory, fitted_rows)
            cells = _as_array(values)
    except Warning:  # The user has asked for warnings to be raised as errors.
        raise
    except Exception as error:  # The user's own code can raise anything.
        cause = _cause(error, has_categories=any(map(is_categorical, columns.values())))
        raise InputError(f"The formula can't be evaluated at {label}: {cause}.") from None
    if cells.ndim == 0 and label.startswith("offset("):
        return np.full(n_rows, values)
    is_complex_or_time = cells.dtype.kind in "cmM"
    if cells.shape[:1] != (n_rows,) or cells.ndim > 2 or is_complex_or_time:
        raise InputError(
            f"{label} must give a real number or a level for each of the {n_rows:,} rows; got "
            f"{cells.size:,} of type {cells.dtype}. A summary or a constant belongs inside a term, "
            "as in I(x - mean(x))."
        )
    return values


def _cause(error: Exception, has_categories: bool) -> str:
    """Return the first line of an error's message, or plainer words for two common errors."""
    cause = (str(error).strip() or repr(error)).splitlines()[0].rstrip(".")
    if has_categories and "categor" in cause.lower():
        return "categories allow no arithmetic; compare them with ==, or use as.numeric"
    if unknown := re.search(r"unexpected keyword argument '(\w+)'", cause):
        return f"the argument {unknown[1].replace('_', '.')} is not supported there"
    return cause


def _as_array(values: Any) -> Array:
    """Return values as an array, even from formulaic's wrapper or from a dict of columns."""
    values = getattr(values, "__wrapped__", values)
    if isinstance(values, dict):
        return np.column_stack(list(values.values()))
    return np.asarray(values)


def _has_contrasts(values: Any) -> bool:
    """Return whether the values bring their own coding, as those of formulaic's `C(...)` do."""
    return getattr(getattr(values, "__formulaic_metadata__", None), "encoder", None) is not None


def _levels(label: str, values: Any) -> list[Any] | None:
    """Return the levels that occur in categorical values, or None if the values are numbers."""
    cells = _as_array(values)
    is_text = cells.dtype.kind in "OU" and cells.ndim == 1
    if not (is_text or is_categorical(values) or _has_contrasts(values)):
        return None
    column = pd.Series(getattr(values, "__wrapped__", values)).astype("category")
    levels: list[Any] = column.cat.remove_unused_categories().cat.categories.tolist()
    if len(levels) == 1:
        raise InputError(f"{label!r} is constant: its one level is {levels[0]!r}.")
    # formulaic takes such a level for its own bookkeeping, and gives it no column.
    if hidden := [level for level in levels if str(level).startswith("__")]:
        raise InputError(f"{label!r} has the level {hidden[0]!r}. Rename it to start without '__'.")
    return levels


def _trial_selections(cells: Array) -> Iterator[Ints]:
    """Yield positions of rows: all backwards and twice, every other one, and some rows alone.

    The rows tried alone are evenly spaced, and include those of the least and the greatest value.
    """
    places = np.arange(len(cells))
    yield np.repeat(places[::-1], 2)
    yield places[::2]
    spacing = math.ceil(len(places) / _ROWS_TRIED_ALONE)
    alone = places[::spacing].tolist()
    if cells.ndim == 1 and cells.dtype.kind in "bif":
        alone += [cells.argmin(), cells.argmax()]
    for place in set(alone):
        yield np.array([place])


def _are_same(actual: Array, expected: Array) -> bool:
    """Return whether two arrays are equal: numbers up to rounding, and anything else exactly."""
    if actual.shape != expected.shape:
        return False
    if actual.dtype.kind not in "bif" or expected.dtype.kind not in "bif":
        actual_objects = pd.Series(actual.ravel(), dtype=object)
        return actual_objects.equals(pd.Series(expected.ravel(), dtype=object))
    actual, expected = actual * 1.0, expected * 1.0  # Logical values can't be subtracted.
    largest = np.abs(expected).max(initial=0, where=np.isfinite(expected))
    return bool(np.allclose(actual, expected, rtol=1e-10, atol=1e-12 * largest, equal_nan=True))
