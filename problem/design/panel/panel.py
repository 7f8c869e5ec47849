"""Many series and their factors, joined by date and ready to fit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from postodds.problem.arrays import Floats, Ints
from postodds.problem.design.design import Design, numeric_design
from postodds.problem.design.panel.frequency import warn_of_longer_periods
from postodds.problem.design.panel.series import SeriesTable
from postodds.problem.design.panel.total_returns import RISK_FREE, follow_the_market
from postodds.problem.design.panel.units import Units, are_levels, conversion, guess_units
from postodds.problem.design.timeline import Timeline
from postodds.problem.errors import InputError, quoted, warn
from postodds.problem.io.calendar import Calendar
from postodds.problem.names import find_name
from postodds.problem.unused import warn_unused


@dataclass(frozen=True)
class Choices:
    """What to take from the tables. None means all, or not known."""

    y: Sequence[str] | None = None
    x: Sequence[str] | None = None
    subtract: str | None = None
    start: object = None
    end: object = None
    units: str | None = None
    factor_units: Sequence[str | None] = ()


@dataclass(frozen=True, eq=False)
class Panel:
    """`y` has a row for each series, with NaN where missing; `x` is complete. Dates ascend."""

    names: list[str]
    y: Floats
    factors: list[str]
    x: Floats
    calendar: Calendar | None
    subtract: str | None
    units: str | None
    dates_dropped: int
    unusable: dict[str, str]
    timeline: Timeline

    def design(self, k: int) -> Design:
        own = ~np.isnan(self.y[k])
        return numeric_design(self.names[k], self.y[k, own], self.factors, self.x[own])

    def timeline_of(self, k: int) -> Timeline:
        """Return the times of one series' rows, in the periods at which it is observed."""
        return self.timeline.take(~np.isnan(self.y[k])).in_longest_periods()


def build_panel(returns: SeriesTable, factors: Sequence[SeriesTable], choices: Choices) -> Panel:
    """Factors may also be columns of the returns' own table, if they are named."""
    tables = [*factors, returns]
    rows = _rows_in_window(returns, choices)
    chosen = _chosen_factors(tables, choices)
    rate = None if choices.subtract is None else _locate(choices.subtract, tables)
    needed = [*chosen, *([rate] if rate else [])]
    series = _chosen_series(returns, choices.y, {name for t, name in needed if t is returns})
    units = _units(returns, series, choices.units)
    given = dict(zip(factors, choices.factor_units, strict=True))
    scales = {
        table: conversion(
            units, _units(table, None, given[table]), rate is not None and rate[0] is table
        )
        for table in factors
        if any(table is used for used, _ in needed)
    }
    if idle := [table.source for table in factors if table not in scales]:
        warn_unused(["factors"], f"for {' and '.join(idle)}, from which no column is taken")
    columns = [_joined(t, name, returns, rows) * scales.get(t, 1.0) for t, name in needed]
    block = np.reshape(columns, (len(needed), len(rows)))
    complete = ~np.isnan(block).any(axis=0)
    if not complete.any():
        spans = "; ".join(_span(table) for table in dict.fromkeys([returns, *scales]))
        raise InputError(f"No date has returns and all of {quoted(n for _, n in needed)}. {spans}.")
    rows, block = rows[complete], block[:, complete]
    y = _taken(returns.values, series, rows)
    calendar = returns.calendar and replace(
        returns.calendar, periods=returns.calendar.periods[rows]
    )
    names = [returns.names[k] for k in series]
    panel = Panel(
        names=names,
        y=y - block[-1] if rate else y,
        factors=[name for _, name in chosen],
        x=block[: len(chosen)].T.copy(),
        calendar=calendar,
        subtract=rate[1] if rate else None,
        units=units.name,
        dates_dropped=int((~complete).sum()),
        unusable={name: returns.unusable[name] for name in names if name in returns.unusable},
        timeline=_timeline(returns, list(scales), rows),
    )
    panel = panel if choices.y else _without_factors(panel, factors)
    _warn_of_total_returns(panel, tables)
    if calendar and needed and (grid := needed[0][0].calendar):
        places = np.searchsorted(np.sort(grid.periods), calendar.periods)
        warn_of_longer_periods(panel.names, panel.y, places, grid.frequency)
    if are_levels(y):
        warn(
            f"The series of {returns.source} never come near zero, so they look like prices or "
            "gross returns. Alpha needs net returns."
        )
    return panel


def _timeline(returns: SeriesTable, factors: Sequence[SeriesTable], rows: Ints) -> Timeline:
    """A day on which any table has a value is a period, and so a gap for a series that lacks it."""
    if (calendar := returns.calendar) is None:
        return Timeline(rows)
    open_days = [calendar.periods[rows]]
    for table in (returns, *factors):
        if calendar.frequency == "daily" and table.calendar:
            open_days.append(table.calendar.periods[~np.isnan(table.values).all(axis=0)])
    return Timeline.of_dates(calendar, rows, np.concatenate(open_days))


def _without_factors(panel: Panel, factors: Sequence[SeriesTable]) -> Panel:
    """A factor of another vintage, or the risk-free rate, would head the list of discoveries."""

    def plain(name: str) -> str:
        return name.casefold() if name.isalnum() else re.sub(r"\W|_", "", name.casefold())

    known = {plain(name) for name in panel.factors}
    known |= {plain(name) for table in factors for name in table.names if RISK_FREE.fullmatch(name)}
    copies = np.array([plain(name) in known for name in panel.names])
    if not copies.any() or copies.all():
        return panel
    reason = "It has the name of a factor or of the risk-free rate. Name it with -y to test it."
    skipped = {name: reason for name, is_copy in zip(panel.names, copies, strict=True) if is_copy}
    return replace(
        panel, y=np.where(copies[:, None], np.nan, panel.y), unusable=panel.unusable | skipped
    )


