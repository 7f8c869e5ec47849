"""Cutting lines at white space, where a name such as `Lo 30` may hold a space itself.

A line is first cut at every run of white space. If that gives it too many cells, the alignment of
the columns shows which belong together. A header may also take two lines, with a label above each
group of columns.
"""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from postodds.problem.io.tables.cells import is_value, is_word
from postodds.problem.io.tables.rows import Row

# A field in quotes, in which a quote is doubled, or else a field without white space.
_FIELD = re.compile(r'"((?:[^"]|"")*)"(?=[ \t]|$)|([^ \t]+)')
# Words with single spaces between them.
_LABEL = re.compile(r"\S+( \S+)*")
_WIDE_GAP = re.compile(r"[ \t]{2,}|\t")
# The columns' alignment is found from this many lines at the top.
_SAMPLE_LINES = 300


def spaced_rows(text: str) -> list[Row]:
    """Return a row for each line. A header on two lines is joined into the lower one."""
    lines = text.split("\n")
    rows = list(_cut(lines))
    for upper, lower, data in zip(rows, rows[1:], rows[2:], strict=False):
        # Such a header has no name for the first column, which holds the dates.
        may_be_header = len(lower.cells) == len(data.cells) - 1 and all(map(is_value, data.cells))
        if not may_be_header:
            continue
        if names := _stacked_names(lines[upper.line - 1], lines[lower.line - 1]):
            upper.cells = []
            lower.cells = names
    return rows


def _stacked_names(upper: str, lower: str) -> list[str]:
    """Return the lower line's names, each joined to the label above it: `Small Low`, `Big Low`.

    Return an empty list unless the labels stand above groups of equally many names, and the names
    repeat without the labels and are distinct with them.
    """
    names = list(_FIELD.finditer(lower))
    has_label_for_each = len(_fields(upper)) == len(names)
    labels = list((_FIELD if has_label_for_each else _LABEL).finditer(upper))
    if len(labels) < 2 or len(names) % len(labels):
        return []
    if not any(is_word(label[0]) for label in labels):
        return []
    group_size = len(names) // len(labels)
    last_names = names[group_size - 1 :: group_size]
    group_edges = [0] + [name.end() for name in last_names]
    are_above = all(
        label.end() > left and label.start() < right
        for label, (left, right) in zip(labels, pairwise(group_edges), strict=True)
    )
    joined = [f"{labels[k // group_size][0]} {name[0]}" for k, name in enumerate(names)]
    names_repeat = len({name[0] for name in names}) < len(names)
    are_distinct = len(set(joined)) == len(joined)
    return joined if are_above and names_repeat and are_distinct else []


def _cut(lines: list[str]) -> Iterator[Row]:
    """Yield each line as a row, regrouped if it has no quotes and may have too many cells."""
    edges = _usual_edges(lines[:_SAMPLE_LINES])
    for number, line in enumerate(lines, 1):
        cells = _fields(line)
        if len(edges) > 1 and len(cells) >= len(edges) and '"' not in line:
            cells = _regrouped(line, cells, edges)
        yield Row(number, cells)


def _fields(line: str) -> list[str]:
    """Return a line cut at every run of white space that is not in quotes."""
    return [in_quotes.replace('""', '"') or bare for in_quotes, bare in _FIELD.findall(line)]


def _usual_edges(lines: list[str]) -> list[int]:
    """Return where the cells end, in the last line of data with the commonest number of them."""
    counts: Counter[int] = Counter()
    last_line_of_width = {}
    for line in lines:
        cells = _fields(line)
        if cells and is_value(cells[-1]):
            counts[len(cells)] += 1
            last_line_of_width[len(cells)] = line
    if not counts:
        return []
    usual_width = max(counts, key=lambda width: (counts[width], -width))
    return [match.end() for match in _FIELD.finditer(last_line_of_width[usual_width])]


def _regrouped(line: str, cells: list[str], edges: list[int]) -> list[str]:
    """Return a line of too many cells cut again: at its wider gaps, or where the columns end.

    If neither gives one cell for each column, the `cells` stay as they are.
    """
    if line[: edges[0]].isspace():  # The line leaves the first column empty.
        edges = edges[1:]
    if len(cells) == len(edges) or all(map(is_value, cells)):
        return cells
    at_wide_gaps = _WIDE_GAP.split(line.strip())
    if len(at_wide_gaps) == len(edges):
        return at_wide_gaps
    ends = [match.end() for match in _FIELD.finditer(line)]
    if ends[-1] == edges[-1] and set(edges) <= set(ends):
        return [line[start:end].strip() for start, end in pairwise([0, *edges])]
    return cells
