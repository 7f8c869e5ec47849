"""The options that say where results go, and the end of every command."""

import json
import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import typer

from postodds.cli import ARGUMENTS, WARNED
from postodds.cli.groups import Heading
from postodds.output.files import require_suffix, require_writable, write_csv, writing
from postodds.output.layout import as_text, as_warnings
from postodds.output.warnings import warnings_of, with_warnings
from postodds.problem.errors import InputError
from postodds.problem.unused import warn_unused
from postodds.results.check import Check
from postodds.results.diagnosis import diagnose

DISAGREE, INCONCLUSIVE = 1, 3
_PLOT_KINDS = (".png", ".svg", ".pdf")

Report = Annotated[
    Path | None,
    typer.Option(metavar="PAGE.html", help="Also write a report, as one self-contained HTML file."),
]


@dataclass(frozen=True)
class Output:
    heading = Heading.OUTPUT

    as_json: Annotated[
        bool, typer.Option("--json", help="Print the result as JSON instead of text.")
    ] = False
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE.csv",
            help="Also write the main table to this CSV file, or with tabs to a .tsv file. Any "
            "further tables are saved beside it.",
        ),
    ] = None
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FIGURE.png",
            help="Also save a figure of the result, as .png, .svg or .pdf. Any further figures "
            "are saved beside it.",
        ),
    ] = None
    report: Report = None

    def prepare(
        self,
        inputs: Iterable[str | Path],
        others: Iterable[Path] = (),
        extras: Sequence[str] = (),
        figures: Sequence[str] = (),
    ) -> None:
        """Refuse outputs that can't be written, or that would destroy a file in use.

        Each of `extras` has a table and a figure of its own, beside the main ones.
        """
        if self.plot and self.plot.suffix.lower() not in _PLOT_KINDS:
            raise InputError(f"--plot must end in .png, .svg or .pdf; got {self.plot}.")
        if self.report and self.report.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"--report must end in .html; got {self.report}.")
        taken = {Path(path).resolve() for path in inputs}
        taken |= {file for path in taken if path.is_dir() for file in path.iterdir()}
        tables = (_beside(self.out, name) for name in ("", *extras) if self.out)
        plots = (_beside(self.plot, name) for name in ("", *extras, *figures) if self.plot)
        for path in chain(tables, plots, filter(None, [self.report]), others):
            require_writable(path)
            if path.resolve() in taken:
                raise InputError(f"{path} is already read or written here. Choose another name.")
            taken.add(path.resolve())
        if self.out:
            formats = "CSV or, to a .tsv file, tab-separated text"
            require_suffix("--out", self.out, formats, (".csv", ".tsv", ".txt"))

    def finish(
        self,
        result: Any,
        checks: Sequence[Check] = (),
        extras: Mapping[str, Any] | None = None,
        draws: Sequence[Any] = (),
        status: int = 0,
    ) -> None:
        """Print everything, write the files, and exit with the worst verdict's status."""
        extras = extras or {}
        if self.plot and not result._figures(draws):
            warn_unused(["plot"], "with a result that has no figure")
        result = with_warnings(result, [*WARNED.get(), *warnings_of([*extras.values(), *checks])])
        if self.as_json:
            record = result.to_dict() | {name: extra.to_dict() for name, extra in extras.items()}
            record |= {"checks": [check.to_dict() for check in checks]} if checks else {}
            text = json.dumps(record, indent=2, allow_nan=False)
        else:
            # A terminal has shown the warnings already. A file that is passed on must hold them.
            seen = sys.stdout.isatty() and sys.stderr.isatty()
            results = (result, *extras.values(), *checks)
            parts = [part for each in results for part in each._parts_in_full()]
            text = as_text([*as_warnings(() if seen else result.warnings), *parts])
        try:
            self._write({"": result, **extras}, draws)
            if self.report:
                save_report(self.report, result, [*extras.values(), *checks, *draws])
        finally:
            show(text)
        convergence = getattr(result, "convergence", None)
        unconverged = convergence is not None and (
            convergence.cut_short or not convergence.converged
        )
        raise typer.Exit(status or exit_status(checks) or INCONCLUSIVE * unconverged)

    def _write(self, results: Mapping[str, Any], draws: Sequence[Any]) -> None:
        for name, result in results.items():
            if self.out:
                write_csv(result.table, _beside(self.out, name))
            if self.plot:
                for suffix, (_, draw) in result._figures(draws).items():
                    save_figure(draw(), _beside(self.plot, name or suffix))


def _beside(path: Path, name: str) -> Path:
    return path.with_stem(f"{path.stem}-{name}") if name else path


def show(text: str) -> None:
    """Typer turns a closed pipe into status 1, which would read as "disagree"."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        return


def save_figure(figure: Any, path: Path) -> None:
    with writing(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=150)


def save_report(path: Path, result: Any, more: Sequence[Any]) -> None:
    from postodds.report.page import write_report

    write_report(
        path, result, more, diagnose, {"command": shlex.join(["postodds", *ARGUMENTS.get()])}
    )


def exit_status(checks: Sequence[Check]) -> int:
    verdicts = {check.verdict for check in checks}
    return DISAGREE if "disagree" in verdicts else INCONCLUSIVE * ("inconclusive" in verdicts)
