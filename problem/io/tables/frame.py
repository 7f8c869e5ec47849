"""Turning a table's header and rows of cells into named columns, and finding its row names.

A row's `reach` is its number of cells up to the last filled one. `spaced` says that the rows were
cut at white space, where an empty cell can't be seen. A `Block` is one table of a file, still as a
header and rows of cells.
"""

import unicodedata
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd

from postodds.problem.errors import InputError, counted, warn
from postodds.problem.io.dates import looks_like_dates
from postodds.problem.io.tables.cells import Cell, as_text
from postodds.problem.io.tables.layout import Block
from postodds.problem.io.tables.rows import Row
from postodds.problem.io.tables.source import require_cells

# What pandas, R and readr call a first column that had no name, once saved again.
_UNNAMED = ("", "Unnamed: 0", "...1", "rownames", "__index_level_0__")


def named_columns(
    block: Block, spaced: bool, source: str
) -> tuple[list[str], list[Sequence[Cell]]]:
    """Return the names and the cells of a table's columns, without those that have neither.

    `source` names the file in warnings.
    """
    if block.header is None:
        raise InputError(
            f"there are no column names above the data on line {block.body[0].line}. Give the "
            "header's line with --header, or --header 0 to call the columns x1, x2 and so on."
        )
    body = block.body
    header = _without_padding(block.header, body)
    names = [" ".join(as_text(cell).split()) for cell in header.cells[: header.reach]]
    width = len(header.cells)
    all_have_one_more = all(len(row.cells) == width + 1 for row in body)
    if all_have_one_more and any(row.reach > width for row in body):  # R's row names have no name.
        names.insert(0, "")
        width += 1
        _require_row_names(block)
    _require_width(block, len(names), width, spaced, source)
    longest_row = max((len(row.cells) for row in body), default=0)
    require_cells(len(body) * max(len(names), longest_row))

    columns = list(zip_longest(*(row.cells for row in body), fillvalue=""))
    kept_names = []
    kept_columns: list[Sequence[Cell]] = []
    for name, cells in zip_longest(names, columns):
        if cells is None:
            cells = ("",) * len(body)
        if name or any(cell != "" for cell in cells):
            kept_names.append(unicodedata.normalize("NFC", name or ""))
            kept_columns.append(cells)
    return kept_names, kept_columns


def _without_padding(header: Row, body: Sequence[Row]) -> Row:
    """Return the header without its empty cells, if its names alone match every row of data.

    Names that were lined up with extra tabs would otherwise reach beyond the data.
    """
    widths = {len(row.cells) for row in body}
    is_padded = widths == {len(header.filled)} and header.cell(0) != ""
    return Row(header.line, header.filled) if is_padded else header


def _require_row_names(block: Block) -> None:
    """Refuse an unnamed first column that can't name the rows, as it repeats and holds no dates."""
    first = [row.cells[0] for row in block.body]
    if len(set(first)) < len(first) and not looks_like_dates(pd.Series(first)):
        raise InputError(
            f"every row has one more cell than the header on line {block.body[0].line - 1} has "
            "names, and the first cells repeat, so they are not row names. Complete the header."
        )


def _require_width(block: Block, n_names: int, width: int, spaced: bool, source: str) -> None:
    """Refuse rows that reach beyond the header's `width`, and warn of those short of its names.

    In a spaced file a short row is refused too, since nothing shows which of its cells is absent.
    """
    for row in block.body:
        if row.reach > width or (spaced and row.reach < width):
            raise InputError(
                f"line {row.line} has {counted(row.reach, 'cell')}, but the header has {width}. "
                "Quote cells that hold the delimiter, mark empty ones NA, or see --delimiter."
            )
    if short := [row.line for row in block.body if len(row.cells) < n_names]:
        warn(
            f"{source} has {counted(len(short), 'row')} with fewer cells than the header, the "
            f"first on line {short[0]}. The absent cells were taken to be the last, and missing."
        )


def with_row_names(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with its unnamed first column, if it has one, put to use.

    Dates there are named `date`, distinct texts become the index, and row numbers are dropped.
    Other unnamed columns are called "column 2" and so on.
    """
    names = list(table.columns)
    if len(names) > 1 and names[0] in _UNNAMED:
        first = table.iloc[:, 0]
        if looks_like_dates(first) and "date" not in map(str.lower, names):
            names[0] = "date"
        elif first.is_unique and first.dtype.kind in "iO":
            table = table.iloc[:, 1:]
            names = names[1:]
            if first.dtype.kind == "O":
                table = table.set_axis(first.to_numpy(), axis=0)
    labels = [name or f"column {k + 1}" for k, name in enumerate(names)]
    return table.set_axis(np.array(labels, object), axis=1)
