"""From columns of cells to numbers, whichever way the file spells them."""

import datetime as dt
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from postodds.problem.arrays import Array
from postodds.problem.errors import InputError, quoted, warn
from postodds.problem.io.tables.cells import MISSING, MISSING_AMONG_NUMBERS, Cell, as_text, is_value
from postodds.problem.io.tables.missing_codes import letter_codes

POINT, COMMA = ".", ","
_FLAGS = {"true": True, "false": False}
_NO_NUMBERS = (bool, dt.date, dt.time, dt.timedelta)
_SIGNS = str.maketrans("\u2212\u2013\u2010\u2019", "---'", "$€£¥")
_COULD_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+")
_ENCLOSED = re.compile(r"[(\[](.+)[)\]]\**")
_ERROR = re.compile(r"\W*(s\.?e|std?|stderr(or)?|standard|p)(\b|_)", re.IGNORECASE)
_STATISTIC = re.compile(r"\W*(alpha.)?[tz](stat\w*|value|ratio)?(\b|_)", re.IGNORECASE)


def _pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"\d*|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?=\.)"
    return re.compile(rf"([-+]?) ?({whole})(?:[{point}](\d*))?([eEdD][-+]?\d+)?")


_WITH_POINT = re.compile(r"[-+]?\d*\.\d+")
_PATTERNS = {POINT: _pattern(POINT, COMMA), COMMA: _pattern(COMMA, POINT)}


@dataclass(frozen=True)
class Typed:
    values: list[Array]
    has_percent_signs: bool
    without_percent_signs: tuple[str, ...]  # Columns of fractions, in a table that has such signs.


def type_columns(
    names: Sequence[str],
    columns: Sequence[Sequence[Cell]],
    decimal: str | None,
    missing: Collection[str],
    semicolons: bool,
) -> Typed:
    """Numbers where a column has them. A cell that isn't one stays text, and fails when used."""
    absent = MISSING_AMONG_NUMBERS | set(missing)
    columns = [_unwrapped(name, cells, absent) for name, cells in zip(names, columns, strict=True)]
    readings = [
        _readings(
            cells, absent | codes if (codes := letter_codes(name, cells)) else absent, decimal
        )
        for name, cells in zip(names, columns, strict=True)
    ]
    proven = {next(iter(ways)) for ways in readings if ways and len(ways) == 1}
    values = []
    for name, cells, ways in zip(names, columns, readings, strict=True):
        if ways is None:
            values.append(_not_numbers(cells, MISSING | set(missing)))
        else:
            values.append(whole_if_possible(_choose(name, cells, ways, proven, semicolons)))
    if decimal == COMMA:
        _warn_of_decimal_points(names, values)
    signs = any(
        ways and _has_percent(cells[:: max(1, len(cells) // 20)])
        for cells, ways in zip(columns, readings, strict=True)
    )
    bare = (
        name
        for name, cells, column in zip(names, columns, values, strict=True)
        if signs
        and column.dtype == float
        and (column[np.isfinite(column)] % 1).any()
        and not _has_percent(cells)
    )
    return Typed(values, signs, tuple(bare))


def _warn_of_decimal_points(names: Sequence[str], columns: Sequence[Array]) -> None:
    """Warn of cells such as 0.25, which stay text here but are read as numbers when used."""
    with_points = [
        name
        for name, column in zip(names, columns, strict=True)
        if column.dtype == object and any(_WITH_POINT.fullmatch(str(cell)) for cell in column)
    ]
    if with_points:
        warn(
            f"--decimal is comma, but there are decimal points in {quoted(with_points, 4)}. There "
            "0.25 is read as it stands, though 1.250 may be read as 1250. Check the file's mark."
        )


def _has_percent(cells: Sequence[Cell]) -> bool:
    return "%" in "".join(map(str, cells))


def _unwrapped(name: str, cells: Sequence[Cell], absent: Collection[str]) -> Sequence[Cell]:
    """Papers put every t-statistic in brackets, and accounts put only the losses in them."""
    present = (cell for cell in cells if cell not in absent)
    inner = {}
    for cell in present:
        if not (is_value(cell) and (match := _ENCLOSED.fullmatch(str(cell)))):
            return cells
        inner[cell] = match[1]
    is_proven = any({*cell} & {*"[-\u2212"} for cell in inner) or _ERROR.match(name)
    is_wrapped = is_proven or _STATISTIC.match(name)
    if not is_proven and len(inner) > 1:
        reading = "were not" if is_wrapped else "were"
        warn(f"Every number in column {name!r} is in brackets, which {reading} read as a minus.")
    return [inner.get(cell, cell) for cell in cells] if is_wrapped else cells


def _readings(
    cells: Sequence[Cell], absent: Collection[str], decimal: str | None
) -> dict[str, Array] | None:
    """The column under each decimal mark that fits it best. The key "" needs no mark."""
    texts = [cell for cell in cells if isinstance(cell, str) and cell not in absent]
    if any(issubclass(kind, _NO_NUMBERS) for kind in set(map(type, cells))):
        return None
    joined = "".join(texts)
    dotted = (text for text in texts if POINT in text)
    is_plain = POINT not in joined or (
        decimal != COMMA and not all(map(_COULD_BE_THOUSANDS.fullmatch, dotted))
    )
    if is_plain and "_" not in joined:
        try:
            plain = np.array([np.nan if cell in absent else float(cell) for cell in cells])
            return {POINT if POINT in joined else "": plain}
        except ValueError:
            pass
    distinct = set(texts)
    ways = {mark: {t: _number(t, mark) for t in distinct} for mark in decimal or (POINT, COMMA)}
    counts = {mark: sum(v is not None for v in way.values()) for mark, way in ways.items()}
    native = any(not isinstance(cell, str) for cell in cells)
    if not native and 2 * max(counts.values()) < len(distinct):
        return None
    best = {mark: way for mark, way in ways.items() if counts[mark] == max(counts.values())}
    if len(best) == 2 and best[POINT] == best[COMMA]:
        best = {"": best[POINT]}
    return {mark: _column(cells, way, absent) for mark, way in best.items()}


def _number(text: str, mark: str) -> float | None:
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS).strip().rstrip("*")
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1].strip()}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    match = _PATTERNS[mark].fullmatch(text.removesuffix("%").strip())
    if match is None or not (match[2] or match[3]):
        return float(text) if re.fullmatch("(?i)[-+]?inf(inity)?", text) else None
    digits, exponent = re.sub(r"\D", "", match[2]), (match[4] or "e0")[1:]
    return float(f"{match[1]}{digits}.{match[3] or 0}e{exponent}")


