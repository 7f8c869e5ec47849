"""The options that settle how a file is read."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Literal

import pandas as pd
import typer

from postodds.cli.groups import Heading
from postodds.problem.errors import WARNINGS, InputError, logged_warnings, warn
from postodds.problem.io.tables.read import check_text_options, read_table
from postodds.problem.unused import arguments_given, given_among, warn_unused

_PER_FILE = re.compile(r"--(?=(table|header|decimal|delimiter|encoding)\b)")


@dataclass(frozen=True)
class Reading:
    heading = Heading.READING

    table: Annotated[
        str | None,
        typer.Option(
            help="Which table or sheet to read, if the file has several: its number, or part of "
            "its title."
        ),
    ] = None
    header: Annotated[
        int | None,
        typer.Option(
            metavar="LINE",
            help="The number of the line that holds the column names, or 0 if there is none.",
        ),
    ] = None
    na: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CODE",
            help="A further code that means a missing value, such as -99.99. Repeat the option "
            "for more codes.",
        ),
    ] = None
    decimal: Annotated[
        Literal["point", "comma"] | None,
        typer.Option(help="The decimal mark that the file's numbers use."),
    ] = None
    delimiter: Annotated[
        str | None,
        typer.Option(help="What separates the columns: one character, 'tab' or 'space'."),
    ] = None
    encoding: Annotated[
        str | None, typer.Option(help="The file's text encoding, such as cp1252.")
    ] = None

    def check(self) -> None:
        """Refuse invalid options, where no file is to be read with them."""
        check_text_options(self.header, self.delimiter, self.encoding)

    def read(self, source: str, text: Sequence[str] = ()) -> pd.DataFrame:
        codes = [part for code in self.na or () for part in re.split(r",(?=\D)", code)]
        options = asdict(replace(self, na=codes))
        # Each file that is read with these options has its own say on which are of no use to it.
        with arguments_given({name: f"--{name}" for name in options}):
            return read_table(source, text=text, **options)


@dataclass(frozen=True)
class FactorReading:
    """The twins of `Reading` for factor files."""

    heading = Heading.FACTOR_READING

    factor_table: Annotated[
        str | None, typer.Option(help="Which table or sheet to read from the factor files.")
    ] = None
    factor_header: Annotated[
        int | None,
        typer.Option(
            metavar="LINE",
            help="The number of the line that holds the factor files' column names, or 0 if "
            "there is none.",
        ),
    ] = None
    factor_decimal: Annotated[
        Literal["point", "comma"] | None, typer.Option(help="The decimal mark in the factor files.")
    ] = None
    factor_delimiter: Annotated[
        str | None, typer.Option(help="What separates the columns in the factor files.")
    ] = None
    factor_encoding: Annotated[
        str | None, typer.Option(help="The text encoding of the factor files.")
    ] = None

    def __post_init__(self) -> None:
        if not given_among(["factors"]):
            with _naming_the_twins():
                self._reading(None).check()
            warn_unused(asdict(self), "without --factors")

    def read(self, source: str, na: list[str] | None) -> pd.DataFrame:
        with _naming_the_twins():
            table = self._reading(na).read(source)
        table.attrs.pop(WARNINGS, None)
        return table

    def _reading(self, na: list[str] | None) -> Reading:
        options = {name.removeprefix("factor_"): value for name, value in asdict(self).items()}
        return Reading(na=na, **options)


@contextmanager
def _naming_the_twins() -> Iterator[None]:
    """Make messages name --factor-header for --header, and so on, which wouldn't reach the file."""
    try:
        with warnings.catch_warnings(action="ignore"), logged_warnings(alone=True) as remarks:
            yield
    except InputError as error:
        raise InputError(_PER_FILE.sub("--factor-", str(error))) from None
    for remark in remarks:
        warn(_PER_FILE.sub("--factor-", remark))
