"""When each row was observed, counted in periods, so that a missing one shows as a gap."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from postodds.problem.arrays import Flags, Ints
from postodds.problem.errors import InputError, counted, quoted, unwarned, warn
from postodds.problem.io.calendar import Calendar, date_columns, find_calendar
from postodds.problem.io.columns import kinds_of
from postodds.problem.names import find_name
from postodds.problem.unused import warn_unused

# A longer run of weekdays with no data is a gap. New York's longest closure since 1933 was four.
_LONGEST_HOLIDAY = 4
_ROW_ORDER = "the rows' order"


@dataclass(frozen=True, eq=False)
class Timeline:
    """`times` are distinct, and one apart for consecutive periods. `source` is in words."""

    times: Ints
    source: str = _ROW_ORDER

    @classmethod
    def of_dates(cls, calendar: Calendar, rows: Ints, open_days: Ints) -> Self:
        """Of some `rows`. `open_days` are all the periods in which anything was observed."""
        daily = calendar.frequency == "daily"
        known = np.unique(open_days if daily else np.append(open_days, calendar.periods))
        steps = _trading_days(known) if daily else np.diff(known)
        if calendar.frequency == "weekly" and len(steps):
            usual = float(np.quantile(steps, 0.25))
            steps = np.maximum(np.rint(steps / (7 if usual < 9 else usual)), 1).astype(np.int64)
        # Half-yearly dates, say, count as quarters.
        times = np.append(0, np.cumsum(steps // max(np.gcd.reduce(steps, initial=0), 1)))
        skipped = " without weekends and holidays" * (daily and not _has_every_day(known))
        places = np.searchsorted(known, calendar.periods[rows])
        return cls(times[places], f"{calendar.frequency} dates{skipped}")

    def take(self, rows: Flags) -> "Timeline":
        return Timeline(self.times[rows], self.source)

    def in_longest_periods(self) -> "Timeline":
        """Return the timeline in the longest period that divides every step between the rows.

        Rows that are all two periods apart say nothing about the sign of the correlation from one
        period to the next, and its posterior mean would be 0 however dependent they are.
        """
        elapsed = self.times - self.times.min()
        step = int(np.gcd.reduce(elapsed))
        if step <= 1:
            return self
        return Timeline(elapsed // step, f"{self.source}, in steps of {step:,}")

    def __str__(self) -> str:
        missing = int(np.ptp(self.times)) + 1 - len(self.times)
        return f"{self.source}, {f'{counted(missing, "period")} missing' if missing else 'no gaps'}"


def timeline_of(table: pd.DataFrame, kept: Flags, date: str | None, order: str | None) -> Timeline:
    """Of a table's `kept` rows: by its dates where it has any, and else by the rows' order."""
    return _as_recorded(table, kept, date, order).in_longest_periods()


def _as_recorded(table: pd.DataFrame, kept: Flags, date: str | None, order: str | None) -> Timeline:
    rows = np.flatnonzero(kept)
    if date is not None and _counts_periods(column := table[find_name(date, list(table.columns))]):
        warn_unused(["date_order"], f"with {date!r}, which numbers the periods")
        times = column.to_numpy(np.int64)[rows]
        _refuse_repeats(times, rows, f"the same {date!r}")
        return Timeline(times, f"the periods in {date!r}")
    try:
        calendar, dates = find_calendar(table, date, order)
    except InputError as error:
        if any(name.lower() == "date" and _counts_periods(table[name]) for name in table.columns):
            raise InputError(f"{error} If it numbers the periods, name it with --date.") from None
        raise
    if calendar is None:
        warn_unused(["date_order"], "with a table in which no dates were found")
        return Timeline(rows)
    if date is None and dates:
        _warn_of_other_dates(table, dates[-1])
    _refuse_repeats(calendar.periods[rows], rows, f"one period of these {calendar.frequency} dates")
    # An empty row is a day off, unless the response is all that the table has.
    values = table.loc[:, np.isin(kinds_of(table), list("fiu")) & ~table.columns.isin(dates)]
    is_open = kept | values.notna().any(axis=1).to_numpy()
    if values.shape[1] == 1 and calendar.frequency == "daily":
        is_open = is_open | np.is_busday(calendar.first_days())
    return Timeline.of_dates(calendar, rows, calendar.periods[is_open])


def likely_timeline(table: pd.DataFrame, kept: Flags) -> Timeline:
    """For a model that needs no dates, and so must not fail on them."""
    try:
        with unwarned():
            return timeline_of(table, kept, None, None)
    except InputError:
        return Timeline(np.flatnonzero(kept))


def _warn_of_other_dates(table: pd.DataFrame, chosen: str) -> None:
    found = date_columns(table)
    others = [name for name in found if not table[name].equals(table[chosen])]
    if chosen in found and chosen.lower() != "date" and others:
        warn(
            f"Time was taken from {chosen!r}, but {quoted(others, 4)} may hold dates too. Name "
            "the right column with --date."
        )


def _has_every_day(days: Ints) -> bool:
    """A market's rare weekend session doesn't count."""
    weekdays = np.bincount((days + 3) % 7, minlength=7)
    return bool(weekdays[5:].min() * 5 >= weekdays.max())


def _trading_days(days: Ints) -> Ints:
    """The steps between open days."""
    if _has_every_day(days):
        return np.diff(days)
    dates = days.astype("datetime64[D]")
    closed = np.busday_count(dates[:-1] + np.timedelta64(1, "D"), dates[1:])
    return np.where(closed > _LONGEST_HOLIDAY, closed + 1, 1)


def _counts_periods(column: "pd.Series[float]") -> bool:
    """Whole numbers that start too low for years or dates."""
    is_number = column.dtype.kind in "fiu"
    return is_number and bool((column % 1 == 0).all() and column.min() < 1700)


def _refuse_repeats(periods: Ints, rows: Ints, what: str) -> None:
    if (again := pd.Index(periods).duplicated()).any():
        first, second = rows[periods == periods[again][0]][:2] + 1
        raise InputError(
            f"AR(1) errors need one row a period, but data rows {first} and {second} have {what}. "
            "Keep one series, or name another column with --date. Dates that drift or roll past a "
            "month's end need a column that numbers the periods."
        )
