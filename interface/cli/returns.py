"""The options that choose series and factors from tables of returns."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

import pandas as pd
import typer

from postodds.cli.groups import Heading
from postodds.cli.model import split_names
from postodds.cli.sign import DATE_ORDER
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
class Returns:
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
        typer.Option(help=DATE_ORDER, rich_help_panel=Heading.LAYOUT),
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
        given = {k: value for k, value in asdict(self).items() if value is not None}
        return {k: split_names(v, table) if isinstance(v, list) else v for k, v in given.items()}


def with_name_column(
    table: pd.DataFrame, names: list[str] | None
) -> tuple[pd.DataFrame, str | None]:
    """The table, and the one column that names its estimates. Several are joined into one."""
    label = " ".join(names or ()) or None
    if label and names and len(names) > 1:
        columns = [find_name(name, list(table.columns)) for name in names]
        table = table.assign(**{label: joined(table, columns, " ")})
    return table, label
