"""Stata, SPSS and SAS files, through pyreadstat."""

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

_STATA_DATE = re.compile(r"%-?(?:t([cCdwmqhyb])|(d))")
_STATA_MONTHS = {"m": 1, "q": 3, "h": 6}
_SAS_SECONDS = re.compile(r"DATETIME|DATEAMPM|DT[A-Z]|MDYAMPM|NLDATM|(E|B|IS)8601(D[NTXZ]|LX)")
_SAS_DAYS = re.compile(
    r"(DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|QTRR?|WEEK(DAT[EX]|DAY|[UVW])|YEAR|YYMON|"
    r"WORDDAT[EX]|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(E|B|IS)8601DA|NLDATE[A-Z]*|"
    r"EURDF(DD|DE|MY|WDX|WKX))[\d.]*"
)
_SPSS_SECONDS = re.compile(r"[AEJS]?DATE|QYR|MOYR|WKYR|YMDHMS")
_LEAP_SECONDS = np.sort(
    np.array(
        [f"{y}-07" for y in (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
        + [f"{y}-01" for y in (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)],
        "datetime64[ms]",
    )
)


def read_stata(content: bytes) -> pd.DataFrame:
    return _read("read_dta", content, _stata_dates)


def read_spss(content: bytes) -> pd.DataFrame:
    return _read("read_sav" if content.startswith(b"$FL") else "read_por", content, _spss_dates)


def read_sas(content: bytes) -> pd.DataFrame:
    reader = "read_xport" if content.startswith(b"HEADER") else "read_sas7bdat"
    return _read(reader, content, _sas_dates)


def _read(reader: str, content: bytes, dates: Callable[[str, Array, str], Array]) -> pd.DataFrame:
    """Codes that the file declares missing come as NaN. Value labels go to `attrs["labels"]`.

    pyreadstat converts only some formats of dates, and leaves months and quarters as numbers.
    """
    import pyreadstat

    def read(**options: Any) -> Any:
        return getattr(pyreadstat, reader)(
            io.BytesIO(content), disable_datetime_conversion=True, **options
        )

    _require_limits(read)
    table, about = read()
    for name, column in table.items():
        if about.readstat_variable_types[name] != "string":
            form = about.original_variable_types.get(name) or ""
            table[name] = whole_if_possible(
                dates(name, column.to_numpy(float, na_value=np.nan), form)
            )
        else:
            table[name] = column.mask(column == "")
    table.attrs["labels"] = about.variable_value_labels
    return cast("pd.DataFrame", table)


def _require_limits(read: Callable[..., Any]) -> None:
    _, about = read(metadataonly=True)
    rows, names = about.number_rows, about.column_names
    if names and (rows is None or rows <= 0):  # Not stated, so one column is counted.
        rows = len(read(usecols=names[:1], row_limit=source.MAX_CELLS // len(names) + 1)[0])
    source.require_cells((rows or 0) * len(names))
    source.require_size((rows or 0) * sum(about.variable_storage_width.values()))


def _stata_dates(name: str, values: Array, form: str) -> Array:
    match = _STATA_DATE.match(form)
    unit = (match[1] or match[2]) if match else ""
    if unit in _STATA_MONTHS:
        return after("1960-01", values * _STATA_MONTHS[unit], "M")
    match unit:
        case "d":
            return after("1960-01-01", values, "D")
        case "w":  # Every year has 52, and the first starts on 1 January.
            years, weeks = np.divmod(values, 52)
            return after(after("1960", years, "Y"), 7 * weeks, "D")
        case "y" if name.lower() not in ("year", "yr"):  # Those serve as dates and as numbers.
            return after("1960", values - 1960, "Y")
        case "c":
            return after("1960-01-01", values, "ms")
        case "C":
            counted = _LEAP_SECONDS + np.arange(len(_LEAP_SECONDS)).astype("timedelta64[s]")
            leaps = np.searchsorted(counted, after("1960-01-01", values, "ms"), "right")
            return after("1960-01-01", values - 1000 * leaps, "ms")
        case "b":
            warn(f"Column {name!r} counts the days of a business calendar, and stays a number.")
    return values


def _sas_dates(name: str, values: Array, form: str) -> Array:
    if _SAS_SECONDS.match(form.upper()):
        return after("1960-01-01", np.round(1000 * values), "ms")
    return after("1960-01-01", values, "D") if _SAS_DAYS.fullmatch(form.upper()) else values


def _spss_dates(name: str, values: Array, form: str) -> Array:
    is_date = _SPSS_SECONDS.match(form)
    return after("1582-10-14", np.round(1000 * values), "ms") if is_date else values
