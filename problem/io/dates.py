"""Reading a column as dates, however they are spelled, without guessing between readings.

Each distinct value is first normalised to fields joined by dashes, so that "3rd March 2001" is
"3-mar-2001". Every layout, such as day-month-year, is then tried on them all. If several layouts
read the whole column differently, one must give far more regular dates, or the user has to say
which is meant.
"""

import datetime as dt
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arguments import one_of
from postodds.problem.arrays import Array
from postodds.problem.errors import InputError, warn
from postodds.problem.io.columns import Column, row_name
from postodds.problem.io.stamps import days_of_stamps, days_of_texts

ORDERS = ("dmy", "mdy", "ymd")

# Only these years, and those between them, are read as dates.
FIRST_YEAR = 1700
LAST_YEAR = 2200

# Each layout, in the codes of `strptime`, with the order that it implies where digits alone leave
# that open. %Y is a year of four digits, %y one of two, and %b a month's name.
_LAYOUTS = {
    "%Y-%m-%d": None,
    "%Y-%m": None,
    "%m-%Y": None,
    "%Y": None,
    "%b-%Y": None,
    "%Y-%b": None,
    "%b-%y": None,
    "%y-%b": None,
    "%d-%b-%Y": None,
    "%b-%d-%Y": None,
    "%Y-%b-%d": None,
    "%d-%b-%y": None,
    "%b-%d-%y": None,
    "%d-%m-%Y": "dmy",
    "%m-%d-%Y": "mdy",
    "%d-%m-%y": "dmy",
    "%m-%d-%y": "mdy",
    "%y-%m-%d": "ymd",
}
# What a text must look like for a layout to be worth trying: four digits for %Y, letters for %b,
# and one or two digits for any other field.
_FIELDS = {"%Y": r"\d{4}", "%b": r"[^\W\d]+"}
_SHAPES = {
    layout: re.compile("-".join(_FIELDS.get(field, r"\d\d?") for field in layout.split("-")))
    for layout in _LAYOUTS
}
# The time of day after a date, as in "2001-03-03 16:00" or "03mar2001:16:00:00".
_TIME = re.compile(r"[t\s]+\d\d?:\d\d.*|(?<=[a-z]{3}\d{4}):\d\d:.*")
# A day of the week, or the X that R puts before a name that starts with a digit.
_PREFIX = re.compile(r"^((mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+|x(?=\d{4}\.\d\d))")
# The German months whose first three letters are not the English ones.
_GERMAN = {"jän": "jan", "mär": "mar", "mrz": "mar", "mai": "may", "okt": "oct", "dez": "dec"}
# Spreadsheets count days from this one.
_SPREADSHEET_EPOCH = "1899-12-30"


@dataclass(frozen=True, eq=False)
class Dates:
    """Dates as `days` of the type datetime64[D], and the finest `unit` written: "D", "M" or "Y"."""

    days: Array
    unit: str


def checked_order(order: str | None) -> str | None:
    """Return the argument `date_order` if it is None or one of the `ORDERS`."""
    return None if order is None else one_of("date_order", order, ORDERS)


def parse_dates(column: Column, order: str | None = None) -> Dates:
    """Return a column's dates, or raise an `InputError` if any is missing or can't be read.

    `order` is "dmy", "mdy" or "ymd", for dates such as 01/02/03.
    """
    if column.isna().any():
        place = row_name(column.index, int(column.isna().to_numpy().argmax()))
        raise InputError(f"Column {column.name!r} has no date in {place}.")
    if isinstance(column.dtype, pd.PeriodDtype):
        frequency_letter = str(column.dtype).removeprefix("period[")[0]
        unit = {"Y": "Y", "Q": "M", "M": "M"}.get(frequency_letter, "D")
        return Dates(column.dt.end_time.to_numpy().astype("datetime64[D]"), unit)
    if column.dtype.kind == "M":
        return Dates(days_of_stamps(pd.DatetimeIndex(column), column.name), "D")

    codes, distinct = pd.factorize(column)
    if column.dtype.kind in "iu" and _are_quarters(distinct.to_numpy()):
        distinct = pd.Index([f"{value // 10}q{value % 10}" for value in distinct])
    elif column.dtype.kind in "fiu" and _are_day_numbers(distinct.to_numpy()):
        return _from_day_numbers(column)
    readings, first_unread = _readings([_normalised(value) for value in distinct], order)
    if not readings:
        row = int(np.argmax(codes == first_unread))
        raise InputError(
            f"Column {column.name!r} must hold dates, all written one way, but "
            f"{row_name(column.index, row)} has {str(column.iloc[row])!r}."
        )
    dates = _only_sensible(readings, column)
    return Dates(days_of_texts(dates.days, distinct, column.name)[codes], dates.unit)


