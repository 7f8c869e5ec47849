"""The command `postodds demo`, which answers one sign test in all three ways."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from postodds.cli.groups import Heading
from postodds.cli.output import OutputOptions, exit_status, save_figure, save_report, show
from postodds.output.layout import Table, as_text
from postodds.output.numbers import number
from postodds.problem.errors import InputError
from postodds.problem.examples import load_example
from postodds.questions.sign import SignTest
from postodds.results.check import Check

_INTRODUCTION = (
    "Did energy stocks beat the Fama-French three-factor model from 1949 to 2017? Their alpha "
    "is the intercept of their return, less the risk-free rate, on the factors, in percent a "
    "month. The prior gives 70% to an alpha of at most zero. Data: Kenneth R. French's library."
)


def demo(
    out: Annotated[
        Path,
        typer.Option(
            metavar="DIR",
            help="The folder in which to save the figure and the report.",
            rich_help_panel=Heading.DEMO,
        ),
    ] = Path("postodds-demo"),
    seed: Annotated[
        int, typer.Option(help="The random seed for both samplers.", rich_help_panel=Heading.DEMO)
    ] = 1,
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="PAGE.html",
            help="Save the report to this file.  [default: report.html in the --out folder]",
            rich_help_panel=Heading.DEMO,
        ),
    ] = None,
) -> None:
    """Run an example sign test exactly, with PyMC and with Gibbs.

    It asks whether energy stocks beat the Fama-French three-factor model, using data that come with
    postodds. It checks both samplers against the exact answer, and saves a figure and a report.
    """
    _make_folder(out)
    figure = out / "sign-test.png"
    report = report or out / "report.html"
    OutputOptions(plot=figure, report=report).prepare(inputs=[])

    test = SignTest("Enrgy - RF ~ MktRF + SMB + HML", load_example("french"), tau=0.5, pi_null=0.7)
    result = test.exact()
    show(f"{as_text([_INTRODUCTION])}\n\n{result}\n")

    print("Sampling. PyMC compiles on first use, which takes about a minute.", file=sys.stderr)
    draws = [test.sample(engine, seed=seed) for engine in ("pymc", "gibbs")]
    checks = [test.check(engine_draws) for engine_draws in draws]
    save_figure(result.plot(*draws), figure)
    save_report(report, result, [*checks, *draws])

    pymc, gibbs = checks
    verdicts = [f"{check.engine}: {check.reason}" for check in checks if check.verdict != "agree"]
    verdicts.append(f"PyMC: {pymc.verdict}. Gibbs: {gibbs.verdict}.")
    show(f"{pymc}\n\n{gibbs}\n")
    show(f"{as_text([_side_by_side(pymc, gibbs)])}\n\nFigure: {figure}\nReport: {report}\n")
    show(as_text(verdicts))
    raise typer.Exit(exit_status(checks))


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Can't make the folder {folder}: {error.strerror}.") from None


def _side_by_side(pymc: Check, gibbs: Check) -> Table:
    """Return a table of a few quantities, as found exactly and by each of the two samplers."""
    columns = (gibbs.table["exact"], pymc.table["sampled"], gibbs.table["sampled"])
    rows = []
    for quantity in ("P(null)", "mean of Intercept", "sd of Intercept"):
        values = [number(column[quantity]) for column in columns]
        rows.append([quantity, *values])
    return Table(("side by side", "exact", "PyMC", "Gibbs"), rows)
