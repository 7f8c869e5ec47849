"""Results as plain text and as HTML, from one description. Names from data stay text."""

import html
import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

from rich.cells import cell_len

_WIDTH = 88


@dataclass(frozen=True)
class Table:
    """The first `labels` columns are set flush left, the others flush right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1


type Part = str | Table
# By the suffix of their files, the main one under "": a caption, and what draws the figure.
type Figures = dict[str, tuple[str, Callable[[], Any]]]


@dataclass(frozen=True, repr=False, eq=False)
class Displayed(ABC):
    """A result that prints well in a terminal, in a notebook and in a report.

    `warnings` are all that were issued on the way to it, from the reading of its data on.
    """

    warnings: tuple[str, ...] = field(default=(), kw_only=True)

    @abstractmethod
    def _parts(self) -> list[Part]: ...

    def report(self, path: str | PathLike[str], *more: Any) -> Path:
        """Write one self-contained HTML page, and return its path.

        `more` adds other results, such as checks, and draws, which get their diagnostics.
        """
        from postodds._report import write_report

        return write_report(path, self, more)

    def _headline(self) -> str:
        """The answer in a sentence."""
        return str(self._parts()[0])

    def _figures(self, draws: Sequence[Any] = ()) -> Figures:
        return {}

    def _provenance(self) -> dict[str, str]:
        """What it takes to repeat the result."""
        return {}

    def _parts_in_full(self) -> list[Part]:
        return self._parts()

    def __repr__(self) -> str:
        return as_text([*as_warnings(self.warnings), *self._parts()])

    def __str__(self) -> str:
        return as_text([*as_warnings(self.warnings), *self._parts_in_full()])

    def _repr_html_(self) -> str:
        return as_html(self._parts(), self.warnings)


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


def number(value: float | None, digits: int = 4) -> str:
    if value is None or math.isnan(value):
        return "-"
    if 10**digits <= abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def from_log(log_value: float, digits: int = 4) -> str:
    """exp(log_value), by its exponent where a float would overflow or underflow."""
    if abs(log_value) < 700 or not math.isfinite(log_value):
        return number(math.exp(log_value), digits)
    exponent = math.floor(log_value / math.log(10))
    mantissa = float(f"{10 ** (log_value / math.log(10) - exponent):.{digits}g}")
    if mantissa >= 10:
        mantissa, exponent = 1.0, exponent + 1
    return f"{mantissa:.{digits}g}e{exponent:+d}"


def probability(log_p: float, log_complement: float, digits: int = 4) -> str:
    """A probability that shows as 0 or 1 only when it is."""
    if -math.inf < log_complement < -digits * math.log(10):
        return f"1 - {from_log(log_complement, digits - 1)}"
    return from_log(log_p, digits)


def interval(low: float, high: float, least: int = 4) -> str:
    digits = digits_to_resolve(max(abs(low), abs(high)), high - low, least)
    return f"[{number(low, digits)}, {number(high, digits)}]"


def digits_to_resolve(size: float, width: float, least: int = 4) -> int:
    """Significant digits that show two of an interval's width."""
    if not 0 < width < size < math.inf:
        return least
    return min(15, max(least, math.ceil(math.log10(size / width)) + 1))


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
