"""The columns that a formula uses, each typed as numbers or as categories."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from postodds.problem.arrays import Flags
from postodds.problem.design.formula.factors import is_categorical
from postodds.problem.design.formula.formula import Formula
from postodds.problem.design.formula.syntax import Expression
from postodds.problem.design.formula.variable import Rows, known_levels
from postodds.problem.design.response import response_numbers
from postodds.problem.errors import InputError
from postodds.problem.io.columns import Column, numbers, numbers_or_categories

# A response is made of numbers, unless its code shows that it reads levels.
_READS_LEVELS = re.compile(r"""['"]|[=!]=|\bas_(numeric|integer|double)\(""")


def required(parts: Iterable[Expression]) -> list[str]:
    """The columns in which a row needs a value."""
    return [*dict.fromkeys(n for p in parts for n in p.columns.values() if n not in p.fills)]


def typed_rows(formula: Formula, table: pd.DataFrame, kept: Flags) -> tuple[Rows, Rows]:
    """The kept rows for the left side, and for the right."""

    def rows(parts: list[Expression], typed: Any) -> Rows:
        columns, aliases = {}, _aliases(parts)
        for alias, name in aliases.items():
            is_declared = alias.replace("v", "c") in aliases
            as_levels = is_declared and (alias.startswith("_c") or table[name].dtype.kind == "O")
            column = table[name].astype("category") if as_levels else typed(table[name])
            columns[alias] = _trimmed(column[kept].reset_index(drop=True))
        return Rows(columns, table.index[kept])

    reads_levels = _READS_LEVELS.search(formula.response.code)
    left = rows([formula.response], numbers_or_categories if reads_levels else response_numbers)
    return left, rows(formula.right, numbers_or_categories)


def rows_like(parts: list[Expression], levels: Mapping[str, list[Any]], new: pd.DataFrame) -> Rows:
    """New rows, typed as the fitted ones were."""
    columns = {
        alias: known_levels(f"Column {name!r}", new[name], levels[alias])
        if alias in levels
        else numbers(new[name]).reset_index(drop=True)
        for alias, name in _aliases(parts).items()
    }
    return Rows(columns, new.index)


def _aliases(parts: list[Expression]) -> dict[str, str]:
    return {alias: name for part in parts for alias, name in part.columns.items()}


def _trimmed(column: Column) -> Column:
    if not is_categorical(column):
        return column
    column = column.cat.remove_unused_categories()
    if column.nunique() == 1 and not column.hasnans:
        raise InputError(f"Column {column.name!r} is constant: its one level is {column[0]!r}.")
    if column.nunique() == len(column) > 2:
        raise InputError(f"Column {column.name!r} has a different text in every row. Leave it out.")
    return column
