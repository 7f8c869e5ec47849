"""A wide or a long table as series over periods."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arrays import Floats, Ints
from postodds.problem.errors import InputError, quoted, warn
from postodds.problem.io.calendar import Calendar, find_calendar
from postodds.problem.io.columns import as_table, is_categories, joined, kinds_of, numbers
from postodds.problem.io.dates import looks_like_dates
from postodds.problem.io.frames import from_foreign_series, is_foreign_series
from postodds.problem.names import find_name
from postodds.problem.runtime.threads import in_blocks

_NAME_LIKE = re.compile(
    r"(signal|factor|strategy|fund|port(folio)?)?_?(name|id)|signal|factor|strategy|anomaly|fund|"
    r"portfolio|series|variable|ticker|symbol|acronym|permno|port|decile|quintile|rank(_\w+)?|"
    r"(crsp_)?fundno|gvkey|key",
    re.IGNORECASE,
)
_VALUE_LIKE = re.compile(
    r"(ls|excess|ex|m|mth|dly)?[ _]?ret(urns?)?(_[ve]w)?|(obs_)?value|r", re.IGNORECASE
)


@dataclass(frozen=True)
class TableLayout:
    """The columns of dates and, in a long table, of names and values; None to find them."""

    date: str | None = None
    name: Sequence[str] | None = None
    value: str | None = None
    date_order: str | None = None


@dataclass(frozen=True, eq=False)
class SeriesTable:
    """`values` has a row for each series, NaN where it is missing or `unusable` says why.

    `words` are the unusable columns that hold no number at all, such as remarks.
    """

    source: str
    names: list[str]
    values: Floats
    calendar: Calendar | None
    has_percent_signs: bool = False
    unusable: dict[str, str] = field(default_factory=dict)
    words: Sequence[str] = ()
    row_labels: "pd.Index[Any] | None" = None

    def row(self, name: str) -> Floats:
        if name in self.unusable:
            raise InputError(f"In {self.source}: {self.unusable[name]}")
        return np.asarray(self.values[self.names.index(name)])


def as_series(data: object, role: str, layout: TableLayout) -> SeriesTable:
    """`role` names the table in messages, unless it came from a file."""
    table = _as_frame(data, role)
    source, percent = table.attrs.get("source", f"the {role}"), bool(table.attrs.get("percent"))
    bare = table.attrs.get("without_percent", ())
    with _naming(source):
        if table.empty:
            raise InputError("The table has no rows of data.")
        _refuse_repeated_names(table)
        calendar, date_names = find_calendar(table, layout.date, layout.date_order)
        rest = table.drop(columns=date_names) if date_names else table
        if calendar is not None and (long := _long_columns(rest, calendar, layout)):
            names, values, calendar = _widened(rest, calendar, *long)
            return SeriesTable(source, names, values, calendar, percent and long[1] not in bare)
        if layout.name or layout.value:
            raise InputError("A long table needs a column of dates. Name it with --date.")
        if calendar is not None:
            _refuse_repeated_dates(calendar)
        else:
            _refuse_dates_across(rest)
        values, unusable = _numeric_rows(rest)
    if bare := [name for name in bare if name in rest.columns]:
        warn(
            f"{source} has % signs, but none in {quoted(bare, most=4)}. 2.5% was read as 2.5, and "
            "0.025 as 0.025: if those are decimals, give all columns one format."
        )
    labels = rest.index if isinstance(data, pd.DataFrame | pd.Series) else None
    words = [name for name in unusable if is_categories(rest[name])]
    return SeriesTable(
        source, rest.columns.tolist(), values, calendar, percent, unusable, words, labels
    )


@contextmanager
def _naming(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In {source}: {error}") from None


def _as_frame(data: object, role: str) -> pd.DataFrame:
    stem = "y" if role == "returns" else "x"
    if is_foreign_series(data):
        data = from_foreign_series(data)
    if isinstance(data, pd.Series):
        data = data.to_frame(f"{stem}1" if data.name is None else data.name)
    elif isinstance(data, np.ndarray) and data.ndim in (1, 2):
        data = pd.DataFrame(data).rename(columns=lambda j: f"{stem}{j + 1}")
    table = as_table(data)
    if isinstance(table.index, pd.MultiIndex):
        table = as_table(table.reset_index())
    table.attrs = getattr(data, "attrs", {})
    return table


def _refuse_repeated_names(table: pd.DataFrame) -> None:
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()].unique()
        raise InputError(f"Several columns are named {quoted(repeated)}. Give each its own name.")


def _numeric_rows(table: pd.DataFrame) -> tuple[Floats, dict[str, str]]:
    plain = np.isin(kinds_of(table), list("fiu"))
    given = (table if plain.all() else table.loc[:, plain]).astype(np.float64).to_numpy().T
    values, places = np.empty(table.shape[::-1]), np.flatnonzero(plain)

    def copy(part: slice) -> None:
        values[places[part]] = given[part]
        plain[places[part]] = ~np.isinf(given[part]).any(axis=1)

    in_blocks(copy, len(given), 256)
    unusable = {}
    for k in np.flatnonzero(~plain).tolist():
        try:
            values[k] = numbers(table.iloc[:, k]).to_numpy()
        except InputError as error:
            values[k], unusable[table.columns[k]] = np.nan, str(error)
    return values, unusable


def _refuse_repeated_dates(calendar: Calendar) -> None:
    if repeat := _first_repeat(calendar.periods):
        raise InputError(
            f"The date {calendar.label(calendar.periods[repeat[0]])} is repeated, in data rows "
            f"{repeat[0] + 1} and {repeat[1] + 1} of this {calendar.frequency} table. Remove one "
            "or, if the table is long, name its columns with --name and --value."
        )


def _refuse_dates_across(table: pd.DataFrame) -> None:
    names = table.columns[1:50]
    if len(names) > 2 and min(map(len, names)) > 4 and looks_like_dates(pd.Series(names)):
        raise InputError(
            f"The dates run across the columns, as {names[0]!r}. Transpose the table, so that "
            "each series is a column."
        )


def _first_repeat(keys: Ints) -> tuple[int, int] | None:
    again = pd.Index(keys).duplicated()
    return (int(np.argmax(keys == keys[again][0])), int(again.argmax())) if again.any() else None


def _long_columns(
    table: pd.DataFrame, calendar: Calendar, layout: TableLayout
) -> tuple[list[str], str] | None:
    """The columns of names and of values, if the table has a row for each series and date."""
    columns = table.columns.tolist()
    repeats = pd.Index(calendar.periods).duplicated(keep=False).mean() > 0.5
    texts = table.columns[kinds_of(table) == "O"].tolist()
    if not (repeats or texts or layout.name or layout.value):
        return None
    by_name = [name for name in columns if _NAME_LIKE.fullmatch(name)]
    by_value = [name for name in columns if _VALUE_LIKE.fullmatch(name)]
    if not (repeats or layout.name or layout.value or _is_one_series(table, by_name, by_value)):
        return None
    values = [find_name(layout.value, columns)] if layout.value else by_value
    if layout.name:
        keys = [find_name(name, columns) for name in layout.name]
    else:
        labels = [str(c) for c in dict.fromkeys([*by_name, *texts]) if c not in values]
        keys = _identifying(table, calendar, labels)
    values = values or [name for name in columns if name not in (*keys, *texts)]
    if not keys and not layout.value:
        return None
    if not keys or len(values) != 1:
        raise InputError(
            "The table is long, with a row for each series and date. Say which of "
            f"{quoted(columns, most=12)} hold the names and the returns, with --name and --value."
        )
    return keys, values[0]


def _is_one_series(table: pd.DataFrame, by_name: list[str], by_value: list[str]) -> bool:
    """Or several, end to end. A wide table may also have a strategy called Value, and an id."""
    if not by_name or not by_value:
        return False
    is_strategy = by_value[0].lower() == "value" and (kinds_of(table) == "f").sum() > 1
    return not is_strategy and 2 * table[by_name[0]].nunique() <= len(table)


def _identifying(table: pd.DataFrame, calendar: Calendar, labels: list[str]) -> list[str]:
    """One column if that tells a date's rows apart; else all that vary.

    Of several such, the one with the fewest names: a ticker may change where an id doesn't.
    """
    dated = table[labels].assign(**{"\0": calendar.periods})
    alone = [name for name in labels if not dated.duplicated([name, "\0"]).any()]
    alone.sort(key=lambda name: (not _NAME_LIKE.fullmatch(name), table[name].nunique(dropna=False)))
    return alone[:1] or [name for name in labels if table[name].nunique() > 1] or labels[:1]


def _widened(
    table: pd.DataFrame, calendar: Calendar, keys: list[str], value: str
) -> tuple[list[str], Floats, Calendar]:
    if (unnamed := table[keys].isna().any(axis=1)).any():
        raise InputError(f"Data row {unnamed.to_numpy().argmax() + 1} has no {quoted(keys)}.")
    series, names = pd.factorize(joined(table, keys, " "))
    periods, place = np.unique(calendar.periods, return_inverse=True)
    if repeat := _first_repeat(series * len(periods) + place):
        first, second = repeat
        raise InputError(
            f"The date {calendar.label(calendar.periods[first])} is repeated for "
            f"{names[series[first]]!r}, in data rows {first + 1} and {second + 1}. Remove one, or "
            "give --name every column that tells the series apart."
        )
    if len(names) * len(periods) > 10 * len(table) + 100_000_000:
        raise InputError(
            f"{quoted(keys)} has {len(names):,} names, too many to be series. See --name."
        )
    values = np.full((len(names), len(periods)), np.nan)
    values[series, place] = numbers(table[value]).to_numpy()
    _warn_of_spellings(names.tolist(), values)
    return names.tolist(), values, Calendar(periods, calendar.frequency)


def _warn_of_spellings(names: list[str], values: Floats) -> None:
    """Names that differ only in form, and share no date, may be one series typed in two ways."""
    first: dict[str, int] = {}
    for k, name in enumerate(names):
        folded = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).strip(".,;*")
        j = first.setdefault(folded, k)
        if j != k and np.isnan(values[j] + values[k]).all():
            warn(
                f"{quoted([names[j], name])} were taken as two series. If they are one, spell "
                "them alike."
            )
            return
