"""Finding the tables among titles, comments and footers.

A table is a run of rows with values, under a header. A row that might be data is never
dropped unsaid: it stays, so that its text fails as a number, or it is named in a warning.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby, takewhile

import pandas as pd

from postodds.problem.errors import InputError
from postodds.problem.io.dates import looks_like_dates
from postodds.problem.io.tables.cells import Cell, as_text, is_value, is_word
from postodds.problem.io.tables.rows import Row

_SAMPLE = 50


@dataclass
class Block:
    """`above` are the lines of words before the header, and `skipped` deserve a warning."""

    header: Row | None
    body: list[Row]
    above: list[Row] = field(default_factory=list)
    skipped: list[Row] = field(default_factory=list)
    sheet: str = ""

    @property
    def title(self) -> str:
        """The sheet's name, and the paragraph directly above the header."""
        lines: list[str] = []
        for row in reversed(self.above):
            if not row.reach and lines:
                break
            lines[:0] = [row.text] if row.reach else []
        return ": ".join(filter(None, (self.sheet, " ".join(lines))))


def find_tables(rows: Sequence[Row], spaced: bool) -> list[Block]:
    """`spaced` rows were cut at white space, so that prose has many cells."""
    blocks: list[Block] = []
    words: list[Row] = []
    for is_data, group in groupby(_classified(rows, spaced), key=lambda pair: pair[0]):
        run = [row for _, row in group]
        if not is_data:
            words = run
            continue
        if blocks and _continues(blocks[-1], words, run):
            blocks[-1].body += [*(row for row in words if row.reach and not row.is_comment), *run]
            blocks[-1].skipped += [row for row in words if _is_commented_data(row, run[0])]
        else:
            blocks.append(_with_header(words, run, blocks[-1] if blocks else None, spaced))
        words = []
    if blocks:
        blocks[-1].body += _data_without_values(blocks[-1], words)
    return [part for block in _without_notes(blocks) for part in _split_years(_trimmed(block))]


def from_line(rows: Sequence[Row], header: int, spaced: bool) -> Block:
    """The table whose names are on a given line, or at the top with no names for line 0."""
    later = [row for row in rows if row.line > header]
    names = next((_uncommented(row) for row in rows if row.line == header and row.reach), None)
    if header and names is None:
        raise InputError(f"line {header} is empty or absent, so it can't be the header.")
    stand_in = Row(header, [f"x{k + 1}" for k in range(max((r.reach for r in rows), default=0))])
    found = find_tables([stand_in, *later], spaced)
    if not found:
        return Block(names or stand_in, [row for row in later if row.reach])
    early = [row for row in later if row.line < found[0].body[0].line and row.reach]
    skipped = found[0].skipped + [row for row in early if row not in found[0].skipped]
    width = max(row.reach for row in found[0].body)
    return Block(names or Row(0, stand_in.cells[:width]), found[0].body, skipped=skipped)