def _rows_in_window(returns: SeriesTable, choices: Choices) -> Ints:
    calendar = returns.calendar
    if calendar is None:
        if choices.start is not None or choices.end is not None:
            raise InputError(f"A window needs dates, and {returns.source} has none. See --date.")
        return np.arange(returns.values.shape[1])
    order = np.argsort(calendar.periods)
    rows = order[calendar.within(choices.start, choices.end)[order]]
    if not len(rows):
        raise InputError(f"No date lies between start and end. {_span(returns)}.")
    return rows


def _chosen_factors(
    tables: Sequence[SeriesTable], choices: Choices
) -> list[tuple[SeriesTable, str]]:
    if choices.x is not None:
        chosen = [_locate(name, tables) for name in choices.x]
        if len(set(chosen)) < len(chosen):
            raise InputError(f"A factor is given twice among {quoted(choices.x)}.")
        return chosen
    for table in tables[:-1]:
        if table.words == table.names != []:
            raise InputError(f"{table.source} has no column of numbers to use as a factor.")
        if table.words:
            warn(f"Columns of text in {table.source} are not factors: {quoted(table.words)}.")
    names = dict.fromkeys(n for table in tables[:-1] for n in table.names if n not in table.words)
    rate = (choices.subtract or "").strip().casefold()
    wanted = [n for n in names if not RISK_FREE.fullmatch(n) and n.casefold() != rate]
    return list(dict.fromkeys(_locate(name, tables[:-1]) for name in wanted))


def _locate(wanted: str, tables: Sequence[SeriesTable]) -> tuple[SeriesTable, str]:
    """The first table that has the column."""
    folded = wanted.strip().casefold()
    holders = [t for t in tables if any(name.casefold() == folded for name in t.names)]
    if not holders:
        find_name(wanted, [name for table in tables for name in table.names])
    if len(holders) > 1:
        warn(f"Several tables have {wanted!r}. It was taken from {holders[0].source}.")
    return holders[0], find_name(wanted, holders[0].names)


def _chosen_series(returns: SeriesTable, wanted: Sequence[str] | None, factors: set[str]) -> Ints:
    if wanted is None:
        series = [k for k, name in enumerate(returns.names) if name not in factors]
    else:
        series = list(
            dict.fromkeys(returns.names.index(find_name(w, returns.names)) for w in wanted)
        )
    if not series:
        raise InputError(f"There is no series to test in {returns.source}.")
    return np.array(series)


def _taken(values: Floats, series: Ints, rows: Ints) -> Floats:
    """Without a copy where all is wanted, in order."""
    for axis, wanted in enumerate((series, rows)):
        if not np.array_equal(wanted, np.arange(values.shape[axis])):
            values = values.take(wanted, axis)
    return values


def _units(table: SeriesTable, series: Ints | None, given: str | None) -> Units:
    if series is None:
        series = np.flatnonzero([not RISK_FREE.fullmatch(name) for name in table.names])
    sample = table.values[series[:: max(1, len(series) // 50)]] if len(series) else table.values
    frequency = table.calendar.frequency if table.calendar else "monthly"
    signed = "percent" if table.has_percent_signs else None
    return Units(table.source, given or signed, guess_units(sample, frequency, not len(series)))


def _joined(table: SeriesTable, name: str, returns: SeriesTable, rows: Ints) -> Floats:
    values, ours, theirs = table.row(name), returns.calendar, table.calendar
    if ours is None or theirs is None:
        return values[_undated_rows(returns, table)[rows]]
    if ours.frequency != theirs.frequency:
        raise InputError(
            f"The dates of {returns.source} are {ours.frequency}, but those of {table.source} are "
            f"{theirs.frequency}. Use factors of the same frequency."
        )
    place = pd.Index(theirs.periods).get_indexer(pd.Index(ours.periods[rows]))
    return np.where(place >= 0, values[place], np.nan)


def _undated_rows(returns: SeriesTable, table: SeriesTable) -> Ints:
    """The table's row for each of the returns': by name where both have the same, else in order."""
    undated = [each.source for each in (returns, table) if each.calendar is None]
    if len(undated) == 1 or returns.values.shape[1] != table.values.shape[1]:
        raise InputError(
            f"No dates were found in {' or '.join(undated)}, so the tables can't be joined. "
            "Name the column with --date, or --factor-date for the factors."
        )
    ours, theirs = returns.row_labels, table.row_labels
    if ours is not None and theirs is not None and not ours.equals(theirs):
        are_names, are_same = ours.dtype.kind == theirs.dtype.kind == "O", ours.isin(theirs).all()
        if are_names and are_same and ours.is_unique:
            return np.asarray(theirs.get_indexer(ours))
        if are_names or are_same:
            warn(
                f"With no dates, {returns.source} and {table.source} were joined by position, but "
                "their row labels differ. Align them, or pass arrays."
            )
    return np.arange(table.values.shape[1])


def _span(table: SeriesTable) -> str:
    if table.calendar is None:
        return f"{table.source} has no dates"
    first, last = (table.calendar.label(f(table.calendar.periods)) for f in (np.min, np.max))
    return f"{table.source} runs from {first} to {last}"


def _warn_of_total_returns(panel: Panel, tables: Sequence[SeriesTable]) -> None:
    rates = [name for table in tables for name in table.names if RISK_FREE.fullmatch(name)]
    if panel.subtract or not rates or set(rates) & set(panel.factors):
        return
    if follow_the_market(panel.y, panel.factors, panel.x):
        warn(
            "These series follow the market, as long-only portfolios do. If they are total "
            f"returns, give --subtract {rates[0]}, or each alpha includes the risk-free rate."
        )
