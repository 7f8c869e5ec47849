"""A row of cells, and what it looks like apart from its neighbours."""

import re
from dataclasses import dataclass
from functools import cached_property

from postodds.problem.io.tables.cells import MISSING, Cell, as_text, is_value, is_word

_UNIT = re.compile(
    r"[(\[].*[)\]]|[%$€£°].{0,12}|.{0,12}%|in .{1,12}|per ?cent|pct|bps|usd|eur|gbp|units?|"
    r"[kmc]?[gm]|years?|days?|[ymd]{2,}[-/.ymd]*|\w{1,4}/\w{1,5}",
    re.IGNORECASE,
)
_TOTAL = re.compile(
    r"((grand|sub) ?)?(totals?|sum|summe|gesamt|average|avg|mean|median|std?\.? ?(dev)?\.?):?",
    re.IGNORECASE,
)


@dataclass
class Row:
    line: int
    cells: list[Cell]

    @cached_property
    def reach(self) -> int:
        """The number of cells up to the last that is filled; 0 for an empty row."""
        return next((k for k in range(len(self.cells), 0, -1) if self.cells[k - 1] != ""), 0)

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]

    @property
    def text(self) -> str:
        return " ".join(map(as_text, self.filled))

    @cached_property
    def is_comment(self) -> bool:
        first = self.cells[0] if self.cells else ""
        if not isinstance(first, str) or not first.startswith(("#", "//", "```")):
            return False
        spaced = first in ("#", "//") or first.startswith(("# ", "##", "// "))
        spaced = spaced and not first.startswith("# of ")
        return is_word(first) and (spaced or not any(map(is_value, self.cells[1:])))

    @cached_property
    def has_values(self) -> bool:
        return any(cell != "" and (cell in MISSING or is_value(cell)) for cell in self.cells)

    @property
    def is_units(self) -> bool:
        cells = [as_text(cell) for cell in self.filled]
        return 2 * sum(_UNIT.fullmatch(cell) is not None for cell in cells) > len(cells)

    @property
    def is_total(self) -> bool:
        return _TOTAL.fullmatch(as_text(self.filled[0])) is not None

    def cell(self, k: int) -> Cell:
        return self.cells[k] if k < len(self.cells) else ""
