"""A row of cells, and what it looks like apart from its neighbours.

`layout.py` uses these properties to tell a table's rows from its header, comments and totals.
"""

import re
from dataclasses import dataclass
from functools import cached_property

from postodds.problem.io.tables.cells import MISSING, Cell, as_text, is_value, is_word

# A cell in a row of units under a header, such as "(kg)", "%", "in USD", "yyyy-mm" or "km/h".
_UNIT = re.compile(
    r"[(\[].*[)\]]|[%$€£°].{0,12}|.{0,12}%|in .{1,12}|per ?cent|pct|bps|usd|eur|gbp|units?|"
    r"[kmc]?[gm]|years?|days?|[ymd]{2,}[-/.ymd]*|\w{1,4}/\w{1,5}",
    re.IGNORECASE,
)
# The label of a row that summarises the others.
_TOTAL = re.compile(
    r"((grand|sub) ?)?(totals?|sum|summe|gesamt|average|avg|mean|median|std?\.? ?(dev)?\.?):?",
    re.IGNORECASE,
)


@dataclass
class Row:
    """The cells on one `line` of a file, which counts from 1. An empty cell is ""."""

    line: int
    cells: list[Cell]

    @cached_property
    def reach(self) -> int:
        """Return the number of cells up to the last that is filled, which is 0 if none is."""
        for count in range(len(self.cells), 0, -1):
            if self.cells[count - 1] != "":
                return count
        return 0

    @property
    def filled(self) -> list[Cell]:
        """Return the cells that are not empty."""
        return [cell for cell in self.cells if cell != ""]

    @property
    def text(self) -> str:
        """Return the filled cells as one text."""
        return " ".join(map(as_text, self.filled))

    @cached_property
    def is_comment(self) -> bool:
        """Return whether the row is a comment, and not data that start with `#N/A` or `#12`.

        A mark that stands apart from its text makes a comment. One that is joined to a word does
        so only in a row with no values.
        """
        first = self.cells[0] if self.cells else ""
        if not isinstance(first, str) or not first.startswith(("#", "//", "```")):
            return False
        if not is_word(first):
            return False
        stands_apart = first in ("#", "//") or first.startswith(("# ", "##", "// "))
        if stands_apart and not first.startswith("# of "):  # "# of firms" is a label.
            return True
        return not any(map(is_value, self.cells[1:]))

    @cached_property
    def has_values(self) -> bool:
        """Return whether any cell is a number, a date, or a mark for a missing value such as NA."""
        return any(cell != "" and (cell in MISSING or is_value(cell)) for cell in self.cells)

    @property
    def is_units(self) -> bool:
        """Return whether most of the filled cells look like units."""
        cells = [as_text(cell) for cell in self.filled]
        n_units = sum(_UNIT.fullmatch(cell) is not None for cell in cells)
        return n_units > len(cells) / 2

    @property
    def is_total(self) -> bool:
        """Return whether the first filled cell is a word such as "Total" or "Mean"."""
        return _TOTAL.fullmatch(as_text(self.filled[0])) is not None

    def cell(self, k: int) -> Cell:
        """Return the cell at position k, which is empty beyond the row's end."""
        return self.cells[k] if k < len(self.cells) else ""
