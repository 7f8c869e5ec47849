"""Cutting a text file into rows of cells, and finding its delimiter if that is not given.

The delimiter `SPACE` stands for any run of white space, and such lines are cut by `aligned.py`.
Every row keeps its line's number, for messages, so what is removed from the text leaves its line.
"""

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
# The delimiters that are tried, from the least likely to be part of a cell to the most likely.
_USUAL_DELIMITERS = ("\t", ";", "|", ",", SPACE)
# A last line that is added to the text. If it doesn't come back as a row, a quote swallowed it.
_END = "\0"
# The start of HTML or XML, or of JSON such as [{ or {".
_MARKUP = re.compile(r"\s*(<(!doctype|html|\?xml)|[\[{]\s*[\[{\"])", re.IGNORECASE)
# Two or more lines that start with %.
_PERCENT_COMMENTS = re.compile(r"(%.*\n+){2,}")
# A line drawn across the table, such as ---+--- or =====.
_RULE = re.compile(r"\n(?=[^\n]{0,9}(?:---|===))[-=+|:,; \t]+(?=\n)")
# A cell that holds a whole line: a date, a delimiter and a decimal number, as in "199007,1.5".
_WHOLE_LINE = re.compile(r"\d{4}[-\d/]* *[,;] *-?\d*\.\d.*")
# The delimiter is found from this much of the file's start.
_SAMPLE_LINES = 300
_SAMPLE_CHARACTERS = 4_000_000
# A delimiter with less `_evenness` than this does not cut the file into columns.
_LEAST_EVENNESS = 0.3
# A delimiter ties with the best one if it has at least this share of the best one's evenness.
_TIE = 0.7


def checked_delimiter(given: str) -> str:
    """Return the character that a delimiter, or its name, stands for."""
    delimiter = _NAMES.get(given, given)
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise InputError(f"--delimiter must be one character, 'tab' or 'space'; got {given!r}.")
    return delimiter


def split_rows(text: str, delimiter: str | None) -> tuple[list[Row], str]:
    """Return the rows, and the delimiter: as given, from Excel's `sep=` line, or else found."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if _MARKUP.match(text[:200]):
        raise InputError("it holds a web page, XML or JSON, not a table. Was the download whole?")
    if declared := re.match(r'"?sep=(.)"?\n', text):
        delimiter = delimiter or declared[1]
        text = "\n" + text[declared.end() :]
    if preamble := _PERCENT_COMMENTS.match(text):  # MATLAB's comments.
        text = re.sub("(?m)^%+", "#", preamble[0]) + text[preamble.end() :]
    text = _RULE.sub("\n", text)
    delimiter = _find_delimiter(text) if delimiter is None else checked_delimiter(delimiter)
    n_delimiters = text.count(delimiter)
    if delimiter == SPACE:  # This is rough, since a run of spaces is one delimiter.
        n_delimiters = (n_delimiters - text.count("  ")) // 2
    require_cells(n_delimiters + text.count("\n"))
    return list(_rows(text, delimiter)), delimiter


def split_again(rows: list[Row]) -> list[Row]:
    """Return the rows cut anew if most hold a whole line in their one cell, and else as they are.

    A spreadsheet that expects another delimiter saves a file in that way.
    """
    if any(row.reach > 1 for row in rows):
        return rows
    lines = [as_text(row.cell(0)).replace("\n", " ") for row in rows]
    n_whole = sum(_WHOLE_LINE.fullmatch(line) is not None for line in lines)
    n_filled = sum(map(bool, lines))
    if n_whole <= n_filled / 2:
        return rows
    empty_lines_above = "\n" * (rows[0].line - 1)
    new_rows, _ = split_rows(empty_lines_above + "\n".join(lines), delimiter=None)
    return new_rows


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield the text's rows with their cells stripped. A quoted cell may span several lines."""
    if delimiter == SPACE:
        yield from spaced_rows(text)
        return
    lines = chain(io.StringIO(text), [_END])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    next_line = 1
    try:
        for cells in reader:
            if cells == [_END]:
                return
            row_line = next_line
            yield Row(row_line, list(map(str.strip, cells)))
            next_line = reader.line_num + 1
    except csv.Error:  # The open quote ran past the longest cell that csv takes.
        row_line = next_line
    raise InputError(f"line {row_line} opens a quote that is never closed.")


def _find_delimiter(text: str) -> str:
    """Return the delimiter that cuts the most lines evenly, the header too.

    Decimal commas cut lines as evenly as the semicolons between them, so ties go to the
    delimiter that is the least likely to be part of a cell.
    """
    lines = io.StringIO(text[:_SAMPLE_CHARACTERS])
    data_lines = (line for line in lines if line.strip() and not line.startswith("#"))
    sample = "".join(islice(data_lines, _SAMPLE_LINES))
    scores = {delimiter: _evenness(sample, delimiter) for delimiter in _USUAL_DELIMITERS}
    best = max(scores.values())
    if best < _LEAST_EVENNESS:  # There is one column, and any delimiter that it lacks will do.
        has_commas = "," in sample and _evenness(sample, ",", use_header=False) > _LEAST_EVENNESS
        return ";" if has_commas else ","
    return next(delimiter for delimiter, score in scores.items() if score >= _TIE * best)


def _evenness(sample: str, delimiter: str, use_header: bool = True) -> float:
    """Return a score from 0 to 1 for how evenly a delimiter cuts the sample into columns.

    The score is a mean over the lines that hold a number or a date. A line counts 0 if it is not
    cut, 1 if it has the commonest number of cells among those that are cut, and 0.8 otherwise. The
    mean is scaled down if fewer than half of the lines are judged. With `use_header`, commas score
    0 where the header shows that they are decimal marks.
    """
    rows: list[list[str]] = []
    try:
        for row in _rows(sample, delimiter):
            rows.append(row.cells)
    except InputError:  # The sample ends inside a quote.
        rows = rows[:-1]
    filled_rows = [cells for cells in rows if cells]
    judged_rows = [cells for cells in rows if any(map(is_value, cells))]
    if not judged_rows and delimiter != SPACE:
        judged_rows = filled_rows
    widths = Counter(len(cells) for cells in judged_rows if len(cells) > 1)
    if not widths:
        return 0.0
    width, n_even = widths.most_common(1)[0]
    if use_header and delimiter == "," and width == 2 and _are_decimal_commas(filled_rows):
        return 0.0
    # Rows that leave out their trailing empty cells are uneven, but they are all cut.
    n_uneven = widths.total() - n_even
    share = (n_even + 0.8 * n_uneven) / len(judged_rows)
    return share * min(1.0, 2 * len(judged_rows) / len(filled_rows))


def _are_decimal_commas(rows: list[list[str]]) -> bool:
    """Return whether rows that were cut at commas are one name above numbers such as `1,5`."""
    header, *body = rows
    return len(header) == 1 and all(is_value(",".join(cells)) for cells in body)
