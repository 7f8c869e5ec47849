"""The options that ask how the answer moves with the prior.

They serve `postodds sign` and `postodds scan`. P(null) is the posterior probability that the tested
coefficient is at most the threshold. The prior has the scale tau, and gives that null the
probability pi_null.
"""

from dataclasses import dataclass
from typing import Annotated

import typer

from postodds.cli.groups import Heading
from postodds.cli.lists import number_list
from postodds.problem.arguments import fraction
from postodds.problem.unused import warn_unused
from postodds.results.sign.result import SignResult
from postodds.results.sign.sensitivity import Sensitivity
from postodds.scans.result import ScanResult


@dataclass(frozen=True)
class SensitivityOptions:
    """Whether to give the answer under other priors too, and under which."""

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
    def extras(self) -> list[str]:
        """The names of the further results that were asked for."""
        is_wanted = self.sensitivity or self.tau_grid or self.pi_null_grid
        return ["sensitivity"] if is_wanted else []

    def extra_results(self, result: SignResult | ScanResult) -> dict[str, Sensitivity]:
        """Return the result's sensitivity under its name, or nothing if it was not asked for."""
        if not self.extras:
            fraction("tip_at", self.tip_at)  # An invalid value is an error even where it is unused.
            warn_unused(["tip_at"], "without --sensitivity")
        taus = number_list("--tau-grid", self.tau_grid)
        pi_nulls = number_list("--pi-null-grid", self.pi_null_grid)
        if not self.extras:
            return {}
        return {"sensitivity": result.sensitivity(taus, pi_nulls, tip_at=self.tip_at)}
