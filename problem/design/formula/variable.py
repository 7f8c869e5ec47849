"""An expression fitted to rows, which gives a new row a value that no other new row affects."""

import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arrays import Array, Ints
from postodds.problem.design.formula.code import Memory, run
from postodds.problem.design.formula.factors import is_categorical, with_levels
from postodds.problem.design.formula.syntax import Expression
from postodds.problem.errors import InputError, quoted
from postodds.problem.io.columns import Column, row_name

_ROWS_TRIED_ALONE = 12


@dataclass(frozen=True)
class Rows:
    """Typed columns under their names in the code, each indexed from 0, and the rows' labels."""

    columns: Mapping[str, Column]
    index: "pd.Index[Any]"


@dataclass(frozen=True, eq=False)
class Variable:
    """`levels` are those of the fitted rows, or None for numbers."""

    expression: Expression
    memory: Memory
    levels: list[Any] | None
    looks_across: bool = False

    def values(self, rows: Rows) -> Any:
        if not self.looks_across:
            values = _computed(self.expression, rows, self.memory, is_fitting=False)
            if not self._depends_on_others(rows, values):
                return self._coded(values, rows)
        raise InputError(
            f"{self.expression.label} gives a row a value that depends on the other rows, so new "
            "rows can't be predicted. Make it a column of the data and of the new rows."
        )

    def _coded(self, values: Any, rows: Rows) -> Any:
        if self.levels is None:
            return values
        if (missing := np.asarray(pd.isna(_cells(values)))).any():
            place = row_name(rows.index, int(missing.argmax()))
            raise InputError(f"{self.expression.label!r} has no value in {place}.")
        coded = known_levels(repr(self.expression.label), pd.Series(_cells(values)), self.levels)
        return values if _has_contrasts(values) else coded

    def _depends_on_others(self, rows: Rows, values: Any) -> bool:
        """Tried, not looked up: a value must survive any change of its row's company."""
        if self.expression.is_column:
            return False
        whole = _cells(values)
        with warnings.catch_warnings(action="ignore"):
            for chosen in _companies(whole):
                columns = {
                    alias: rows.columns[alias].iloc[chosen].reset_index(drop=True)
                    for alias in self.expression.columns
                }
                try:
                    part = _computed(
                        self.expression, Rows(columns, rows.index[chosen]), self.memory, False
                    )
                except InputError:
                    return True
                if not _same(_cells(part), whole[chosen]):
                    return True
        return False


def fitted(expression: Expression, rows: Rows) -> tuple[Variable, Any]:
    """The variable, and its values in the rows that it learned from."""
    memory = Memory()
    values = _computed(expression, rows, memory, is_fitting=True)
    variable = Variable(expression, memory, _levels(expression.label, values))
    coded = variable._coded(values, rows)
    return replace(variable, looks_across=variable._depends_on_others(rows, values)), coded


def known_levels(what: str, column: Column, levels: list[Any]) -> Column:
    """Text that spells a number or a logical value stands for that level."""
    values: Any = column
    if column.dtype.kind == "O" and not any(isinstance(level, str) for level in levels):
        by_text = {str(level): level for level in levels}
        values = [by_text.get(value, value) for value in column]
    coded = with_levels(values, levels)
    if len(unseen := column[coded.isna().to_numpy() & column.notna().to_numpy()]):
        raise InputError(
            f"{what} has the level {str(unseen.iloc[0])!r}, which the model was fitted without. "
            f"Its levels are {quoted(levels)}."
        )
    return coded


def _computed(expression: Expression, rows: Rows, memory: Memory, is_fitting: bool) -> Any:
    if expression.is_column:
        return rows.columns[expression.code]
    count, label = len(rows.index), expression.label
    columns = {alias: rows.columns[alias].copy() for alias in expression.columns}
    try:
        with np.errstate(all="ignore"):
            values = run(expression.code, columns, memory, count if is_fitting else None)
            shape = (cells := _cells(values)).shape
    except Warning:
        raise
    except Exception as error:  # The user's own code can raise anything.
        cause = (str(error).strip() or repr(error)).splitlines()[0].rstrip(".")
        if any(map(is_categorical, columns.values())) and "categor" in cause.lower():
            cause = "categories allow no arithmetic; compare them with ==, or use as.numeric"
        if unknown := re.search(r"unexpected keyword argument '(\w+)'", cause):
            cause = f"the argument {unknown[1].replace('_', '.')} is not supported there"
        raise InputError(f"The formula can't be evaluated at {label}: {cause}.") from None
    if shape == () and label.startswith("offset("):
        return np.full(count, values)
    if shape[:1] != (count,) or len(shape) > 2 or cells.dtype.kind in "cmM":
        raise InputError(
            f"{label} must give a real number or a level for each of the {count:,} rows; got "
            f"{cells.size:,} of type {cells.dtype}. A summary or a constant belongs inside a term, "
            "as in I(x - mean(x))."
        )
    return values


def _cells(values: Any) -> Array:
    values = getattr(values, "__wrapped__", values)
    return np.column_stack([*values.values()]) if isinstance(values, dict) else np.asarray(values)


def _has_contrasts(values: Any) -> bool:
    """True of what `C(...)` returns."""
    return getattr(getattr(values, "__formulaic_metadata__", None), "encoder", None) is not None


def _levels(label: str, values: Any) -> list[Any] | None:
    is_text = _cells(values).dtype.kind in "OU" and _cells(values).ndim == 1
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


def _companies(cells: Array) -> Iterator[Ints]:
    """Every row backwards and twice, every other row, and some rows alone."""
    places = np.arange(len(cells))
    yield np.repeat(places[::-1], 2)
    yield places[::2]
    alone = places[:: -(-len(places) // _ROWS_TRIED_ALONE)].tolist()
    if cells.ndim == 1 and cells.dtype.kind in "bif":
        alone += [cells.argmin(), cells.argmax()]
    yield from (np.array([place]) for place in set(alone))


def _same(found: Array, expected: Array) -> bool:
    if found.shape != expected.shape:
        return False
    if found.dtype.kind not in "bif" or expected.dtype.kind not in "bif":
        return pd.Series(found.ravel(), dtype=object).equals(
            pd.Series(expected.ravel(), dtype=object)
        )
    rounding = 1e-12 * np.abs(expected * 1.0).max(initial=0, where=np.isfinite(expected))
    return bool(np.allclose(found * 1.0, expected * 1.0, 1e-10, rounding, equal_nan=True))
