"""Laying out paragraphs and tables, as plain text and as HTML.

A result describes itself as a list of parts, each of which is a paragraph (a string) or a `Table`.
The parts hold names from the user's data, so all text is escaped: a name can neither command a
terminal nor add markup to a page.
"""

import html
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from rich.cells import cell_len

_PARAGRAPH_WIDTH = 88
_WARNING_STYLE = "border-left:4px solid #e69f00;padding-left:0.6em"


@dataclass(frozen=True)
class Table:
    """A table whose cells are already text. Its `header` may be empty.

    The first `labels` columns are set flush left, and the others flush right.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1


type Part = str | Table


def rows_of(table: pd.DataFrame, cells: Callable[[Any], Sequence[str]]) -> list[list[str]]:
    """Return a row of text for each row of a data frame: its label, and then `cells(row)`.

    `cells` is given the row as a named tuple.
    """
    return [[str(row.Index), *cells(row)] for row in table.itertuples()]


def as_warnings(messages: Sequence[str]) -> list[Part]:
    """Return a paragraph for each warning's message."""
    return [f"Warning: {message}" for message in messages]


def printable(text: str) -> str:
    """Spell out control characters other than newlines, so that a name can't command a terminal."""
    return "".join(
        character if character.isprintable() or character == "\n" else ascii(character)[1:-1]
        for character in text
    )


def as_text(parts: Sequence[Part]) -> str:
    """Lay out the parts for a terminal, with an empty line between them."""
    blocks = [_text_table(part) if isinstance(part, Table) else _wrapped(part) for part in parts]
    return "\n\n".join(blocks)


def _wrapped(paragraph: str) -> str:
    lines = printable(paragraph).split("\n")
    return "\n".join(
        textwrap.fill(line, _PARAGRAPH_WIDTH, break_on_hyphens=False, break_long_words=False)
        for line in lines
    )


def _text_table(table: Table) -> str:
    def on_one_line(cells: Sequence[str]) -> list[str]:
        return [printable(cell.replace("\n", " ")) for cell in cells]

    rows = [on_one_line(row) for row in table.rows]
    if table.header:
        rows.insert(0, on_one_line(table.header))
    # Unlike len, cell_len knows that some characters take two columns of a terminal.
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]

    lines = []
    for row in rows:
        padded = []
        for column, cell in enumerate(row):
            padding = " " * (widths[column] - cell_len(cell))
            padded.append(cell + padding if column < table.labels else padding + cell)
        lines.append("  ".join(padded).rstrip())
    return "\n".join(lines)


def as_html(parts: Sequence[Part], warnings: Sequence[str] = ()) -> str:
    """Lay out the parts for a notebook, below the warnings."""
    blocks = [
        f'<p style="{_WARNING_STYLE}"><b>Warning:</b> {_escaped(message)}</p>'
        for message in warnings
    ]
    for part in parts:
        blocks.append(_html_table(part) if isinstance(part, Table) else f"<p>{_escaped(part)}</p>")
    # These two classes keep Jupyter's MathJax from reading a name like $x$ as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(blocks)}</div>'


def _html_table(table: Table) -> str:
    def html_row(tag: str, cells: Sequence[str]) -> str:
        tagged = []
        for column, cell in enumerate(cells):
            side = "left" if column < table.labels else "right"
            tagged.append(f'<{tag} style="text-align:{side}">{_escaped(cell)}</{tag}>')
        return f"<tr>{''.join(tagged)}</tr>"

    head = f"<thead>{html_row('th', table.header)}</thead>" if table.header else ""
    body = "".join(html_row("td", cells) for cells in table.rows)
    return f"<table>{head}<tbody>{body}</tbody></table>"


def _escaped(text: str) -> str:
    return html.escape(printable(text)).replace("\n", "<br>")