def _classified(rows: Sequence[Row], spaced: bool) -> Iterator[tuple[bool, Row]]:
    candidates = [row for row in rows if row.has_values and not row.is_comment]
    typical = candidates[:: max(1, len(candidates) // _SAMPLE)]
    numeric = _value_columns(typical) if spaced else []
    width = sorted(row.reach for row in typical)[len(typical) // 2] if typical else 0
    for row in rows:
        is_data = row.has_values and not row.is_comment
        if is_data and spaced and 2 * sum(map(is_word, row.cells[:20])) > min(row.reach, 20):
            misfits = sum(is_word(row.cell(k)) for k in numeric)
            is_data = row.reach <= width and 2 * misfits <= len(numeric) + (len(numeric) == 1)
        yield is_data, row


def _value_columns(rows: Sequence[Row]) -> list[int]:
    """The columns in which values outnumber words."""
    sample = rows[:_SAMPLE]
    columns = range(min(max((row.reach for row in sample), default=0), 200))

    def votes(k: int) -> int:
        return sum(is_value(row.cell(k)) - is_word(row.cell(k)) for row in sample)

    return [k for k in columns if votes(k) > 0]


def _is_commented_data(row: Row, like: Row) -> bool:
    return row.is_comment and row.reach == like.reach > 1 and row.has_values


def _are_dates(cells: Sequence[Cell]) -> bool:
    """Years alone don't count, since any four digits could be one."""
    texts = [as_text(cell) for cell in cells[:_SAMPLE] if is_value(cell)]
    return (
        2 * len(texts) > len(cells[:_SAMPLE])
        and min(map(len, texts)) > 4
        and looks_like_dates(pd.Series(texts))
    )


def _continues(block: Block, words: Sequence[Row], run: Sequence[Row]) -> bool:
    """Empty rows and comments don't end a table. Words do, after a gap or as a new header."""
    said = [row for row in words if row.reach and not row.is_comment]
    if block.header is None:
        return not said and not _names_columns(run, block.body)
    if not said:
        return len(run) < 2 or run[0].cells != block.header.cells
    if said[-1].cells == block.header.cells or said[-1].reach > block.header.reach + 1:
        return False
    return all(row.reach for row in words) or _lack_only_values(said, run)


def _lack_only_values(rows: Sequence[Row], run: Sequence[Row]) -> bool:
    """Whether rows of words fit a table of named rows, with its columns of values left empty."""
    numeric = _value_columns(run)
    return 0 not in numeric and all(
        len(row.cells) == len(run[0].cells) and not any(is_word(row.cell(k)) for k in numeric)
        for row in rows
    )


def _with_header(words: list[Row], run: list[Row], previous: Block | None, spaced: bool) -> Block:
    width = max(row.reach for row in run[:_SAMPLE])
    used = sum(any(row.cell(k) != "" for row in run[:_SAMPLE]) for k in range(width))
    said = [row for row in words if row.reach]

    def can_head(row: Row) -> bool:
        names = _uncommented(row)
        return len(names.filled) >= max(used - 1, 1) and (not spaced or names.reach <= width)

    plain = [row for row in said if not row.is_comment]
    heads = plain if spaced else _above_sparse_rows(plain, run)
    # numpy.savetxt writes its header as a comment.
    candidates = [row for row in heads[-3:] if can_head(row)] or [*filter(can_head, said[-1:])]
    if len(candidates) > 1 and _holds_units(candidates[-1], candidates[-2]):
        candidates.pop()
    elif candidates and len(candidates[-1].filled) == 1 and width == 2:
        wider = [row for row in candidates if row.reach > 1]
        candidates = wider or ([] if _names_columns(run, run[1:]) else candidates)
    if not candidates and _names_columns(run, run[1:]):
        return Block(run[0], run[1:], words)
    # Failing those, a header may leave some columns unnamed.
    candidates = candidates or [row for row in plain[-1:] if row.reach > 1 and not spaced]
    if not candidates:
        inherits = previous is not None and previous.header is not None and len(run) > 2
        return Block(previous.header if previous and inherits else None, run, words)
    header = candidates[-1]
    below = [row for row in plain if row.line > header.line]
    units = [row for row in below if row.is_units or 0 in _value_columns(run)]
    body = [*(row for row in below if row not in units), *run]
    return Block(_uncommented(header), body, [r for r in words if r.line < header.line], units)


def _above_sparse_rows(rows: list[Row], run: Sequence[Row]) -> list[Row]:
    """The first rows of a table that is mostly text may have no value, and look like names."""
    end = len(rows)
    while end and _lack_only_values(rows[end - 1 : end], run[:_SAMPLE]):
        end -= 1
    return rows[:end] if end and len(rows[end - 1].filled) == len(run[0].cells) else rows


def _holds_units(row: Row, above: Row) -> bool:
    repeats = len(set(row.filled)) < len(row.filled)
    distinct_above = len(set(above.filled)) == len(above.filled) > 1
    return distinct_above and row.line == above.line + 1 and (row.is_units or repeats)


def _names_columns(run: Sequence[Row], data: Sequence[Row]) -> bool:
    """Whether a run's first row is a header with numbers for names, as in `date,1,2,3`."""
    first, numeric = run[0], _value_columns(data)
    if any(is_word(first.cell(k)) for k in numeric) or (first.cell(0) == "" and 0 in numeric):
        return len(run) > 1
    names = [as_text(first.cell(k)) for k in numeric]
    decimals = all(any("." in as_text(row.cell(k)) for row in data[:_SAMPLE]) for k in numeric)
    labelled = 0 not in numeric and len(names) == len(set(names)) > 1
    return labelled and decimals and (all(map(str.isdigit, names)) or _are_dates(names))


def _uncommented(row: Row) -> Row:
    if not row.is_comment or (row.cells[0] == "#" and "" in row.cells):
        return row
    first = row.cells[0].lstrip("#/ ")
    return Row(row.line, [first, *row.cells[1:]] if first else row.cells[1:] if row.reach else [])


def _data_without_values(block: Block, words: Sequence[Row]) -> list[Row]:
    """Rows of words that follow the last values directly, and are as wide as the table."""
    width = len(block.body[-1].cells)
    keyed, kept = 0 in _value_columns(block.body), []
    for row in words:
        if keyed and row.cell(0) == "" and _are_dates([each.cell(0) for each in block.body]):
            break
        if row.is_comment or len(row.cells) != width or len(row.filled) < min(2, width):
            break
        kept.append(row)
    return kept


def _without_notes(blocks: list[Block]) -> list[Block]:
    """Short lists such as `Exported, 2024-01-05` before or after a table are not tables."""

    def is_note(block: Block) -> bool:
        rows = block.body
        narrow = all(len(row.filled) <= 2 for row in rows) and len(rows) <= 20
        labelled = all(is_word(row.filled[0]) for row in rows)
        stray = len(rows) == len(rows[0].filled) == 1
        return stray or (labelled and (narrow or (block.header is None and len(rows) < 3)))

    return [block for block in blocks if not is_note(block)] or sorted(
        blocks, key=lambda block: len(block.body)
    )[-1:]


def _trimmed(block: Block) -> Block:
    """Take totals and footnotes off the end, and labelled rows off either end of dated ones."""
    dated = _are_dates([row.cell(0) for row in block.body[:_SAMPLE]])

    def is_label(row: Row) -> bool:
        return dated and is_word(row.cell(0)) and not re.search(r"\d\d", row.cell(0))

    def is_full(row: Row) -> bool:
        return is_label(row) and row.reach == block.body[0].reach and is_value(row.filled[-1])

    labelled = list(takewhile(is_label, block.body))
    body, footer = block.body[len(labelled) :], []
    keyed = 0 in _value_columns(body)
    # In a long table, Mean may be the name of a series.
    last = body[-1].cell(0)
    repeated = is_word(last) and any(row.cell(0) == last for row in body[:-1])
    width = sorted(len(row.cells) for row in body[:_SAMPLE])[min(len(body), _SAMPLE) // 2]
    for k in range(len(body) - 1, max(len(body) - 20, 0), -1):
        row, apart = body[k], body[k].line > body[k - 1].line + 1
        is_prose = keyed and is_word(row.cell(0)) and (apart or len(row.cells) < width)
        is_void = dated and not any(is_word(cell) or is_value(cell) for cell in row.cells)
        if (row.is_total and not repeated) or is_prose or is_label(row) or is_void:
            footer = body[k:]
        elif not (keyed and is_word(row.cell(0))):
            break
    block.body = body[: len(body) - len(footer)]
    block.skipped += labelled + [
        row for row in footer if row.is_total or sum(map(is_value, row.cells)) > 1 or is_full(row)
    ]
    return block


def _split_years(block: Block) -> list[Block]:
    """Annual rows straight after monthly or daily ones, with no title between, are a new table."""

    def matches(pattern: str, row: Row) -> bool:
        return re.fullmatch(pattern, as_text(row.cell(0))) is not None

    body, cut = block.body, len(block.body)
    while cut and matches(r"(18|19|20)\d\d", body[cut - 1]):
        cut -= 1
    dated = r"(18|19|20)\d\d-?(0[1-9]|1[0-2])(-?[0-3]\d)?"
    if not 0 < cut < len(body) or not all(matches(dated, row) for row in body[:cut]):
        return [block]
    block.body = body[:cut]
    return [block, Block(block.header, body[cut:], [Row(0, ["Annual rows"])])]