def after(origin: str | Array, counts: Array, unit: str) -> Array:
    """Return the times that are `counts` of a NumPy `unit`, such as "D", after the `origin`.

    The time is NaT where a count is missing, or is too large for a float to hold exactly.
    """
    steps = np.floor(np.where(np.abs(counts) < 2**53, counts, np.nan).astype(float))
    times = np.asarray(origin, "datetime64") + steps.astype(f"timedelta64[{unit}]")
    return np.asarray(times.astype("datetime64[ms]"))


def looks_like_dates(column: Column) -> bool:
    """Return whether over 80% of about 24 evenly spaced values read as dates, in one layout.

    Day numbers and row numbers don't count.
    """
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    sample = column.dropna().iloc[:: max(1, len(column) // 24)]
    if sample.empty or column.dtype.kind == "b":
        return False
    texts = [_normalised(value) for value in sample]
    # A quick test first: every layout has two digits in a row, and none is longer than this.
    for text in texts[: len(texts) // 2 + 1]:
        if not re.search(r"\d\d", text) or len(text) > len("31-jan-2000"):
            return False
    return any(np.mean(_parsed(texts, layout).notna()) > 0.8 for layout in _candidates(texts))


def _normalised(value: object) -> str:
    """Return a date's fields joined by dashes, with months cut to three letters and no time of day.

    A quarter becomes its last month. What can be no date becomes "?", which no layout reads.
    """
    if isinstance(value, float | np.floating):
        value = _with_trailing_zeros(value)
    text = unicodedata.normalize("NFKC", str(value)).strip().lower()
    text = _PREFIX.sub("", _TIME.sub("", text))
    if re.search(r"(?![0-9])\d", text):  # Digits of another script.
        return "?"
    if match := re.fullmatch(r"(\d{4})\W?q([1-4])|q([1-4])\W?(\d{4})", text):  # 1990q3, q3 1990
        year = match[1] or match[4]
        quarter = int(match[2] or match[3])
        return f"{year}-{3 * quarter}"
    if match := re.fullmatch(r"(\d{4})m?(\d\d)(\d\d)?|(\d{4})m(\d)", text):  # 19900731, 1990m7
        return "-".join(filter(None, match.groups()))
    if text.startswith("-") or not re.search(r"\d", text):  # pandas reads "now" in any layout.
        return "?"
    without_ordinals = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    fields = re.findall(r"\d+|[^\W\d]+", without_ordinals)
    return "-".join(
        field if field.isdigit() else _GERMAN.get(field[:3], field[:3]) for field in fields
    )


def _with_trailing_zeros(value: "float | np.floating[Any]") -> str:
    """Return the text of a date that was read as a number, with the zeros that it lost.

    1871.1 is October 1871, and 7.192 is July 1920.
    """
    if value % 1 == 0:
        decimals = 0
    elif value > 13:  # A year, and then a month.
        decimals = 2
    else:  # A month, and then a year.
        decimals = 4
    return f"{value:.{decimals}f}" if round(value, decimals) == value else str(value)


def _candidates(texts: list[str]) -> list[str]:
    """Return the layouts that are worth trying, since some text has their shape."""
    return [layout for layout, shape in _SHAPES.items() if any(map(shape.fullmatch, texts))]


def _parsed(texts: list[str], layout: str) -> pd.DatetimeIndex:
    """Return the texts as dates in one layout, with NaT where that gives no plausible date."""
    dates = pd.to_datetime(texts, format=layout, errors="coerce")
    return pd.DatetimeIndex(dates.where((dates.year >= FIRST_YEAR) & (dates.year <= LAST_YEAR)))


def _readings(texts: list[str], order: str | None) -> tuple[list[Dates], int]:
    """Return the dates by every layout that reads all the texts, and a position for an error.

    That position is of the first text that is unread by the layout that came closest.
    """
    readings = []
    fewest_failures = len(texts) + 1
    first_unread = 0
    sample = texts[:: max(1, len(texts) // 8)]
    for layout in _candidates(sample):
        implied_order = _LAYOUTS[layout]
        if order and implied_order not in (None, order):
            continue
        if _parsed(sample, layout).isna().all():
            continue
        dates = _parsed(texts, layout)
        if implied_order and "%Y" in layout and dates.hasnans:
            # A spreadsheet's own date cells may stand among typed ones. Up to the 12th they are
            # not trusted, since the spreadsheet may have swapped the day and the month.
            cells = _parsed(texts, "%Y-%m-%d")
            dates = pd.DatetimeIndex(dates.where(dates.notna(), cells.where(cells.day > 12)))
        failures = np.flatnonzero(dates.isna())
        if 0 < len(failures) < fewest_failures:
            fewest_failures = len(failures)
            first_unread = int(failures[0])
        if not dates.hasnans:
            if "%y" in layout:
                dates = _with_centuries(dates)
            readings.append(Dates(dates.to_numpy().astype("datetime64[D]"), _finest_unit(layout)))
    return readings, first_unread


def _finest_unit(layout: str) -> str:
    """Return "D", "M" or "Y", for a layout that gives the day, only the month, or only the year."""
    if "%d" in layout:
        return "D"
    return "Y" if layout == "%Y" else "M"


def _with_centuries(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return dates that were written with two-digit years, each in its century.

    Put the years 00 to 99 on a circle. The series is taken to end where the widest gap between its
    years begins, so 98, 99, 00 and 01 end at 01. That last year gets the latest century that does
    not put it in the future, and the others are counted back from it.
    """
    short_years = dates.year.to_numpy() % 100
    present = np.unique(short_years)
    if len(present) == 100:
        raise InputError("The dates span a century with two-digit years. Save them with four.")
    gaps = np.diff(present, append=present[0] + 100)
    last_short_year = present[gaps.argmax()]
    this_year = dt.date.today().year
    last_year = this_year - (this_year - last_short_year) % 100
    years = last_year - (last_short_year - short_years) % 100
    fields = pd.DataFrame({"year": years, "month": dates.month, "day": dates.day})
    return pd.DatetimeIndex(pd.to_datetime(fields, errors="coerce").fillna(pd.Series(dates)))


def _only_sensible(readings: list[Dates], column: Column) -> Dates:
    """Return the reading that is at least four times as regular as any other, or raise an error.

    A wrong reading tends to give clumps of dates: with day and month swapped, the 1st of each month
    becomes the first twelve days of each January.
    """
    best, *others = sorted(readings, key=_regularity, reverse=True)
    rivals = [reading for reading in others if not np.array_equal(reading.days, best.days)]
    if rivals and _regularity(rivals[0]) > 0.25 * _regularity(best):
        example = column.iloc[0] if len(column) < 2 else column.iloc[1]
        raise InputError(
            f"The dates in column {column.name!r}, such as {example!r}, can be read in more than "
            "one order. Say which with --date-order dmy, mdy or ymd."
        )
    return best


def _regularity(dates: Dates) -> float:
    """Return the median gap over the mean gap: about 1 for even dates, and near 0 for clumps."""
    gaps = np.diff(np.unique(dates.days)).astype(float)
    return float(np.median(gaps) / gaps.mean()) if len(gaps) else 1.0


def _are_quarters(values: Array) -> bool:
    """Return whether whole numbers are years with quarters, as 19263 is.

    Day numbers would not all end in 1 to 4.
    """
    years, quarters = np.divmod(values, 10)
    fits = (years >= FIRST_YEAR) & (years <= LAST_YEAR) & (quarters >= 1) & (quarters <= 4)
    return len(values) > 4 and bool(fits.all())


def _are_day_numbers(values: Array) -> bool:
    """Return whether numbers are too large for years, and too small for months such as 199007."""
    return bool(values.min() > LAST_YEAR and values.max() < 100_000)


def _from_day_numbers(column: Column) -> Dates:
    """Return the dates of a spreadsheet's day numbers, whose fractions are times of day."""
    seconds = np.round(86400 * column.to_numpy(float))
    stamps = after(_SPREADSHEET_EPOCH, seconds, "s")
    days = days_of_stamps(pd.DatetimeIndex(stamps), column.name)
    if days.max() < np.datetime64("1970-01-01"):
        warn(
            f"Column {column.name!r} was read as spreadsheet day numbers, {days.min()} to "
            f"{days.max()}. SAS and Stata count from 1960 instead: export theirs as dates."
        )
    return Dates(days, "D")
