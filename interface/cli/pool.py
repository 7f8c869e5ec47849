"""`postodds pool`."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

import pandas as pd
import typer

from postodds.cli.checking import Checking
from postodds.cli.groups import Heading
from postodds.cli.model import DataFile, split_names
from postodds.cli.output import Output
from postodds.cli.reading import FactorReading, Reading
from postodds.cli.returns import Factors, NameColumns, Returns, with_name_column
from postodds.output.displayed import Displayed
from postodds.output.layout import Part
from postodds.problem.design.panel.estimate_columns import Columns, evident_estimates, found_columns
from postodds.problem.design.panel.load import estimates_are_not_returns
from postodds.problem.design.pool.labelled import label_of
from postodds.problem.design.pool.lookup import looked_up
from postodds.problem.errors import InputError, quoted
from postodds.problem.io.calendar import date_columns
from postodds.problem.io.dates import parse_dates
from postodds.problem.io.tables.read import read_table
from postodds.problem.unused import given_among
from postodds.questions.hierarchical import Hierarchical

_YES, _NO = ("1", "true", "yes"), ("0", "false", "no")


@dataclass(frozen=True)
class EstimateColumns:
    heading = Heading.ESTIMATES

    estimate: Annotated[
        str | None, typer.Option(metavar="COL", help="The column of estimates.")
    ] = None
    se: Annotated[
        str | None,
        typer.Option(metavar="COL", help="The column of the estimates' standard errors."),
    ] = None
    variance: Annotated[
        str | None,
        typer.Option(
            metavar="COL", help="The column of the estimates' variances, in place of --se."
        ),
    ] = None
    t: Annotated[
        str | None,
        typer.Option(
            "--t",
            metavar="COL",
            help="The column of the estimates' t-statistics, in place of --se.",
        ),
    ] = None
    interval: Annotated[
        str | None,
        typer.Option(
            metavar="LOW,HIGH",
            help="The two columns that hold the ends of the estimates' 95% intervals, in place "
            "of --se.",
        ),
    ] = None

    def arguments(self) -> dict[str, Any]:
        given = {name: value for name, value in asdict(self).items() if value is not None}
        return given | ({"interval": split_names([self.interval])} if self.interval else {})


@dataclass(frozen=True)
class Relations:
    heading = Heading.RELATIONS

    group: Annotated[
        str | None,
        typer.Option(
            metavar="COL",
            help="The column that gives each estimate's group, in DATA or in the --groups file.",
        ),
    ] = None
    groups: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="A separate table that gives the group of each estimate or series, by name.",
        ),
    ] = None
    corr: Annotated[
        str | None,
        typer.Option(
            help="The correlations between the estimates' errors. For a table of estimates, give "
            "a file that holds the matrix. For returns, give average (the default, which "
            "averages the residuals' correlations for each pair of groups), pairwise or "
            "none."
        ),
    ] = None


@dataclass(frozen=True)
class Among:
    heading = Heading.OUTPUT

    among: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="A table that marks some of the estimates by name. The output also counts how "
            "many of those have an interval above 0.",
        ),
    ] = None
    among_column: Annotated[
        str | None,
        typer.Option(
            metavar="COL",
            help="The column of marks in the --among file, where 1 or true marks an estimate.",
        ),
    ] = None

    def marked(self, names: list[str]) -> list[str] | None:
        if self.among is None:
            if self.among_column:
                raise InputError("--among-column names a column of the file of --among.")
            return None
        marks = looked_up(read_table(self.among), names, self.among_column, "--among-column")
        words = marks.dropna().map(label_of).str.lower()
        if others := set(words) - {*_YES, *_NO}:
            raise InputError(
                f"The marks must be 1 or 0, or true or false; got {quoted(sorted(others), 4)}."
            )
        return words.index[words.isin(_YES)].tolist()


@dataclass(frozen=True, repr=False)
class Tally(Displayed):
    """Of the marked estimates, those whose intervals lie above 0."""

    table: pd.DataFrame

    def to_dict(self) -> dict[str, int]:
        return {"n": len(self.table), "n_positive": int((self.table.low > 0).sum())}

    def _section_title(self) -> str:
        return "The marked estimates"

    def _parts(self) -> list[Part]:
        count, positive = self.to_dict().values()
        share = f" ({positive / count:.1%})" if count else ""
        return [f"Of the {count:,} marked estimates, {positive:,}{share} have an interval above 0."]


def pool(
    data: DataFile,
    *,
    mean_sd: Annotated[
        float,
        typer.Option(
            help="The prior standard deviation of the effects' common mean, in the estimates' "
            "units. 0 fixes that mean at 0.",
            rich_help_panel=Heading.PRIOR,
        ),
    ] = 5.0,
    tau_scale: Annotated[
        float,
        typer.Option(
            help="The scale of the half-Cauchy prior on tau, the standard deviation of the true "
            "effects, and on that of the groups' effects.",
            rich_help_panel=Heading.PRIOR,
        ),
    ] = 5.0,
    empirical_bayes: Annotated[
        bool,
        typer.Option(
            "--empirical-bayes",
            help="Fix the standard deviations of the effects at their maximum-likelihood values, "
            "instead of averaging over them.",
            rich_help_panel=Heading.PRIOR,
        ),
    ] = False,
    level: Annotated[
        float,
        typer.Option(
            help="The probability that each posterior interval covers.",
            rich_help_panel=Heading.OUTPUT,
        ),
    ] = 0.95,
    relations: Relations,
    name: NameColumns = None,
    columns: EstimateColumns,
    returns: Annotated[
        bool,
        typer.Option(
            "--returns",
            help="Read DATA as returns, not as estimates. Any other option that applies only to "
            "returns implies this.",
            rich_help_panel=Heading.RETURNS,
        ),
    ] = False,
    factors: Factors = None,
    volatility: Annotated[
        float | None,
        typer.Option(
            help="Scale each series so that its residuals have this annual standard deviation, "
            "such as 10.",
            rich_help_panel=Heading.RETURNS,
        ),
    ] = None,
    model: Returns,
    among: Among,
    checking: Checking,
    form: Annotated[
        Literal["partial", "non-centred", "centred"] | None,
        typer.Option(
            help="The parameterisation of the PyMC model, for --check pymc. The partial form lies "
            "between the centred and the non-centred.  [default: partial]",
            rich_help_panel=Heading.SAMPLING,
        ),
    ] = None,
    output: Output,
    reading: Reading,
    factor_reading: FactorReading,
) -> None:
    """Shrink related estimates towards each other (meta-analysis).

    It fits a hierarchical normal model, in which less precise estimates are shrunk more. DATA is
    either a table of estimates with their standard errors, or a table of returns as for the scan
    command, whose alphas are then pooled. Columns with usual names, such as estimate and se, are
    found automatically.

    \b
    Example:
      postodds pool studies.csv --estimate yi --variance vi --group region
    """
    if empirical_bayes and (checking.engines or checking.draws):
        raise InputError(
            "Draws are checked against the exact answer, so leave out --empirical-bayes."
        )
    files = [
        data,
        relations.groups,
        relations.corr,
        among.among,
        *(factors or ()),
        *(checking.draws or ()),
    ]
    extras = ["among"] * bool(among.among)
    output.prepare(filter(None, files), checking.targets.values(), extras, ["tau"])
    table = reading.read(data)
    names, raw = split_names(name, table), model.arguments(table)
    raw |= {k: v for k, v in [("factors", factors), ("volatility", volatility)] if v is not None}
    shared = {k: v for k, v in asdict(relations).items() if v is not None}
    shared |= {"mean_sd": mean_sd, "tau_scale": tau_scale}
    if columns.arguments() and (raw or returns):
        for_returns = [*raw] or ["returns"]
        flags = ", ".join(given_among(for_returns))
        raise InputError(
            f"A table of estimates has no returns, so leave out {quoted(for_returns)} ({flags})."
        )
    estimates = evident_estimates(table) if raw and not returns else []
    if estimates and not _has_dates(table):
        raise estimates_are_not_returns(
            data, estimates, "add --returns and name the series with -y"
        )
    if returns or raw or (not columns.arguments() and _looks_like_returns(table)):
        raw["factors"] = [factor_reading.read(path, reading.na) for path in factors or ()]
        question = Hierarchical.from_returns(table, name=names, **raw, **shared)
    else:
        table, label = with_name_column(table, names)
        shared["corr"] = None if relations.corr == "none" else relations.corr
        question = Hierarchical.from_table(table, name=label, **columns.arguments(), **shared)
    marked = among.marked(list(question._posed.problem.names))
    result = (question.empirical_bayes if empirical_bayes else question.exact)(level=level)
    options: dict[str, Any] = {"form": form} if form else {}
    draws, checks = checking.run(question, **options)
    tally = {} if marked is None else {"among": Tally(result.table.loc[marked])}
    output.finish(result, checks, tally, draws)


def _looks_like_returns(table: pd.DataFrame) -> bool:
    return found_columns(table, Columns()) is None and _has_dates(table)


def _has_dates(table: pd.DataFrame) -> bool:
    """Years alone don't count, since a table of studies has them too."""
    return any(parse_dates(table[name].dropna()).unit != "Y" for name in date_columns(table))
