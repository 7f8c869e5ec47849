"""The options that say where results go, and the end of every command."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Protocol

import pandas as pd
import typer

from postodds._check import Check
from postodds._files import require_writable, write_csv, writing
from postodds.problem._errors import InputError

_PLOT_KINDS = (".png", ".svg", ".pdf")


class Result(Protocol):
    @property
    def table(self) -> pd.DataFrame: ...

    def to_dict(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class Output:
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False
    out: Annotated[
        Path | None, typer.Option(metavar="TABLE.csv", help="Also write the result's table.")
    ] = None
    plot: Annotated[
        Path | None, typer.Option(metavar="FIGURE.png", help="Also draw it: .png, .svg or .pdf.")
    ] = None

    def prepare(self, inputs: Iterable[str | Path], others: Iterable[Path] = ()) -> None:
        """Refuse outputs that can't be written, or that would destroy a file in use."""
        if self.out and self.out.suffix.lower() in (".xlsx", ".xls", ".parquet", ".json", ".html"):
            raise InputError(f"--out writes CSV, so its name can't end in {self.out.suffix}.")
        if self.plot and self.plot.suffix.lower() not in _PLOT_KINDS:
            raise InputError(f"--plot must end in .png, .svg or .pdf; got {self.plot}.")
        taken = {Path(path).resolve() for path in inputs}
        for path in filter(None, (self.out, self.plot, *others)):
            require_writable(path)
            if path.resolve() in taken:
                raise InputError(f"{path} is already read or written here. Choose another name.")
            taken.add(path.resolve())

    def finish(
        self, result: Result, checks: Sequence[Check], extras: Mapping[str, Result] | None = None
    ) -> None:
        """Print everything, write the table, and exit with the worst verdict's status."""
        extras = extras or {}
        if self.as_json:
            record = result.to_dict() | {name: extra.to_dict() for name, extra in extras.items()}
            record |= {"checks": [check.to_dict() for check in checks]} if checks else {}
            text = json.dumps(record, indent=2, allow_nan=False)
        else:
            text = "\n\n".join(map(str, (result, *extras.values(), *checks)))
        try:
            if self.out:
                write_csv(result.table, self.out)
        finally:
            show(text)
        raise typer.Exit(exit_status(checks))


def show(text: str) -> None:
    """Typer turns a closed pipe into status 1, which would read as "disagree"."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        return


def save_figure(figure: Any, path: Path) -> None:
    with writing(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower())


def exit_status(checks: Sequence[Check]) -> int:
    verdicts = {check.verdict for check in checks}
    return 1 if "disagree" in verdicts else 3 if "inconclusive" in verdicts else 0
