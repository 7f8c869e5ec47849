"""Cutting lines at white space, where a name such as `Lo 30` may hold a space itself."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from postodds.problem.io.tables.cells import is_value, is_word
from postodds.problem.io.tables.rows import Row

_FIELD = re.compile(r'"((?:[^"]|"")*)"(?=[ \t]|$)|([^ \t]+)')
_LABEL = re.compile(r"\S+( \S+)*")
_WIDE_GAP = re.compile(r"[ \t]{2,}|\t")


def spaced_rows(text: str) -> list[Row]:
    lines = text.split("\n")
    rows = list(_cut(lines))
    for upper, lower, data in zip(rows, rows[1:], rows[2:], strict=False):
        is_header = len(lower.cells) == len(data.cells) - 1 and all(map(is_value, data.cells))
        if is_header and (names := _stacked(lines[upper.line - 1], lines[lower.line - 1])):
            upper.cells, lower.cells = [], names
    return rows


def _stacked(upper: str, lower: str) -> list[str]:
    """Names that repeat, each joined to the label above its group: `Small Low`, `Big Low`."""
    names, labels = list(_FIELD.finditer(lower)), list(_LABEL.finditer(upper))
    if len(_fields(upper)) == len(names):
        labels = list(_FIELD.finditer(upper))
    if len(labels) < 2 or len(names) % len(labels) or not any(is_word(m[0]) for m in labels):
        return []
    size = len(names) // len(labels)
    ends = [0, *(name.end() for name in names[size - 1 :: size])]
    joined = [f"{labels[k // size][0]} {name[0]}" for k, name in enumerate(names)]
    are_above = all(
        label.end() > left and label.start() < right
        for label, (left, right) in zip(labels, pairwise(ends), strict=True)
    )
    are_needed = len({name[0] for name in names}) < len(set(joined)) == len(names)
    return joined if are_above and are_needed else []


def _cut(lines: list[str]) -> Iterator[Row]:
    edges = _usual_edges(lines[:300])
    for number, line in enumerate(lines, 1):
        cells = _fields(line)
        if len(edges) > 1 and len(cells) >= len(edges) and '"' not in line:
            cells = _regrouped(line, cells, edges)
        yield Row(number, cells)


def _fields(line: str) -> list[str]:
    return [a.replace('""', '"') or b for a, b in _FIELD.findall(line)]


def _usual_edges(lines: list[str]) -> list[int]:
    """Where the cells end, in a line of data with the commonest number of them."""
    data = [(line, cells) for line in lines if (cells := _fields(line)) and is_value(cells[-1])]
    widths = Counter(len(cells) for _, cells in data)
    usual = max(widths, key=lambda width: (widths[width], -width), default=0)
    last = next((line for line, cells in reversed(data) if len(cells) == usual), "")
    return [match.end() for match in _FIELD.finditer(last)]


def _regrouped(line: str, cells: list[str], edges: list[int]) -> list[str]:
    """Too many cells are cut again: at the wider gaps, or else where the columns end."""
    own = edges[1:] if line[: edges[0]].isspace() else edges
    if len(cells) == len(own) or all(map(is_value, cells)):
        return cells
    if len(wide := _WIDE_GAP.split(line.strip())) == len(own):
        return wide
    ends = [match.end() for match in _FIELD.finditer(line)]
    if ends[-1] == own[-1] and set(own) <= set(ends):
        return [line[start:end].strip() for start, end in pairwise([0, *own])]
    return cells
