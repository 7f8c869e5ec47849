"""The options that say where results go, and the end of every command."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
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
        if self.out and self.out.suffix.lower() in (".xlsx", ".xls", ".parquet", ".json", ".html"):
            raise InputError(f"--out writes CSV, so its name can't end in {self.out.suffix}.")
        if self.plot and self.plot.suffix.lower() not in _PLOT_KINDS:
            raise InputError(f"--plot must end in .png, .svg or .pdf; got {self.plot}.")
        taken = {Path(path).resolve() for path in inputs}
        tables = (_beside(self.out, name) for name in ("", *extras) if self.out)
        plots = (_beside(self.plot, name) for name in ("", *extras, *figures) if self.plot)
        for path in chain(tables, plots, others):
            require_writable(path)
            if path.resolve() in taken:
                raise InputError(f"{path} is already read or written here. Choose another name.")
            taken.add(path.resolve())

    def finish(
        self,
        result: Result,
        checks: Sequence[Check],
        extras: Mapping[str, Any],
        figures: Mapping[str, Callable[[], Any]],
        convergence: Check | None = None,
    ) -> None:
        """Print everything, write the files, and exit with the worst verdict's status."""
        if self.as_json:
            record = result.to_dict() | {name: extra.to_dict() for name, extra in extras.items()}
            record |= {"checks": [check.to_dict() for check in checks]} if checks else {}
            text = json.dumps(record, indent=2, allow_nan=False)
        else:
            text = "\n\n".join(map(str, (result, *extras.values(), *checks)))
        try:
            self._write(
                {"": result, **extras},
                {**figures, **{k: v.plot for k, v in extras.items() if hasattr(v, "plot")}},
            )
        finally:
            show(text)
        raise typer.Exit(
            exit_status(checks) or (0 if convergence is None or convergence.converged else 3)
        )

    def _write(
        self, results: Mapping[str, Result], figures: Mapping[str, Callable[[], Any]]
    ) -> None:
        if self.out:
            for name, result in results.items():
                write_csv(result.table, _beside(self.out, name))
        if self.plot:
            for name, draw in figures.items():
                save_figure(draw(), _beside(self.plot, name))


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
        figure.savefig(scratch, format=path.suffix[1:].lower())


def exit_status(checks: Sequence[Check]) -> int:
    verdicts = {check.verdict for check in checks}
    return 1 if "disagree" in verdicts else 3 if "inconclusive" in verdicts else 0
