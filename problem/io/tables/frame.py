"""From a table's header and rows to named columns."""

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
    if block.header is None:
        raise InputError(
            f"there are no column names above the data on line {block.body[0].line}. Give the "
            "header's line with --header, or --header 0 to call the columns x1, x2 and so on."
        )
    header = _without_padding(block.header, block.body)
    names = [" ".join(as_text(cell).split()) for cell in header.cells[: header.reach]]
    width = len(header.cells)
    one_more = all(len(row.cells) == width + 1 for row in block.body)
    if one_more and any(row.reach > width for row in block.body):  # R's row names have no name.
        names, width = ["", *names], width + 1
        _require_row_names(block)
    _require_width(block, len(names), width, spaced, source)
    require_cells(len(block.body) * max([len(names), *(len(row.cells) for row in block.body)]))
    columns = list(zip_longest(*(row.cells for row in block.body), fillvalue=""))
    pairs = [
        (unicodedata.normalize("NFC", name or ""), cells or ("",) * len(block.body))
        for name, cells in zip_longest(names, columns)
        if name or (cells and any(cell != "" for cell in cells))
    ]
    return [name for name, _ in pairs], [cells for _, cells in pairs]


def _without_padding(header: Row, body: Sequence[Row]) -> Row:
    """Names lined up with extra tabs reach beyond every row of data."""
    widths = {len(row.cells) for row in body}
    is_padded = widths == {len(header.filled)} and header.cell(0) != ""
    return Row(header.line, header.filled) if is_padded else header


def _require_row_names(block: Block) -> None:
    first = [row.cells[0] for row in block.body]
    if len(set(first)) < len(first) and not looks_like_dates(pd.Series(first)):
        raise InputError(
            f"every row has one more cell than the header on line {block.body[0].line - 1} has "
            "names, and the first cells repeat, so they are not row names. Complete the header."
        )


def _require_width(block: Block, named: int, width: int, spaced: bool, source: str) -> None:
    for row in block.body:
        if row.reach > width or (spaced and row.reach < width):
            raise InputError(
                f"line {row.line} has {counted(row.reach, 'cell')}, but the header has {width}. "
                "Quote cells that hold the delimiter, mark empty ones NA, or see --delimiter."
            )
    if short := [row.line for row in block.body if len(row.cells) < named]:
        warn(
            f"{source} has {counted(len(short), 'row')} with fewer cells than the header, the "
            f"first on line {short[0]}. The absent cells were taken to be the last, and missing."
        )


def with_row_names(table: pd.DataFrame) -> pd.DataFrame:
    """An unnamed first column becomes `date`, or the index; row numbers are dropped."""
    names = list(table.columns)
    if len(names) > 1 and names[0] in _UNNAMED:
        first = table.iloc[:, 0]
        if looks_like_dates(first) and "date" not in map(str.lower, names):
            names[0] = "date"
        elif first.is_unique and first.dtype.kind in "iO":
            table, names = table.iloc[:, 1:], names[1:]
            if first.dtype.kind == "O":
                table = table.set_axis(first.to_numpy(), axis=0)
    labels = [name or f"column {k + 1}" for k, name in enumerate(names)]
    return table.set_axis(np.array(labels, object), axis=1)
