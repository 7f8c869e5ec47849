"""Reading Stata, SPSS and SAS files, through the package pyreadstat.

These programs store a date as a count of days, months or seconds since an origin, and only a
column's display format says so. pyreadstat converts only some of those formats, and leaves months
and quarters as numbers. So all dates are converted here.
"""

import io
import re
from collections.abc import Callable
from typing import Any, cast

import numpy as np
import pandas as pd

from postodds.problem.arrays import Array
from postodds.problem.errors import warn
from postodds.problem.io.dates import after
from postodds.problem.io.tables import source
from postodds.problem.io.tables.numbers import whole_if_possible

# Stata's formats of dates, such as %td, whose letter gives the unit. Old files have %d for days.
_STATA_DATE = re.compile(r"%-?(?:t([cCdwmqhyb])|(d))")
# The months in Stata's month, quarter and half-year.
_STATA_MONTHS = {"m": 1, "q": 3, "h": 6}
# The names of the display formats of SAS and SPSS that count seconds or days. For example, SAS's
# DATETIME20 counts seconds, its DATE9 and YYMMDD10 count days, and SPSS's ADATE10 counts seconds.
_SAS_SECONDS = re.compile(r"DATETIME|DATEAMPM|DT[A-Z]|MDYAMPM|NLDATM|(E|B|IS)8601(D[NTXZ]|LX)")
_SAS_DAYS = re.compile(
    r"(DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|QTRR?|WEEK(DAT[EX]|DAY|[UVW])|YEAR|YYMON|"
    r"WORDDAT[EX]|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(E|B|IS)8601DA|NLDATE[A-Z]*|"
    r"EURDF(DD|DE|MY|WDX|WKX))[\d.]*"
)
_SPSS_SECONDS = re.compile(r"[AEJS]?DATE|QYR|MOYR|WKYR|YMDHMS")
# A leap second came just before 1 July, or just before 1 January, of these years.
_LEAP_JULYS = (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
_LEAP_JANUARYS = (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)
_LEAP_SECONDS = np.array(
    sorted([f"{year}-07" for year in _LEAP_JULYS] + [f"{year}-01" for year in _LEAP_JANUARYS]),
    "datetime64[ms]",
)


def read_stata(content: bytes) -> pd.DataFrame:
    return _read("read_dta", content, _stata_dates)


def read_spss(content: bytes) -> pd.DataFrame:
    return _read("read_sav" if content.startswith(b"$FL") else "read_por", content, _spss_dates)


def read_sas(content: bytes) -> pd.DataFrame:
    reader = "read_xport" if content.startswith(b"HEADER") else "read_sas7bdat"
    return _read(reader, content, _sas_dates)


def _read(
    reader: str, content: bytes, convert_dates: Callable[[str, Array, str], Array]
) -> pd.DataFrame:
    """Return the table that pyreadstat's function `reader` gives, with its dates converted.

    `convert_dates` takes a numeric column's name, values and display format. Codes that the file
    declares missing come as NaN. Value labels go to `attrs["labels"]`.
    """
    import pyreadstat

    def read(**options: Any) -> Any:
        return getattr(pyreadstat, reader)(
            io.BytesIO(content), disable_datetime_conversion=True, **options
        )

    _require_limits(read)
    table, metadata = read()
    for name, column in table.items():
        if metadata.readstat_variable_types[name] == "string":
            table[name] = column.mask(column == "")
        else:
            display_format = metadata.original_variable_types.get(name) or ""
            values = column.to_numpy(float, na_value=np.nan)
            table[name] = whole_if_possible(convert_dates(name, values, display_format))
    table.attrs["labels"] = metadata.variable_value_labels
    return cast("pd.DataFrame", table)


def _require_limits(read: Callable[..., Any]) -> None:
    """Raise an `InputError` if a file has too many cells or bytes, before all of it is read."""
    _, metadata = read(metadataonly=True)
    names = metadata.column_names
    n_rows = metadata.number_rows or 0
    if names and n_rows <= 0:  # It is not stated, so one column is counted.
        first_column, _ = read(usecols=names[:1], row_limit=source.MAX_CELLS // len(names) + 1)
        n_rows = len(first_column)
    source.require_cells(n_rows * len(names))
    source.require_size(n_rows * sum(metadata.variable_storage_width.values()))


def _stata_dates(name: str, values: Array, display_format: str) -> Array:
    """Return a column as dates if its format is one of Stata's for those, which count from 1960."""
    match = _STATA_DATE.match(display_format)
    unit = (match[1] or match[2]) if match else ""
    if unit in _STATA_MONTHS:
        return after("1960-01", values * _STATA_MONTHS[unit], "M")
    match unit:
        case "d":
            return after("1960-01-01", values, "D")
        case "w":  # Every year has 52 weeks, and the first starts on 1 January.
            years, weeks = np.divmod(values, 52)
            return after(after("1960", years, "Y"), 7 * weeks, "D")
        # A column called "year" stays a number, since it can then serve both as that and as dates.
        case "y" if name.lower() not in ("year", "yr"):
            return after("1960", values - 1960, "Y")
        case "c":  # Milliseconds.
            return after("1960-01-01", values, "ms")
        case "C":  # Milliseconds that include the leap seconds, which NumPy's times lack.
            earlier_leaps = np.arange(len(_LEAP_SECONDS)).astype("timedelta64[s]")
            times = after("1960-01-01", values, "ms")
            n_leaps = np.searchsorted(_LEAP_SECONDS + earlier_leaps, times, "right")
            return after("1960-01-01", values - 1000 * n_leaps, "ms")
        case "b":
            warn(f"Column {name!r} counts the days of a business calendar, and stays a number.")
    return values


def _sas_dates(name: str, values: Array, display_format: str) -> Array:
    """Return a column as dates if its format is one of SAS's for those, which count from 1960."""
    if _SAS_SECONDS.match(display_format.upper()):
        return after("1960-01-01", np.round(1000 * values), "ms")
    if _SAS_DAYS.fullmatch(display_format.upper()):
        return after("1960-01-01", values, "D")
    return values


def _spss_dates(name: str, values: Array, display_format: str) -> Array:
    """Return a column as dates if its format is one of SPSS's, which count seconds from 1582."""
    if _SPSS_SECONDS.match(display_format):
        return after("1582-10-14", np.round(1000 * values), "ms")
    return values
