"""The options that name a data file and a regression on it."""

from dataclasses import dataclass
from typing import Annotated

import pandas as pd
import typer

from postodds.cli.groups import Heading
from postodds.cli.lists import split_names
from postodds.problem.design.formula.formula import not_a_formula
from postodds.problem.errors import InputError, quoted

DataFile = Annotated[
    str,
    typer.Argument(
        metavar="DATA", help="The file that holds the table of data, or - for standard input."
    ),
]

Level = Annotated[
    float,
    typer.Option(
        help="The probability that each posterior interval covers.",
        rich_help_panel=Heading.OUTPUT,
    ),
]
WEIGHTS_HELP = "The column of weights. A row's error variance is sigma^2 divided by its weight."


@dataclass(frozen=True)
class ModelOptions:
    """The regression, as the names of its columns or as a formula."""

    heading = Heading.MODEL

    y: Annotated[
        str | None, typer.Option("-y", metavar="COL", help="The column that holds the response.")
    ] = None
    x: Annotated[
        list[str] | None,
        typer.Option("-x", metavar="A,B,C", help="The columns that hold the predictors."),
    ] = None
    formula: Annotated[
        str | None,
        typer.Option(
            help="The model as an R formula, in place of -y and -x, such as 'R - RF ~ a + "
            "log(b)'. It runs as Python code, so use only formulas that you trust."
        ),
    ] = None

    def y_and_x(self, table: pd.DataFrame) -> tuple[str, list[str] | None]:
        """Return the arguments `y` and `x` for a model of this table, such as `SignTest`.

        They are the response and any predictors that were named, or else the formula and None.
        """
        if self.formula is not None:
            if self.y is not None or self.x:
                raise InputError("Give the model as --formula or as -y and -x, not both.")
            if "~" not in self.formula:
                raise not_a_formula(self.formula)
            return self.formula, None
        if self.y is None:
            raise InputError(
                "Name the response with -y, or give --formula. "
                f"The columns are {quoted(table.columns, most=12)}."
            )
        return self.y, split_names(self.x, table)
