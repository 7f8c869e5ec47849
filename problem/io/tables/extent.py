"""How far a workbook's sheets reach, found without holding their cells.

calamine fills the whole rectangle out to a sheet's farthest cell, and ends the process if it
can't. The size that a sheet states may be absent or false, so the cells themselves are counted.
"""

import re
import struct
import zipfile
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import IO
from xml.parsers import expat

from postodds.problem.io.tables.source import require_cells, require_size
from postodds.problem.runtime.memory import require_memory

type Attributes = dict[str, str]

_BYTES_A_CELL = 64
_OTHER_CELL = re.compile(rb'c(?<=[<:]c)(?=[\s/>])(?!(?<=<c) r="[A-Z]+\d+")')
_XLS_SHEET = re.compile(rb"\x09\x08[\x08\x10]\0\0[\x05\x06]\x10\0")
_XLS_END, _XLS_LONGEST, _XLS_FORMULA, _XLS_NUMBERS = 0x0A, 8224, 0x06, 0xBD
_XLS_CELLS = {(0x203, 14), (0x27E, 10), (0xFD, 10), (0x205, 8)}  # Kinds, with their sizes.
_XLS_TEXTS = (0x204, 0xD6)


class _Tally:
    """The rectangles of the sheets so far, and the characters in them."""

    def __init__(self) -> None:
        self.earlier = self.height = self.width = self.characters = 0

    def reach(self, row: int, column: int) -> None:
        if row > self.height or column > self.width:
            self.height, self.width = max(row, self.height), max(column, self.width)
            require_cells(self.earlier + self.height * self.width)

    def end_sheet(self) -> None:
        self.earlier += self.height * self.width
        self.height = self.width = 0
        require_size(self.characters)
        require_memory(
            self.earlier * _BYTES_A_CELL,
            "its sheets, out to their farthest cells,",
            "Delete stray cells, or save the table as CSV.",
        )


def require_ods(archive: zipfile.ZipFile) -> None:
    """One element may stand for many rows or cells. Empty ones at the end cost nothing."""
    tally = _Tally()
    row = column = rows = columns = 0

    def start(tag: str, attributes: Attributes) -> None:
        nonlocal row, column, rows, columns
        tag, given = _local(tag), {_local(key): value for key, value in attributes.items()}
        if tag == "table":
            tally.end_sheet()
            row = rows = 0
        elif tag == "table-row":
            rows = max(1, int(given.get("number-rows-repeated", 1)))
            row, column = row + rows, 0
        elif tag in ("table-cell", "covered-table-cell"):
            columns = max(1, int(given.get("number-columns-repeated", 1)))
            column += columns
            if any(key.endswith(("value", "value-type", "formula")) for key in given):
                tally.reach(row, column)
                text(given.get("string-value", ""))
            else:
                columns = 0
        elif tag == "s":  # A run of spaces.
            tally.characters += max(1, int(given.get("c", 1))) * rows * columns

    def text(characters: str) -> None:
        if not characters.isspace():
            tally.characters += len(characters) * rows * columns

    _walk(archive.open("content.xml"), start, text)
    tally.end_sheet()


def require_xlsx(archive: zipfile.ZipFile, sheets: Iterable[str]) -> None:
    tally, lengths = _Tally(), _shared_lengths(archive)
    for path in sheets:
        if corner := _plain_corner(archive.read(path), max(lengths, default=0)):
            tally.reach(*corner)
        else:
            _tally_xlsx(archive.open(path), tally, lengths)
        tally.end_sheet()


def _plain_corner(xml: bytes, longest_text: int) -> tuple[int, int] | None:
    """The quick way, for a modest sheet whose cells all begin with their place, as Excel's do."""
    cells = xml.count(b'<c r="')
    if not 0 < cells < 5e6 or cells * longest_text > 5e7 or _OTHER_CELL.search(xml):
        return None
    height = max(map(int, set(re.findall(rb'<c r="[A-Z]+(\d+)', xml))))
    width = max(column_number(name.decode()) for name in set(re.findall(rb'<c r="([A-Z]+)', xml)))
    return (height, width) if height * width < 4 * cells else None


