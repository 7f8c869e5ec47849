"""A meta-analyst's table: estimates with standard errors, variances, t-statistics or intervals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from postodds.problem.design.panel.estimate_columns import Columns, found_columns, usual_columns
from postodds.problem.design.panel.estimates import (
    EstimateTable,
    compare_percent_signs,
    published_estimates,
    row_names,
    usual_column,
)
from postodds.problem.design.pool.doubts import (
    TAKE_LOGS,
    are_ratios,
    leaning,
    warn_of_ratios,
)
from postodds.problem.design.pool.summary_rows import warn_of_summaries
from postodds.problem.errors import InputError, quoted
from postodds.problem.io.columns import as_table, numbers, row_name
from postodds.problem.names import find_name

_DERIVED = "standard error"


def table_estimates(data: pd.DataFrame, given: Columns) -> tuple[EstimateTable, list[str], str]:
    """The usable estimates, every row's name, and words for where they came from."""
    table = as_table(data)
    if (columns := found_columns(table, given)) is None:
        raise InputError(
            "Name the column of estimates with --estimate, and their errors with --se, --variance, "
            f"--t or --interval. The columns are {quoted(table.columns, most=12)}."
        )
    used = [find_name(n, list(table.columns)) for n in (*columns[:4], *_ends(columns)) if n]
    if not columns.t:
        compare_percent_signs(data, used[:2])
    _refuse_ratios(table, columns, is_chosen=any(given[1:4]))
    columns = columns._replace(name=columns.name or _identifiers(table, used))
    if columns.variance or columns.interval:
        table = table.assign(**{_DERIVED: _derived_errors(table, columns)})
        columns = columns._replace(se=_DERIVED)
    _require_some_error(table, columns, error_columns=used[1:])
    found, _ = published_estimates(
        table, columns.estimate, columns.se, columns.t, columns.name, np.inf, used[1:]
    )
    names = row_names(table, columns.name)
    warn_of_summaries(found, table.set_axis(names).loc[found.names])
    return found, names, f"the columns {quoted(used)}"


def _require_some_error(table: pd.DataFrame, columns: Columns, error_columns: list[str]) -> None:
    """Refuse a measure of the errors that no row has, as RevMan fills unused columns with 0."""
    values = _column(table, columns.se or columns.t)
    is_usable = values.abs() > 0 if columns.t else values > 0
    if table.empty or is_usable.any():
        return
    usual = usual_columns(table)
    ends = [usual["low"], usual["high"]]
    if all(ends) and ends != error_columns:
        advice = f'To use the intervals instead, give --interval "{ends[0]},{ends[1]}".'
    else:
        advice = "Name other columns with --se, --variance, --t or --interval."
    raise InputError(
        f"No row has a positive, finite standard error by {quoted(error_columns)}. {advice} "
        f"The columns are {quoted(table.columns.drop(_DERIVED, errors='ignore'), most=12)}."
    )


def _column(table: pd.DataFrame, name: str | None) -> "pd.Series[float]":
    return numbers(table[find_name(str(name), list(table.columns))])


def _ends(columns: Columns) -> Sequence[str]:
    ends = columns.interval
    if ends is not None and (isinstance(ends, str) or len(ends) != 2):
        raise InputError(f"interval must name two columns; got {ends!r}.")
    return ends or ()


def _identifiers(table: pd.DataFrame, used: list[str]) -> str | None:
    """Numbers name the rows where no text does, so that other files aren't matched to places."""
    by_text = row_names(table, None)
    if usual_column(table, "name") or by_text != [str(k + 1) for k in range(len(table))]:
        return None
    first = table.columns[0] if table.dtypes.iloc[0].kind in "iu" else None
    possible = (name for name in (usual_columns(table)["name"], first) if name and name not in used)
    return next((name for name in possible if table[name].is_unique), None)


def _refuse_ratios(table: pd.DataFrame, columns: Columns, is_chosen: bool) -> None:
    """A ratio often stands beside the standard error of its log. Only its interval shows that."""
    usual, estimate = usual_columns(table), _column(table, columns.estimate)
    ends = columns.interval or [name for name in (usual["low"], usual["high"]) if name]
    read = [pd.to_numeric(table[find_name(n, list(table.columns))], errors="coerce") for n in ends]
    are_shown = len(read) == 2 and are_ratios(estimate, *read)
    if are_shown and not is_chosen:
        raise InputError(
            f"The intervals in {quoted(ends)} are symmetric about {columns.estimate!r} only in "
            f"logs. {TAKE_LOGS} If not, name their standard errors with --se."
        )
    warn_of_ratios(str(columns.estimate), estimate, are_shown)


def _derived_errors(table: pd.DataFrame, columns: Columns) -> "pd.Series[float]":
    if columns.interval is None:
        return _column(table, columns.variance).clip(lower=0) ** 0.5
    estimate, low, high = (_column(table, name) for name in (columns.estimate, *columns.interval))
    if ((lean := leaning(estimate, low, high).abs()) > 0.2).any():
        row = row_name(table.index, int(np.nanargmax(lean)))
        raise InputError(
            f"The intervals are not symmetric about the estimates, least of all in {row}. "
            + TAKE_LOGS
        )
    return (high - low) / (2 * float(ndtri(0.975)))
