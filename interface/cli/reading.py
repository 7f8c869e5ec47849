"""The options that settle how a file is read."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Literal

import pandas as pd
import typer

from postodds.problem.errors import WARNINGS, InputError, logged_warnings, warn
from postodds.problem.io.tables.read import read_table

_PER_FILE = re.compile(r"--(?=(table|header|decimal|delimiter|encoding)\b)")


@dataclass(frozen=True)
class Reading:
    table: Annotated[
        str | None, typer.Option(help="Which table or sheet: a number, or part of its title.")
    ] = None
    header: Annotated[
        int | None, typer.Option(metavar="LINE", help="The line of column names; 0 for none.")
    ] = None
    na: Annotated[
        list[str] | None,
        typer.Option(metavar="CODE", help="A code for missing values; repeatable."),
    ] = None
    decimal: Annotated[Literal["point", "comma"] | None, typer.Option(help="The decimal mark.")] = (
        None
    )
    delimiter: Annotated[str | None, typer.Option(help="One character, 'tab' or 'space'.")] = None
    encoding: Annotated[str | None, typer.Option(help="A code page, such as cp1252.")] = None

    def read(self, source: str, text: Sequence[str] = ()) -> pd.DataFrame:
        codes = [part for code in self.na or () for part in re.split(r",(?=\D)", code)]
        return read_table(source, text=text, **asdict(replace(self, na=codes)))


@dataclass(frozen=True)
class FactorReading:
    """The twins of `Reading` for factor files, which the help of `scan` mentions as a group."""

    factor_table: Annotated[str | None, typer.Option(hidden=True)] = None
    factor_header: Annotated[int | None, typer.Option(hidden=True)] = None
    factor_decimal: Annotated[Literal["point", "comma"] | None, typer.Option(hidden=True)] = None
    factor_delimiter: Annotated[str | None, typer.Option(hidden=True)] = None
    factor_encoding: Annotated[str | None, typer.Option(hidden=True)] = None

    def read(self, source: str, na: list[str] | None) -> pd.DataFrame:
        """Messages name the twin, since the plain option wouldn't reach this file."""
        reading = Reading(na=na, **{k.removeprefix("factor_"): v for k, v in asdict(self).items()})
        try:
            with warnings.catch_warnings(action="ignore"), logged_warnings(alone=True) as remarks:
                table = reading.read(source)
        except InputError as error:
            raise InputError(_PER_FILE.sub("--factor-", str(error))) from None
        table.attrs.pop(WARNINGS, None)
        for remark in remarks:
            warn(_PER_FILE.sub("--factor-", remark))
        return table