def _tally_xlsx(sheet: IO[bytes], tally: _Tally, lengths: list[int]) -> None:
    """A row or a cell that doesn't give its place follows the last."""
    line = row = column = 0
    is_shared = False

    def start(tag: str, attributes: Attributes) -> None:
        nonlocal line, row, column, is_shared
        tag = _local(tag)
        if tag == "c":
            place, is_shared = attributes.get("r"), attributes.get("t") == "s"
            letters = place.rstrip("0123456789") if place else ""
            row = int(place[len(letters) :]) if place else line
            column = column_number(letters) if place else column + 1
        elif tag in ("v", "is"):
            tally.reach(row, column)
        elif tag == "row":
            line, column = int(attributes.get("r", line + 1)), 0

    def text(characters: str) -> None:
        if is_shared and characters.isdecimal() and int(characters) < len(lengths):
            tally.characters += lengths[int(characters)]

    _walk(sheet, start, text)


def _shared_lengths(archive: zipfile.ZipFile) -> list[int]:
    lengths: list[int] = []

    def start(tag: str, _: Attributes) -> None:
        if _local(tag) == "si":
            lengths.append(0)

    def text(characters: str) -> None:
        if lengths:
            lengths[-1] += len(characters)

    if "xl/sharedStrings.xml" in archive.namelist():
        _walk(archive.open("xl/sharedStrings.xml"), start, text)
    return lengths


def require_xls(content: bytes) -> None:
    """A sheet is a run of records. In a file stored out of order, some may be missed."""
    tally, at = _Tally(), 0
    while sheet := _XLS_SHEET.search(content, at):
        at, kind, size = sheet.start(), 0, 0
        while kind != _XLS_END and at + 8 <= len(content):
            kind, size, row, column = struct.unpack_from("<4H", content, at)
            if size > _XLS_LONGEST:
                break
            if (kind, size) in _XLS_CELLS or (kind in (_XLS_FORMULA, *_XLS_TEXTS) and column < 256):
                tally.reach(row + 1, column + 1)
            elif kind == _XLS_NUMBERS and column < 256:
                tally.reach(row + 1, column + size // 6 - 1)
            at += 4 + size
        at = max(at, sheet.end())
        tally.end_sheet()


def require_xlsb(archive: zipfile.ZipFile) -> None:
    """Record 0 starts a row, and records 2 to 11 are filled cells. Each begins with its place."""
    tally = _Tally()
    for path in filter(re.compile(r"xl/worksheets/[^/]+\.bin").fullmatch, archive.namelist()):
        records, at, row = archive.read(path), 0, 0
        while at < len(records):
            kind, at = _seven_bits(records, at)
            size, at = _seven_bits(records, at)
            place = int.from_bytes(records[at : at + 4], "little") + 1
            if kind == 0:
                row = place
            elif 2 <= kind <= 11:
                tally.reach(row, place)
            at += size
        tally.end_sheet()


def _seven_bits(records: bytes, at: int) -> tuple[int, int]:
    value = 0
    for k, byte in enumerate(records[at : at + 4]):
        value |= (byte & 0x7F) << 7 * k
        if byte < 0x80:
            return value, at + k + 1
    return value, at + 4


@lru_cache(maxsize=2**14)
def column_number(letters: str) -> int:
    """1 for A, and 27 for AA."""
    return sum((ord(letter) - 64) * 26**k for k, letter in enumerate(reversed(letters.upper())))


def _local(name: str) -> str:
    return name.rpartition(":")[2]


def _walk(
    xml: IO[bytes], start: Callable[[str, Attributes], None], text: Callable[[str], None]
) -> None:
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.CharacterDataHandler = start, text
    with xml:
        parser.ParseFile(xml)
