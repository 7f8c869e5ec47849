"""Loading the `Panel` of returns and factors that the arguments of `scan` or `pool` describe.

Both regress many series of returns on common factors, such as the market's return. `scan` tests
each series' intercept, and `pool` shrinks the intercepts together. A `Panel` holds the series and
the factors on the same dates.
"""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import pandas as pd

from postodds.problem.design.panel.estimate_columns import evident_estimates
from postodds.problem.design.panel.panel import Choices, Panel, build_panel
from postodds.problem.design.panel.series import SeriesTable, TableLayout, as_series
from postodds.problem.design.panel.units import checked_units, units_of_each
from postodds.problem.errors import InputError, quoted
from postodds.problem.io.dates import checked_order
from postodds.problem.io.tables.read import read_table
from postodds.problem.unused import given_among, warn_unused

type Names = str | Sequence[str] | None

# The arguments that make `scan` and `pool` take their table for one of returns.
_FOR_RETURNS = (
    "factors",
    "y",
    "x",
    "subtract",
    "start",
    "end",
    "min_rows",
    "units",
    "factor_units",
    "date",
    "factor_date",
    "date_order",
    "value",
    "hac",
    "errors",
    "volatility",
)

# A wider table holds series, and searching its names would slow a scan down.
_MOST_COLUMNS_OF_ESTIMATES = 500


def load_panel(
    returns: Any,
    factors: Any = None,
    *,
    y: Names = None,
    x: Names = None,
    subtract: str | None = None,
    start: object = None,
    end: object = None,
    units: str | None = None,
    factor_units: Names = None,
    date: str | None = None,
    factor_date: str | None = None,
    date_order: str | None = None,
    name: Names = None,
    value: str | None = None,
) -> Panel:
    """Return the panel of returns and factors. The arguments are those of `scan`."""
    order = checked_order(date_order)
    tables = factor_tables(factors)
    choices = Choices(
        y=_listed(y),
        x=_listed(x),
        subtract=subtract,
        start=start,
        end=end,
        units=checked_units("units", units),
        factor_units=units_of_each(factor_units, len(tables)),
    )
    if not tables:
        warn_unused(["factor_units", "factor_date"], "without a table of factors")
    layout = TableLayout(date=date, name=_listed(name), value=value, date_order=order)
    series = as_series(loaded(returns), "returns", layout)
    _refuse_estimates(series, choices.y)
    if series.calendar is None:
        warn_unused(["date_order"], f"with {series.source}, in which no dates were found")
    factor_layout = TableLayout(date=factor_date, date_order=order)
    factor_series = [as_series(loaded(table), "factors", factor_layout) for table in tables]
    return build_panel(series, factor_series, choices)


def factor_tables(factors: Any) -> list[Any]:
    """Return the tables or paths of factors as a list, whether there are none, one or several."""
    if factors is None:
        return []
    return list(factors) if isinstance(factors, list | tuple) else [factors]


def estimates_are_not_returns(source: str, columns: Sequence[str], way_out: str) -> InputError:
    """Return the error for a table of estimates that was to be read as returns."""
    options = given_among(_FOR_RETURNS)
    remedy = f"Leave out {', '.join(options)}, which only returns take. " if options else ""
    return InputError(
        f"{quoted(columns)} in {source} are estimates and their errors, not series of returns. "
        f"{remedy}Such a table is for pool, scan_estimates or Hierarchical.from_table. If it does "
        f"hold returns, {way_out}."
    )


def _refuse_estimates(series: SeriesTable, wanted: Sequence[str] | None) -> None:
    """Refuse a table of estimates, unless the user has named the series in it."""
    if wanted is not None or len(series.names) > _MOST_COLUMNS_OF_ESTIMATES:
        return
    table = pd.DataFrame(series.values.T, columns=series.names, copy=False)
    if columns := evident_estimates(table):
        raise estimates_are_not_returns(series.source, columns, "name the series with -y")


def loaded(table: Any) -> Any:
    """Return the table in a file if given its path, and anything else as it is."""
    return read_table(table) if isinstance(table, str | PathLike) else table


def _listed(names: Names) -> list[str] | None:
    """Return one name or several as a list of text. None, which means all, stays None."""
    if names is None:
        return None
    if isinstance(names, str):
        return [names]
    return [str(name) for name in names]
