"""From text to rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

from postodds.problem.errors import InputError
from postodds.problem.io.tables.aligned import spaced_rows
from postodds.problem.io.tables.cells import as_text, is_value
from postodds.problem.io.tables.rows import Row
from postodds.problem.io.tables.source import require_cells

SPACE = " "
_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACE, "comma": ",", "semicolon": ";"}
_END = "\0"
_PERCENT_COMMENTS = re.compile(r"(%.*\n+){2,}")
_RULE = re.compile(r"\n(?=[^\n]{0,9}(?:---|===))[-=+|:,; \t]+(?=\n)")
_WHOLE_LINE = re.compile(r"\d{4}[-\d/]* *[,;] *-?\d*\.\d.*")
_SAMPLE_LINES = 300


def checked_delimiter(given: str) -> str:
    """Return the character that a delimiter, or its name, stands for."""
    delimiter = _NAMES.get(given, given)
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise InputError(f"--delimiter must be one character, 'tab' or 'space'; got {given!r}.")
    return delimiter


def split_rows(text: str, delimiter: str | None) -> tuple[list[Row], str]:
    """The rows, and the delimiter that was given, declared by Excel's `sep=` line, or found."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if re.match(r"\s*(<(!doctype|html|\?xml)|[\[{]\s*[\[{\"])", text[:200], re.IGNORECASE):
        raise InputError("it holds a web page, XML or JSON, not a table. Was the download whole?")
    if declared := re.match(r'"?sep=(.)"?\n', text):
        text, delimiter = text[declared.end() - 1 :], delimiter or declared[1]
    if preamble := _PERCENT_COMMENTS.match(text):  # MATLAB's comments.
        text = re.sub("(?m)^%+", "#", preamble[0]) + text[preamble.end() :]
    text = _RULE.sub("\n", text)
    delimiter = _sniff(text) if delimiter is None else checked_delimiter(delimiter)
    gaps = text.count(delimiter) - (text.count("  ") if delimiter == SPACE else 0)
    require_cells(gaps // (2 if delimiter == SPACE else 1) + text.count("\n"))
    return list(_rows(text, delimiter)), delimiter


def split_again(rows: list[Row]) -> list[Row]:
    """A spreadsheet that expects another delimiter puts each whole line in one cell."""
    if any(row.reach > 1 for row in rows):
        return rows
    lines = [as_text(row.cell(0)).replace("\n", " ") for row in rows]
    if 2 * sum(_WHOLE_LINE.fullmatch(line) is not None for line in lines) <= sum(map(bool, lines)):
        return rows
    return split_rows("\n" * (rows[0].line - 1) + "\n".join(lines), None)[0]


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == SPACE:
        yield from spaced_rows(text)
        return
    reader = csv.reader(
        chain(io.StringIO(text), [_END]), delimiter=delimiter, skipinitialspace=True
    )
    start = 1
    try:
        for cells in reader:
            if cells == [_END]:
                return
            yield Row(start, list(map(str.strip, cells)))
            start, opened = reader.line_num + 1, start
    except csv.Error:  # The open quote ran past the longest cell that csv takes.
        opened = start
    raise InputError(f"line {opened} opens a quote that is never closed.")


def _sniff(text: str) -> str:
    """The delimiter that cuts the most lines evenly, the header too.

    Decimal commas cut lines as evenly as the semicolons between them, so ties go to the
    delimiter that is the least likely to be part of a cell.
    """
    lines = (line for line in io.StringIO(text[:4_000_000]) if line.strip() and line[0] != "#")
    sample = "".join(islice(lines, _SAMPLE_LINES))
    scores = {delimiter: _evenness(sample, delimiter) for delimiter in ("\t", ";", "|", ",", SPACE)}
    best = max(scores.values())
    if best < 0.3:  # One column: any delimiter that its cells lack will do.
        return ";" if "," in sample and _evenness(sample, ",", headed=False) > 0.3 else ","
    return next(delimiter for delimiter, score in scores.items() if score >= 0.7 * best)


def _evenness(sample: str, delimiter: str, headed: bool = True) -> float:
    """The share of lines with digits that have the commonest number of cells, above one."""
    rows: list[list[str]] = []
    try:
        rows.extend(row.cells for row in _rows(sample, delimiter))
    except InputError:  # The sample ends inside a quote.
        rows = rows[:-1]
    counted = [cells for cells in rows if any(map(is_value, cells))]
    counted = counted or [cells for cells in rows if cells and delimiter != SPACE]
    widths = Counter(len(cells) for cells in counted if len(cells) > 1)
    if not widths:
        return 0.0
    width, count = widths.most_common(1)[0]
    if headed and delimiter in (",", SPACE) and _is_one_column(rows, width, delimiter):
        return 0.0
    # Rows that leave out their trailing empty cells are uneven, but they are all cut.
    share = (count + 0.8 * (widths.total() - count)) / len(counted)
    return share * min(1.0, 2 * len(counted) / sum(map(bool, rows)))


def _is_one_column(rows: list[list[str]], width: int, delimiter: str) -> bool:
    """One name above numbers that the delimiter cuts in two, as in `1,5`."""
    filled = [cells for cells in rows if cells]
    whole = all(is_value(delimiter.join(cells)) for cells in filled[1:])
    return width == 2 and len(filled[0]) == 1 and whole and delimiter == ","
