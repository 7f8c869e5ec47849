"""The options that `fit` and `select` share, and the predictions that both can print."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import pandas as pd
import typer

from postodds.cli.groups import Heading
from postodds.cli.model import WEIGHTS_HELP, Level, ModelOptions
from postodds.output.displayed import Displayed
from postodds.output.json import plain
from postodds.output.layout import Part, Table, rows_of
from postodds.output.numbers import interval, number

Method = Annotated[
    Literal["auto", "exact", "gibbs"],
    typer.Option(
        help="How to compute the posterior. With auto it is exact if that takes only "
        "seconds, and otherwise comes from the Gibbs sampler.",
        rich_help_panel=Heading.SAMPLING,
    ),
]
MaxSeconds = Annotated[
    float | None,
    typer.Option(
        help="Stop sampling after this many seconds. If there is no quick exact answer, and "
        "you give neither --n-draws nor --thin, Gibbs sampling goes on until the chains "
        "converge.  [default: 300 for such a run, otherwise no limit]",
        rich_help_panel=Heading.LENGTH,
    ),
]


@dataclass(frozen=True)
class LinearModelOptions(ModelOptions):
    """The regression with its weights and intercept, and what to report of it."""

    weights: Annotated[str | None, typer.Option(metavar="COL", help=WEIGHTS_HELP)] = None
    intercept: Annotated[bool, typer.Option(help="Whether the model has an intercept.")] = True
    level: Level = 0.95
    predict: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Also predict the response for the rows of this file. With --out, the "
            "predictions are saved too.",
            rich_help_panel=Heading.OUTPUT,
        ),
    ] = None

    def arguments(self, table: pd.DataFrame) -> dict[str, Any]:
        """Return the arguments that give the data and the model to `Regression` or `Selection`."""
        y, x = self.y_and_x(table)
        return {"y": y, "data": table, "x": x, "weights": self.weights, "intercept": self.intercept}

    @property
    def extras(self) -> list[str]:
        """The names of the further results that were asked for."""
        return ["predictions"] if self.predict else []


@dataclass(frozen=True, repr=False)
class Predictions(Displayed):
    """The table from a result's `predict`, as a further result that can be printed and saved."""

    rows: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        """The predictions, whose rows are counted from 1 unless they have names."""
        index = self.rows.index
        if isinstance(index, pd.RangeIndex):
            index = index + 1
        return self.rows.set_axis(index).rename_axis("row")

    def to_dict(self) -> Any:
        """Return the predictions for ``--json``, as a list with an object for each row."""
        return plain(self.table.reset_index().to_dict("records"))

    def _parts(self) -> list[Part]:
        def cells(row: Any) -> list[str]:
            for_mean = interval(row.low, row.high)
            for_observation = interval(row.new_low, row.new_high)
            return [number(row.mean), for_mean, for_observation]

        header = ("new row", "prediction", "its mean", "an observation")
        return [Table(header, rows_of(self.table, cells))]