def _column(
    cells: Sequence[Cell], parsed: dict[str, float | None], absent: Collection[str]
) -> Array:
    signed = {cell for cell in parsed if "%" in cell}

    # Beside 2.5%, a bare 0.03 could mean 3% or 0.03%, so it is left as text.
    def value(cell: Cell) -> object:
        if cell in absent:
            return np.nan
        number = parsed.get(cell) if isinstance(cell, str) else cell
        if number is None:
            return cell
        is_bare = signed and cell not in signed and number != 0 and number > -99
        return f"{cell} (no % sign, unlike others)" if is_bare else number

    values = [value(cell) for cell in cells]
    return np.array(values, object if any(isinstance(v, str) for v in values) else float)


def _choose(
    name: str, cells: Sequence[Cell], ways: dict[str, Array], proven: set[str], semicolons: bool
) -> Array:
    if len(ways) == 1:
        return next(iter(ways.values()))
    marks = proven - {""}
    if len(marks) == 1:
        return ways[marks.pop()]
    texts = (unicodedata.normalize("NFKC", cell) for cell in cells if isinstance(cell, str))
    example = next(text for text in texts if _number(text, POINT) != _number(text, COMMA))
    if COMMA not in example and COMMA not in marks and not semicolons:
        return ways[POINT]
    raise InputError(
        f"in column {name!r}, {example!r} could have a decimal mark or a thousands separator. "
        "Say which mark is decimal with --decimal point or --decimal comma."
    )


def whole_if_possible(values: Array) -> Array:
    if values.dtype == float and (np.abs(values) < 2**53).all() and (values % 1 == 0).all():
        return values.astype(np.int64)
    return values


def _not_numbers(cells: Sequence[Cell], absent: Collection[str]) -> Array:
    present = {cell for cell in cells if cell not in absent}
    if all(isinstance(cell, dt.date) for cell in present):
        return pd.DatetimeIndex([pd.NaT if cell in absent else cell for cell in cells]).to_numpy()
    if all(str(cell).lower() in _FLAGS for cell in present):
        flags = [np.nan if cell in absent else _FLAGS[str(cell).lower()] for cell in cells]
        return np.array(flags)
    texts = {cell: unicodedata.normalize("NFC", as_text(cell)) for cell in present}
    return np.array([texts.get(cell) for cell in cells], object)
