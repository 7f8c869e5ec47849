"""What one cell looks like: a value (a number or a date), a missing value, or else a word.

This only sorts cells, so that a table can be found among a file's lines. `numbers.py` reads them.
"""

import re
import unicodedata
from functools import lru_cache
from string import ascii_letters
from typing import Any

# Text from a text file; from a workbook also a number, a flag or a date.
type Cell = Any

# These mean a missing value in any column.
MISSING = frozenset({"", "NA", "N/A", "n/a", "NaN", "nan", "NAN", "#N/A", "<NA>", "NaT"})

# These could be a category's name, so they are missing only among numbers. A workbook's
# error cells read as empty, and so does their text.
MISSING_AMONG_NUMBERS = MISSING.union(
    ["na", "n.a.", "N.A.", "null", "NULL", "None", "-nan", "?"],
    [".", "..", "-", "--", "\N{EN DASH}", "\N{EM DASH}"],
    ["#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!", "#N/A N/A", "#NV"],
    [f".{letter}" for letter in ascii_letters],  # Stata and SAS
)

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mär|mrz|mai|okt|dez)[a-z]*"
# The alternatives are, in order: a number, perhaps with brackets, a currency, separators, a % sign
# or significance stars; infinity; a date in digits, perhaps with a time; a month or a quarter such
# as 1990m7 or 1990Q3; and a date with the month's name.
_VALUE = re.compile(
    rf"""[-+\u2212\u2013(\[]? \s* [$€£¥]? \s* -? [.,]? \d [\d.,'\u2019\s]*
      (e[-+\u2212]?\d+)? \s* [%€]? [-)\]]? \*{{0,3}}
    | [-+]?inf(inity)?
    | \d{{1,4}} [-/.] \d [-\d/.:+\stzapmuc]*
    | \d{{4}} [-\s]? [mq:] \d\d?
    | (\d{{1,4}} [-/.\s]*)? {_MONTH} [-/.,\s]* \d [\d,\s-]*""",
    re.IGNORECASE | re.VERBOSE,
)


@lru_cache(2**14)  # Finding the table looks at its first rows many times.
def is_value(cell: Cell) -> bool:
    """Return whether a cell is a number or a date, however it is spelled. A long text is not."""
    if not isinstance(cell, str):
        return True
    return len(cell) < 50 and _VALUE.fullmatch(unicodedata.normalize("NFKC", cell)) is not None


def is_word(cell: Cell) -> bool:
    """Return whether a cell is neither a value, nor empty, nor a mark for a missing value."""
    return cell not in MISSING_AMONG_NUMBERS and not is_value(cell)


def as_text(cell: Cell) -> str:
    """Return a cell as text, with 2.0 as "2", since a workbook stores the name `2` as 2.0."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return str(int(cell))
    return str(cell)
