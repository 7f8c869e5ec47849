"""The options that sample, save draws and check them."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from postodds._check import Check
from postodds._draws_file import open_draws, save_draws
from postodds._question import Question, checked_tolerance
from postodds.models._engines import ENGINES

if TYPE_CHECKING:
    from xarray import DataTree

Seed = Annotated[int | None, typer.Option(help="Makes sampling repeatable.  [default: random]")]


@dataclass(frozen=True)
class Sampling:
    check: Annotated[
        Literal["gibbs", "pymc", "all"] | None,
        typer.Option(help="Also sample, and say whether the draws agree with the exact answer."),
    ] = None
    seed: Seed = None
    n_draws: Annotated[
        int | None,
        typer.Option(help="Draws kept from each chain.  [default: enough for a verdict]"),
    ] = None
    chains: Annotated[int, typer.Option(help="Chains to run.")] = 4
    warmup: Annotated[int, typer.Option(help="Steps discarded at each chain's start.")] = 1000
    thin: Annotated[int | None, typer.Option(help="Keep one step in this many.")] = None
    tolerance: Annotated[
        float, typer.Option(help="How tightly 'agree' must pin each probability.")
    ] = 0.02

    def __post_init__(self) -> None:
        checked_tolerance(self.tolerance)

    @property
    def engines(self) -> tuple[str, ...]:
        return ENGINES if self.check == "all" else (self.check,) if self.check else ()

    @property
    def plan(self) -> dict[str, Any]:
        """The arguments of `sample`."""
        lengths = {"draws": self.n_draws, "warmup": self.warmup, "thin": self.thin}
        return {"seed": self.seed, "chains": self.chains, **lengths}


@dataclass(frozen=True)
class Checking(Sampling):
    draws: Annotated[
        list[Path] | None, typer.Option(metavar="FILES", help="Check these netCDF draws.")
    ] = None
    save: Annotated[
        Path | None,
        typer.Option(
            metavar="DRAWS.nc", help="Save the draws. Implies --check gibbs if not given."
        ),
    ] = None

    @property
    def engines(self) -> tuple[str, ...]:
        return super().engines or (("gibbs",) if self.save else ())

    @property
    def targets(self) -> dict[str, Path]:
        """Where each engine's draws go. Two engines write `NAME-gibbs.nc` and `NAME-pymc.nc`."""
        if self.save is None:
            return {}
        if len(self.engines) == 1 or not self.save.name:
            return dict.fromkeys(self.engines, self.save)
        return {name: self.save.with_stem(f"{self.save.stem}-{name}") for name in self.engines}

    def preferred(self, trees: list["DataTree"]) -> "DataTree":
        """The draws that stand in for an exact answer: the first that were made here."""
        return trees[len(self.draws or ())]

    def run(
        self, question: Question, needs_draws: bool = False, **options: Any
    ) -> tuple[list["DataTree"], list[Check]]:
        """The draws and checks that were asked for; with `needs_draws`, Gibbs's at the least."""
        trees = [open_draws(path) for path in self.draws or ()]
        checks = [question.check(tree, tolerance=self.tolerance) for tree in trees]
        for engine in self.engines:
            trees.append(question.sample(engine, **self.plan, **options))
            if self.save:
                save_draws(trees[-1], self.targets[engine])
            checks.append(question.check(trees[-1], tolerance=self.tolerance))
            if trees[-1].attrs["interrupted"]:
                break
        if needs_draws and not self.engines:
            trees.append(question.sample("gibbs", **self.plan, **options))
        return trees, checks
