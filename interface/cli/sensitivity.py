"""The options that ask how the answer moves with the prior."""

from dataclasses import dataclass
from typing import Annotated

import typer

from postodds.cli.groups import Heading
from postodds.problem.arguments import fraction
from postodds.problem.errors import InputError
from postodds.problem.unused import warn_unused
from postodds.results.sign.result import SignResult
from postodds.results.sign.sensitivity import Sensitivity
from postodds.scans.result import ScanResult


@dataclass(frozen=True)
class Grid:
    heading = Heading.SENSITIVITY

    sensitivity: Annotated[
        bool,
        typer.Option(
            "--sensitivity",
            help="Also give P(null) under a grid of other values of --tau and --pi-null.",
        ),
    ] = False
    tau_grid: Annotated[
        str | None,
        typer.Option(
            metavar="A,B", help="The values of --tau in the grid. This implies --sensitivity."
        ),
    ] = None
    pi_null_grid: Annotated[
        str | None,
        typer.Option(
            metavar="A,B", help="The values of --pi-null in the grid. This implies --sensitivity."
        ),
    ] = None
    tip_at: Annotated[
        float,
        typer.Option(
            help="With --sensitivity, report the value of --pi-null above which P(null) exceeds "
            "this probability."
        ),
    ] = 0.05

    @property
    def names(self) -> list[str]:
        """The further results that were asked for."""
        return ["sensitivity"] if self.sensitivity or self.tau_grid or self.pi_null_grid else []

    def of(self, result: SignResult | ScanResult) -> dict[str, Sensitivity]:
        if not self.names:
            fraction("tip_at", self.tip_at)
            warn_unused(["tip_at"], "without --sensitivity")
        taus = number_list("--tau-grid", self.tau_grid)
        nulls = number_list("--pi-null-grid", self.pi_null_grid)
        return {name: result.sensitivity(taus, nulls, tip_at=self.tip_at) for name in self.names}


def number_list(option: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{option} takes numbers separated by commas; got {text!r}.") from None
