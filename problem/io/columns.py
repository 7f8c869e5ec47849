"""Deciding whether a table's column holds numbers or categories, and checking it."""

import re
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arrays import Array
from postodds.problem.errors import InputError, warn
from postodds.problem.io.frames import (
    from_foreign_frame,
    from_foreign_series,
    is_foreign_frame,
    is_foreign_series,
    with_plain_names,
    with_plain_types,
)

type Column = pd.Series[Any]

_NUMBER_LIKE = "[-+\N{MINUS SIGN}$(]*" + r"\s*\d[\d.,'\s]*[%)]?"


def is_frame(data: object) -> bool:
    """True of a table with named columns, from pandas, polars, Arrow or the like."""
    return isinstance(data, pd.DataFrame) or is_foreign_frame(data)


def as_table(data: Any) -> pd.DataFrame:
    """A DataFrame with plain names and types, from any library's frame or a mapping of columns."""
    if not isinstance(data, pd.DataFrame) and is_frame(data):
        data = from_foreign_frame(data)
    elif is_foreign_series(data):
        data = from_foreign_series(data).to_frame()
    elif isinstance(data, Mapping):
        data = {
            name: from_foreign_series(column).array if is_foreign_series(column) else column
            for name, column in data.items()
        }
    if not isinstance(data, pd.DataFrame | Mapping):
        raise InputError(
            f"Names and formulas need data as a DataFrame; got {type(data).__name__}. "
            "Use postodds.read_table to load a file."
        )
    try:
        table = pd.DataFrame(data)
    except ValueError as error:
        raise InputError(f"The data don't form a table: {error}") from None
    return with_plain_names(with_plain_types(table))


def kinds_of(table: pd.DataFrame) -> Array:
    """Each column's dtype kind, such as "f" or "O", without a visit to the column."""
    return np.array([dtype.kind for dtype in table.dtypes.to_numpy()], "U1")


def row_name(index: "pd.Index[Any]", position: int) -> str:
    """A row as its user knows it: counted from 1, or by its label where it has one."""
    label = index[position]
    if isinstance(label, int | np.integer):
        return f"data row {label + 1}" if index.name is None else f"{index.name} {label}"
    return f"row {label}"


def numbers(column: Column, advice: str = "") -> Column:
    """The column as floats, with NaN where missing. Text, dates and infinities are errors."""
    if is_dates(column) or column.dtype.kind in "cm":
        raise InputError(f"Column {column.name!r} holds {column.dtype} values, not real numbers.")
    values = _parsed(column)
    text = (values.isna() & column.notna()).to_numpy()
    if text.any():
        first = int(text.argmax())
        raise InputError(
            f"Column {column.name!r} must hold numbers, but {row_name(column.index, first)} "
            f"has the text {column.iloc[first]!r}. Correct it, or give it to --na.{advice}"
        )
    infinite = np.isinf(values.to_numpy())
    if infinite.any():
        raise InputError(
            f"Column {column.name!r} is infinite in "
            f"{row_name(column.index, int(infinite.argmax()))}. Correct it, or mark it as missing."
        )
    return values


def numbers_or_categories(column: Column) -> Column:
    """Categories if the column is declared so or no cell resembles a number; else numbers."""
    if is_categories(column):
        return column.astype("category")
    advice = f" If its values are levels, write factor({column.name}) in a formula."
    values = numbers(column, advice)
    if column.dtype.kind == "O" and _are_codes(column.dropna()):
        warn(f"Column {column.name!r} holds digits as text, and was read as numbers.{advice}")
    return values


def _are_codes(cells: Column) -> bool:
    if not all(isinstance(cell, str) and cell.strip().isdecimal() for cell in cells):
        return False
    return 2 < cells.nunique() <= len(cells) / 2 or any(re.match(r"0\d", cell) for cell in cells)


def is_categories(column: Column) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind != "O" or is_dates(column) or column.isna().all():
        return False
    text = column.dropna().astype(str).str.strip()
    return not (text.str.fullmatch(_NUMBER_LIKE).any() or _parsed(column).notna().any())


def is_dates(column: Column) -> bool:
    return column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype)


def _parsed(column: Column) -> Column:
    if column.dtype.kind == "O":
        column = pd.to_numeric(column.astype(object), errors="coerce")
    return column.astype(np.float64)


def joined(table: pd.DataFrame, names: list[str], separator: str) -> Column:
    """Several columns as one of text, missing where any of them is."""
    texts = [table[name].astype(str).str.removesuffix(".0") for name in names]
    return reduce(lambda left, right: left + separator + right, texts)
