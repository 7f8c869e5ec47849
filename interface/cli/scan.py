"""`postodds scan`."""

from dataclasses import asdict, dataclass
from typing import Annotated, Any, Literal

import pandas as pd
import typer

from postodds.cli.checking import Parallel, Sampling
from postodds.cli.groups import Heading
from postodds.cli.model import split_names
from postodds.cli.output import Output
from postodds.cli.reading import FactorReading, Reading
from postodds.cli.returns import Factors, NameColumns, Returns, with_name_column
from postodds.cli.sensitivity import Grid
from postodds.cli.sign import Hac
from postodds.problem.design.panel.estimates import usual_column
from postodds.problem.errors import InputError
from postodds.problem.io.calendar import date_columns
from postodds.problem.unused import warn_unused
from postodds.scans.scan import scan as scan_returns
from postodds.scans.scan import scan_estimates

Errors = Annotated[
    Literal["independent", "ar1"] | None,
    typer.Option(
        help="The model for each series' errors. With ar1, each period's error is correlated with "
        "the previous one.  [default: independent, but if the residuals are clearly "
        "autocorrelated and --hac is not given, a discovery must also hold under ar1 and with "
        "long-run standard errors]",
        rich_help_panel=Heading.AUTOCORRELATION,
    ),
]


@dataclass(frozen=True)
class Priors:
    heading = Heading.PRIOR

    tau: Annotated[
        float | None,
        typer.Option(
            help="The scale of the half-normal prior on each side of zero: the size of a "
            "plausible alpha, in the returns' units.  [default: estimated by empirical "
            "Bayes]"
        ),
    ] = None
    pi_null: Annotated[
        float | None,
        typer.Option(
            help="The prior probability that an alpha is at most zero.  [default: estimated by "
            "empirical Bayes]"
        ),
    ] = None
    pi_zero: Annotated[
        str,
        typer.Option(
            help="The prior probability that an alpha is exactly zero, which is part of "
            "--pi-null. Give a number, 'estimate' or 'auto'. With auto it is 0 if you give "
            "--pi-null, and is estimated otherwise."
        ),
    ] = "auto"
    fdr: Annotated[
        float,
        typer.Option(
            metavar="Q",
            help="The false discovery rate for the list of discoveries.",
            rich_help_panel=Heading.OUTPUT,
        ),
    ] = 0.05

    def arguments(self) -> dict[str, Any]:
        words = {"auto": "auto", "estimate": None}
        try:
            spike = words[self.pi_zero] if self.pi_zero in words else float(self.pi_zero)
        except ValueError:
            raise InputError(
                f"--pi-zero takes a number, 'estimate' or 'auto'; got {self.pi_zero!r}."
            ) from None
        return asdict(self) | {"pi_zero": spike}


@dataclass(frozen=True)
class Published:
    heading = Heading.PUBLISHED

    estimate: Annotated[
        str | None, typer.Option(metavar="COL", help="The column of estimated alphas.")
    ] = None
    se: Annotated[
        str | None,
        typer.Option(metavar="COL", help="The column of the estimates' standard errors."),
    ] = None
    t: Annotated[
        str | None,
        typer.Option(
            "--t",
            metavar="COL",
            help="The column of the estimates' t-statistics, in place of --se.",
        ),
    ] = None
    dof: Annotated[
        str | None,
        typer.Option(
            help="The estimates' degrees of freedom: a column, or one number for all. Without "
            "any, the likelihood is normal."
        ),
    ] = None

    def arguments(self) -> dict[str, Any]:
        given: dict[str, Any] = {k: v for k, v in asdict(self).items() if v is not None}
        if self.dof and self.dof.replace(".", "", 1).isdecimal():
            given["dof"] = float(self.dof)
        return given


def scan(
    returns: Annotated[
        str,
        typer.Argument(
            metavar="RETURNS",
            help="The file that holds the table of returns or of published estimates, or - for "
            "standard input.",
        ),
    ],
    *,
    factors: Factors = None,
    priors: Priors,
    model: Returns,
    errors: Errors = None,
    hac: Hac = None,
    name: NameColumns = None,
    published: Published,
    grid: Grid,
    sampling: Sampling,
    parallel: Parallel,
    output: Output,
    reading: Reading,
    factor_reading: FactorReading,
) -> None:
    """Run a sign test on every series in a file, and rank them.

    For each series of returns it gives P(null), the posterior probability that alpha (the intercept
    of a regression on the factors) is at most zero. It then lists the discoveries: the series whose
    alphas can be declared positive at a given false discovery rate.

    \b
    Example:
      postodds scan returns.csv --factors F-F_Research_Data_Factors.CSV
    """
    output.prepare([returns, *(factors or ())], extras=grid.names, figures=["p-values"])
    table = reading.read(returns)
    names = split_names(name, table)
    raw = model.arguments(table)
    error_model: dict[str, Any] = {}
    if hac is not None:
        error_model["hac"] = hac
    if errors is not None:
        error_model["errors"] = errors
    models_time = hac is not None or errors == "ar1"
    means_returns = factors or raw or (models_time and date_columns(table))
    if published.arguments() or (not means_returns and _looks_published(table)):
        unused = list(raw)
        if models_time:
            unused += error_model
        if factors:
            unused.append("factors")
        _refuse_for_estimates(unused)
        warn_unused(["errors"], "with published estimates, which come with their own errors")
        table, label = with_name_column(table, names)
        result = scan_estimates(table, name=label, **published.arguments(), **priors.arguments())
    else:
        tables = [factor_reading.read(path, reading.na) for path in factors or ()]
        result = scan_returns(table, tables, name=names, **raw, **error_model, **priors.arguments())
    extras = grid.of(result)
    options: dict[str, Any] = sampling.plan | {"tolerance": sampling.tolerance} | asdict(parallel)
    if not sampling.engines:
        sampling.warn_if_idle(**asdict(parallel))
    checks = [result.check(engine, **options) for engine in sampling.engines]
    output.finish(result, checks, extras)


def _refuse_for_estimates(arguments: list[str]) -> None:
    """Refuse any arguments that only a table of returns takes, and name their options."""
    options = [f"-{name}" if len(name) == 1 else f"--{name}" for name in arguments]
    if options:
        raise InputError(
            "Published estimates have no raw returns, so leave out "
            f"{', '.join(options).replace('_', '-')}. If the table does hold returns, name the "
            "series with -y."
        )


def _looks_published(table: pd.DataFrame) -> bool:
    return bool(
        usual_column(table, "estimate") and (usual_column(table, "se") or usual_column(table, "t"))
    )
