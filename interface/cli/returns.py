"""The options that choose series and factors from tables of returns.

A series is the returns of one asset or strategy. It is regressed on the factors, such as the
market's return.
"""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import pandas as pd
import typer

from postodds.cli.groups import Heading, options_given
from postodds.cli.lists import split_names
from postodds.cli.sign import DATE_ORDER_HELP
from postodds.problem.io.columns import joined
from postodds.problem.names import find_name

Factors = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILES",
        help="The files of factor returns, which are matched to the series by date.",
        rich_help_panel=Heading.RETURNS,
    ),
]
NameColumns = Annotated[
    list[str] | None,
    typer.Option(
        metavar="COL",
        help="The column that names each estimate, or each series in a long table (one with "
        "a row per series and date).",
        rich_help_panel=Heading.LAYOUT,
    ),
]


@dataclass(frozen=True)
class ReturnsOptions:
    """Which series, factors and dates to use, and how their tables are laid out."""

    heading = Heading.RETURNS

    y: Annotated[
        list[str] | None,
        typer.Option("-y", metavar="A,B", help="The series of returns to use.  [default: all]"),
    ] = None
    x: Annotated[
        list[str] | None,
        typer.Option(
            "-x",
            metavar="A,B",
            help="The factors to regress each series on.  [default: all in the factor files but "
            "the risk-free rate]",
        ),
    ] = None
    subtract: Annotated[
        str | None,
        typer.Option(
            metavar="COL",
            help="Subtract this column, usually the risk-free rate, to turn total returns into "
            "excess returns.",
        ),
    ] = None
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="The first date to use, such as 1963-07.")
    ] = None
    end: Annotated[
        str | None, typer.Option(metavar="DATE", help="The last date to use, such as 2020-12.")
    ] = None
    min_rows: Annotated[
        int | None, typer.Option(help="Skip any series with fewer observations than this.")
    ] = None
    units: Annotated[
        Literal["percent", "decimal"] | None,
        typer.Option(
            help="The units of the returns: 1% is 1 in percent, and 0.01 in decimal.",
            rich_help_panel=Heading.LAYOUT,
        ),
    ] = None
    factor_units: Annotated[
        list[str] | None,
        typer.Option(
            metavar="UNITS",
            help="The units of the factors, percent or decimal. Give one for all the factor "
            "files, or one for each.",
            rich_help_panel=Heading.LAYOUT,
        ),
    ] = None
    date: Annotated[
        str | None,
        typer.Option(
            metavar="COL",
            help="The column of dates in the table of returns, if it is not found automatically.",
            rich_help_panel=Heading.LAYOUT,
        ),
    ] = None
    factor_date: Annotated[
        str | None,
        typer.Option(
            metavar="COL",
            help="The column of dates in the factor files, if it is not found automatically.",
            rich_help_panel=Heading.LAYOUT,
        ),
    ] = None
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None,
        typer.Option(help=DATE_ORDER_HELP, rich_help_panel=Heading.LAYOUT),
    ] = None
    value: Annotated[
        str | None,
        typer.Option(
            metavar="COL",
            help="The column of returns in a long table (one with a row per series and date).",
            rich_help_panel=Heading.LAYOUT,
        ),
    ] = None

    def arguments(self, table: pd.DataFrame) -> dict[str, Any]:
        """Return the options that the user gave, as arguments for `scan` or `from_returns`."""
        arguments = options_given(self)
        for name, value in arguments.items():
            if isinstance(value, list):
                arguments[name] = split_names(value, table)
        return arguments


def with_name_column(
    table: pd.DataFrame, name_columns: list[str] | None
) -> tuple[pd.DataFrame, str | None]:
    """Return a table of estimates, and the one column that names them, if the user gave any.

    Several columns are joined into a new one.
    """
    if not name_columns:
        return table, None
    if len(name_columns) == 1:
        return table, name_columns[0]
    label = " ".join(name_columns)
    columns = [find_name(name, list(table.columns)) for name in name_columns]
    return table.assign(**{label: joined(table, columns, " ")}), label
