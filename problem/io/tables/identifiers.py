"""Columns that name people or things, where `001` and `1` are not the same."""

import re
from collections.abc import Collection, Iterable, Sequence

import numpy as np
import pandas as pd

from postodds.problem.arrays import Array
from postodds.problem.io.tables.cells import MISSING_AMONG_NUMBERS, Cell, as_text
from postodds.problem.names import matching_names

_PLINK = re.compile(r"#?[FI]ID", re.IGNORECASE)
_IDENTIFIER = re.compile(
    r"(?i:#?(.*[ _.-])?ids?|id[ _.-].*|[sp]?id|eid|taxa|"
    r"(sample|indiv(idual)?|ind|subject|person|patient|participant|family|animal|accession)s?"
    r"[ _.-]?(id|name|no|number|code)?)|.*[a-z]I[Dd]"
)
# Leading zeros, a letter that reads as an exponent, trailing zeros, more digits than a float has.
_LOST = re.compile(r"0\d+(\.\d+)?|\d+[eEdD]\d+|\d+\.\d+0|\d{16,}")


def text_names(names: Sequence[str], wanted: Iterable[str]) -> set[str]:
    """The columns that are text whatever they hold."""
    asked = {name for each in wanted for name in matching_names(each, names)}
    return asked | set(filter(_PLINK.fullmatch, names))


def identifiers(
    names: Sequence[str],
    columns: Sequence[Sequence[Cell]],
    wanted: Iterable[str],
    missing: Collection[str],
) -> dict[int, Array]:
    """The columns to keep as text, by position. Where text was asked for, `NA` is a name too."""
    always, kept = text_names(names, wanted), {}
    for k, (name, cells) in enumerate(zip(names, columns, strict=True)):
        if name in always:
            kept[k] = as_texts(cells, {""})
        elif _IDENTIFIER.fullmatch(name) and any(
            isinstance(cell, str) and _LOST.fullmatch(cell) for cell in cells
        ):
            kept[k] = as_texts(cells, MISSING_AMONG_NUMBERS | set(missing))
    return kept


def as_texts(cells: Iterable[Cell], absent: Collection[str]) -> Array:
    return np.array([None if pd.isna(c) or c in absent else as_text(c) for c in cells], object)
