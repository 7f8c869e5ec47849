"""Paragraphs and tables, as plain text and as HTML. Names from data stay text."""

import html
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from rich.cells import cell_len

_WIDTH = 88


@dataclass(frozen=True)
class Table:
    """The first `labels` columns are set flush left, the others flush right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1


type Part = str | Table


def rows_of(table: pd.DataFrame, cells: Callable[[Any], Sequence[str]]) -> list[list[str]]:
    return [[str(row.Index), *cells(row)] for row in table.itertuples()]


def as_warnings(messages: Sequence[str]) -> list[Part]:
    return [f"Warning: {message}" for message in messages]


def as_text(parts: Sequence[Part]) -> str:
    return "\n\n".join(_text_table(p) if isinstance(p, Table) else _paragraph(p) for p in parts)


def as_html(parts: Sequence[Part], warnings: Sequence[str] = ()) -> str:
    style = "border-left:4px solid #e69f00;padding-left:0.6em"
    body = "".join(f'<p style="{style}"><b>Warning:</b> {_escaped(w)}</p>' for w in warnings)
    body += "".join(
        _html_table(p) if isinstance(p, Table) else f"<p>{_escaped(p)}</p>" for p in parts
    )
    # These two classes keep Jupyter's MathJax from reading a name like $x$ as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def printable(text: str) -> str:
    """Control characters spelled out, so that a name can't command the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def _paragraph(text: str) -> str:
    lines = printable(text).split("\n")
    return "\n".join(
        textwrap.fill(line, _WIDTH, break_on_hyphens=False, break_long_words=False)
        for line in lines
    )


def _text_table(table: Table) -> str:
    lines = [table.header, *table.rows] if table.header else table.rows
    cells = [[printable(cell.replace("\n", " ")) for cell in line] for line in lines]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def padded(k: int, cell: str) -> str:
        padding = " " * (widths[k] - cell_len(cell))
        return cell + padding if k < table.labels else padding + cell

    return "\n".join("  ".join(map(padded, range(len(line)), line)).rstrip() for line in cells)


def _html_table(table: Table) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        sides = ["left" if k < table.labels else "right" for k in range(len(cells))]
        inner = (
            f'<{tag} style="text-align:{side}">{_escaped(cell)}</{tag}>'
            for side, cell in zip(sides, cells, strict=True)
        )
        return f"<tr>{''.join(inner)}</tr>"

    head = f"<thead>{row('th', table.header)}</thead>" if table.header else ""
    return (
        f"<table>{head}<tbody>{''.join(row('td', cells) for cells in table.rows)}</tbody></table>"
    )


def _escaped(text: str) -> str:
    return html.escape(printable(text)).replace("\n", "<br>")
