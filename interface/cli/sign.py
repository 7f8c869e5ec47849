"""The command `postodds sign`, which runs a `SignTest` on a file."""

from typing import Annotated, Any, Literal

import typer

from postodds.cli.checking import CheckingOptions
from postodds.cli.groups import Heading
from postodds.cli.model import WEIGHTS_HELP, DataFile, Level, ModelOptions
from postodds.cli.output import OutputOptions
from postodds.cli.reading import ReadingOptions
from postodds.cli.sensitivity import SensitivityOptions
from postodds.questions.sign import SignTest

Hac = Annotated[
    int | None,
    typer.Option(
        metavar="LAGS",
        help="Use Newey-West standard errors with this many lags, as an approximate "
        "allowance for autocorrelation and changing variance.",
        rich_help_panel=Heading.AUTOCORRELATION,
    ),
]
Errors = Annotated[
    Literal["independent", "ar1"],
    typer.Option(
        help="The model for the regression's errors. With ar1, each period's error is "
        "correlated with the previous one.",
        rich_help_panel=Heading.AUTOCORRELATION,
    ),
]
DATE_ORDER_HELP = "The order of day, month and year in dates such as 01/02/03."


def sign(
    data: DataFile,
    model: ModelOptions,
    *,
    tau: Annotated[
        float,
        typer.Option(
            help="The scale of the half-normal prior on each side of the threshold: the size of "
            "a plausible coefficient, in its own units.",
            rich_help_panel=Heading.PRIOR,
        ),
    ],
    pi_null: Annotated[
        float,
        typer.Option(
            help="The prior probability that the coefficient is at most the threshold.",
            rich_help_panel=Heading.PRIOR,
        ),
    ] = 0.5,
    pi_zero: Annotated[
        float,
        typer.Option(
            help="The prior probability that the coefficient equals the threshold exactly. It is "
            "part of --pi-null.",
            rich_help_panel=Heading.PRIOR,
        ),
    ] = 0.0,
    term: Annotated[
        str | None,
        typer.Option(
            help="The term whose coefficient is tested.  [default: the intercept]",
            rich_help_panel=Heading.MODEL,
        ),
    ] = None,
    threshold: Annotated[
        float,
        typer.Option(
            help="The null hypothesis is that the coefficient is at most this value.",
            rich_help_panel=Heading.MODEL,
        ),
    ] = 0.0,
    weights: Annotated[
        str | None,
        typer.Option(metavar="COL", help=WEIGHTS_HELP, rich_help_panel=Heading.MODEL),
    ] = None,
    level: Level = 0.95,
    errors: Errors = "independent",
    hac: Hac = None,
    date: Annotated[
        str | None,
        typer.Option(
            metavar="COL",
            help="The column of dates or period numbers that puts the rows in time order, if it "
            "is not found automatically.",
            rich_help_panel=Heading.AUTOCORRELATION,
        ),
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None,
        typer.Option(help=DATE_ORDER_HELP, rich_help_panel=Heading.AUTOCORRELATION),
    ] = None,
    sensitivity_options: SensitivityOptions,
    checking: CheckingOptions,
    form: Annotated[
        Literal["sheared", "plain", "marginal"] | None,
        typer.Option(
            help="The parameterisation of the PyMC model, for --check pymc. All have the same "
            "posterior, and the default is usually best. plain is the model as written, sheared "
            "removes the correlation between alpha and the slopes, and marginal also sums out the "
            "indicator of alpha's sign.  [default: sheared]",
            rich_help_panel=Heading.SAMPLING,
        ),
    ] = None,
    output: OutputOptions,
    reading: ReadingOptions,
) -> None:
    """Find the probability that an alpha is at most zero.

    Alpha is the intercept in a regression of excess returns on factors. The result is P(null), the
    posterior probability that it is at most zero. Any other coefficient or threshold can be tested
    too. If your data are total returns, subtract the risk-free rate, as in --formula 'fund - RF ~
    MktRF'.

    \b
    Example:
      postodds sign returns.csv --formula 'fund - RF ~ MktRF' --tau 0.5
    """
    output.prepare(
        inputs=[data, *checking.draw_files],
        other_outputs=checking.save_paths.values(),
        extras=sensitivity_options.extras,
        figures=["rho"] if errors == "ar1" else [],
    )
    table = reading.read(data)
    y, x = model.y_and_x(table)
    test = SignTest(
        y,
        table,
        x=x,
        tau=tau,
        pi_null=pi_null,
        pi_zero=pi_zero,
        term=term,
        threshold=threshold,
        hac=hac,
        errors=errors,
        date=date,
        date_order=date_order,
        weights=weights,
    )
    result = test.exact(level=level)
    extras = sensitivity_options.extra_results(result)
    sampler_options: dict[str, Any] = {"form": form} if form else {}
    draws, checks = checking.run(test, **sampler_options)
    output.finish(result, checks, extras, draws)
