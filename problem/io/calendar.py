"""Finding a table's dates, how often they come, and the period that each row belongs to."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from postodds.problem.arrays import Array, Ints
from postodds.problem.errors import InputError, warn
from postodds.problem.io.columns import Column, joined, kinds_of
from postodds.problem.io.dates import Dates, looks_like_dates, parse_dates
from postodds.problem.names import find_name

_DATE_NAME = re.compile(
    r"(.*[ _.])?dates?([ _.].*)?|((mth|dly)?cal|m|data|trade|sas)?(dt|date(ff)?)|"
    r"datum|fecha|eom|time(stamp)?|"
    r"datetime|period|month|monat|mois|week|day|quarter|year|yyyy-?mm(-?dd)?|year[ _-]?month|ym|"
    r"yr|jahr|yyyyq?|mon|mm|dd",
    re.IGNORECASE,
)
_PARTS = {
    "year": ("year", "yr", "yyyy", "jahr"),
    "month": ("month", "mon", "mm", "monat"),
    "day": ("day", "dd"),
}
_MONTHS = {"monthly": 1, "quarterly": 3, "annual": 12}


@dataclass(frozen=True, eq=False)
class Calendar:
    """`periods` number the rows' days, months, quarters or years, counted from 1970."""

    periods: Ints
    frequency: str

    def first_days(self) -> Array:
        if self.frequency not in _MONTHS:
            return self.periods.astype("datetime64[D]")
        months = self.periods * _MONTHS[self.frequency]
        return months.astype("datetime64[M]").astype("datetime64[D]")

    def label(self, period: int | np.int64) -> str:
        day = str(Calendar(np.array([period]), self.frequency).first_days()[0])
        return day[: {"annual": 4, "quarterly": 7, "monthly": 7}.get(self.frequency, 10)]

    def within(self, start: object, end: object) -> Array:
        """Both ends count in full: an `end` of 2010 takes in that December."""
        inside = np.ones(len(self.periods), bool)
        if start is not None:
            inside &= self.periods >= _periods(_bound("start", start, 0), self.frequency)
        if end is not None:
            inside &= self.periods <= _periods(
                _bound("end", end, 1) - np.timedelta64(1, "D"), self.frequency
            )
        return inside


def date_columns(table: pd.DataFrame) -> list[str]:
    """The columns that hold dates: by their type, or by their name and their look."""
    return _holding_dates(table, _date_like_names(table))


def find_calendar(
    table: pd.DataFrame, date: str | None, order: str | None
) -> tuple[Calendar | None, list[str]]:
    """The table's calendar, if it has one, and the columns that it came from."""
    names, date_like = table.columns.tolist(), _date_like_names(table)
    parts = _part_columns(table, date_like)
    found = [name for name in _holding_dates(table, date_like) if name not in parts.values()]
    named = [
        name for name in date_like if name not in parts.values() and _must_be_dates(table, name)
    ]
    used = [*dict.fromkeys([*found, *named, *parts.values()])]
    chosen = min((*found, *named), key=lambda name: name.lower() != "date", default=None)
    if date is not None:
        chosen = find_name(date, names)
    if date is None and "month" in parts:
        column = _joined(table, parts)
    elif chosen is not None:
        column = table[find_name(chosen, names)]
    elif looks_like_dates(index := table.index.to_series().reset_index(drop=True)):
        column = index.rename(str(table.index.name or "index"))
    elif parts:
        column = table[parts["year"]]
    else:
        return None, []
    dates = parse_dates(column, order)
    frequency = _frequency(dates)
    return Calendar(_periods(dates.days, frequency), frequency), [*used, *filter(None, [chosen])]


def _date_like_names(table: pd.DataFrame) -> list[str]:
    return [
        name
        for name in table.columns.tolist()
        if name[-1:].isalpha() and _DATE_NAME.fullmatch(name)
    ]


def _holding_dates(table: pd.DataFrame, date_like: list[str]) -> list[str]:
    kinds = kinds_of(table)
    possible = np.isin(kinds, ["O", "M"]) | table.columns.isin(date_like)
    if len(kinds) and kinds[0] != "f" and not _is_year(table.iloc[:, 0]):
        possible[0] = True
    places = np.flatnonzero(possible).tolist()
    return [table.columns[k] for k in places if looks_like_dates(table.iloc[:, k])]


def _is_year(column: Column) -> bool:
    return column.dtype.kind in "iu" and bool(column.between(1700, 2200).all())


def _must_be_dates(table: pd.DataFrame, name: str) -> bool:
    """A column called `date` holds the dates even where they can't be read, which is an error."""
    column = table[find_name(name, list(table.columns))]
    is_day_numbers = column.dtype.kind in "fiu" and bool(column.min() > 2200)
    return is_day_numbers or name.lower() == "date"


def _part_columns(table: pd.DataFrame, date_like: list[str]) -> dict[str, str]:
    """The year, and the month and day if they stand in columns of their own."""
    folded = {name.lower(): name for name in date_like}
    parts: dict[str, str] = {}
    for part, spellings in _PARTS.items():
        name = next((folded[s] for s in spellings if s in folded), None)
        if name is None or (
            parts and looks_like_dates(table[find_name(name, list(table.columns))])
        ):
            break
        parts[part] = name
    return parts


def _joined(table: pd.DataFrame, parts: dict[str, str]) -> Column:
    return joined(table, list(parts.values()), "-").rename(" and ".join(parts.values()))


def _frequency(dates: Dates) -> str:
    """By the shorter gaps, so that absent periods don't count."""
    gaps = np.diff(np.unique(dates.days)).astype(float)
    gap = float(np.quantile(gaps, 0.25, method="lower")) if len(gaps) else 30.0
    if dates.unit == "Y" or gap > 300:
        return "annual"
    if gap > 170 and len(gaps) > 2:
        warn("These dates are half-yearly, and join by quarter. Check that every table is so.")
    if gap > 80:
        return "quarterly"
    if dates.unit == "M" or gap > 20:
        return "monthly"
    return "weekly" if gap > 4 else "daily"


def _periods(days: Array, frequency: str) -> Ints:
    if frequency not in _MONTHS:
        return days.astype(np.int64)
    return days.astype("datetime64[M]").astype(np.int64) // _MONTHS[frequency]


def _bound(name: str, value: object, later: int) -> Array:
    """The first day of the written day, month or year, or of the one after it."""
    try:
        dates = parse_dates(pd.Series([str(value)]))
    except InputError:
        raise InputError(
            f"{name} must be a date such as 1990, 1990-07 or 1990-07-31; got {value!r}."
        ) from None
    step = np.timedelta64(later, dates.unit)  # type: ignore[call-overload]
    return np.asarray(
        (dates.days.astype(f"datetime64[{dates.unit}]") + step).astype("datetime64[D]")
    )
