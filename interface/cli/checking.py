"""The options that sample, save draws and check them."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from postodds.cli.groups import Heading
from postodds.models.runtime.engines import ENGINES, GIBBS_OPTIONS, PYMC_OPTIONS, check_plan
from postodds.output.files import require_suffix, save_draws
from postodds.problem.arguments import whole
from postodds.problem.errors import InputError
from postodds.problem.unused import mark_used, warn_unused
from postodds.questions.question import Question, checked_tolerance
from postodds.results.check import Check
from postodds.validation.draws.formats.read import read_draws, runs_in

BURN_IN = "Drop this many draws from the start of each chain."
CHAIN_COLUMN = "In a table of draws, the column that says which chain each row is from."

_NETCDF_SUFFIXES = (".nc", ".nc4", ".netcdf", ".cdf", ".h5", ".hdf5")


@dataclass(frozen=True)
class Parallel:
    heading = Heading.PARALLEL

    jobs: Annotated[
        int | None,
        typer.Option(
            help="The number of processes to run on this machine.  [default: one per core]"
        ),
    ] = None
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="Run on the Dask cluster whose scheduler has this address, instead of on this "
            "machine.",
        ),
    ] = None

    def __post_init__(self) -> None:
        if self.jobs is not None:
            whole("jobs", self.jobs, 1)


@dataclass(frozen=True)
class Sampling:
    heading = Heading.SAMPLING

    check: Annotated[
        Literal["gibbs", "pymc", "all"] | None,
        typer.Option(
            help="Also sample the posterior with this sampler, and give a verdict on whether the "
            "draws agree with the exact answer."
        ),
    ] = None
    seed: Annotated[
        int | None,
        typer.Option(help="The random seed, which makes sampling repeatable.  [default: random]"),
    ] = None
    n_draws: Annotated[
        int | None,
        typer.Option(
            help="The number of draws to keep from each chain.  [default: enough for a verdict]",
            rich_help_panel=Heading.LENGTH,
        ),
    ] = None
    chains: Annotated[
        int, typer.Option(help="The number of chains to run.", rich_help_panel=Heading.LENGTH)
    ] = 4
    warmup: Annotated[
        int,
        typer.Option(
            help="The number of steps to discard at the start of each chain.",
            rich_help_panel=Heading.LENGTH,
        ),
    ] = 1000
    thin: Annotated[
        int | None,
        typer.Option(
            help="Keep one draw in this many steps.  [default: enough for a verdict]",
            rich_help_panel=Heading.LENGTH,
        ),
    ] = None
    tolerance: Annotated[
        float,
        typer.Option(
            help="The largest Monte Carlo margin of error in a probability that still allows the "
            "verdict 'agree'."
        ),
    ] = 0.02

    def __post_init__(self) -> None:
        checked_tolerance(self.tolerance)
        check_plan(self.plan)

    @property
    def engines(self) -> tuple[str, ...]:
        return ENGINES if self.check == "all" else (self.check,) if self.check else ()

    def warn_if_idle(self, **options: Any) -> None:
        """Warn of the run's options, and of these further ones, since nothing is sampled."""
        check_plan(options)
        warn_unused([*self.plan, *options, "tolerance"], "when nothing is sampled. See --check")

    @property
    def plan(self) -> dict[str, Any]:
        """The arguments of `sample`."""
        lengths = {"n_draws": self.n_draws, "warmup": self.warmup, "thin": self.thin}
        return {"seed": self.seed, "chains": self.chains, **lengths}


@dataclass(frozen=True)
class Checking(Sampling):
    heading = Heading.ELSEWHERE

    draws: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILES",
            help="Check draws from another sampler against the exact answer. The files may be "
            "netCDF, Stan's CSV, CODA or a table.",
        ),
    ] = None
    names: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=PARAMETER",
            help="Say what the variables in --draws stand for, as in "
            "a=Intercept,b=slopes,prec=precision. NAME is as in your draws. PARAMETER is a term of "
            "the model, or a variable in this command's own draws. A variance or a precision can "
            "replace a standard deviation: write sigma2 or precision for sigma.",
        ),
    ] = None
    burn_in: Annotated[int, typer.Option(help=BURN_IN)] = 0
    chain_column: Annotated[str | None, typer.Option(metavar="COL", help=CHAIN_COLUMN)] = None
    save: Annotated[
        Path | None,
        typer.Option(
            metavar="DRAWS.nc",
            help="Save the draws to this netCDF file. If the answer is exact and --check is not "
            "given, this implies --check gibbs.",
            rich_help_panel=Heading.SAMPLING,
        ),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.save:
            require_suffix("--save", self.save, "netCDF", _NETCDF_SUFFIXES)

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

    def preferred(self, trees: list[Any]) -> Any:
        """The draws that stand in for an exact answer: the first that were made here."""
        return trees[len(runs_in(self.draws or []))]

    def run(
        self, question: Question, needs_draws: bool = False, **options: Any
    ) -> tuple[list[Any], list[Check]]:
        """The draws and checks that were asked for; with `needs_draws`, Gibbs's at the least."""
        question._posed.check_options(options)
        self._require_a_use(needs_draws, options)
        names, paths = _mapping(self.names), runs_in(self.draws or [])
        runs = [read_draws(each, chain_column=self.chain_column) for each in paths]
        trees: list[Any] = [question._posed.translated(run, names, self.burn_in) for run in runs]
        checks = [question._check_translated(draws, self.tolerance) for draws in trees]
        for engine in self.engines:
            trees.append(question.sample(engine, **self.plan, **options))
            if self.save:
                save_draws(trees[-1], self.targets[engine])
            if self.check or not needs_draws:
                checks.append(question.check(trees[-1], tolerance=self.tolerance))
            if trees[-1].attrs["interrupted"]:
                break
        if needs_draws and not self.engines:
            trees.append(question.sample("gibbs", **self.plan, **options))
        return trees, checks

    def _require_a_use(self, needs_draws: bool, options: dict[str, Any]) -> None:
        if not self.draws and (self.names or self.burn_in or self.chain_column):
            raise InputError(
                "--names, --burn-in and --chain-column describe the files of --draws. Draws made "
                "here have --warmup and --chains."
            )
        if counts := [
            path for path in self.draws or () if str(path).isdecimal() and not path.exists()
        ]:
            raise InputError(
                f"--draws takes files. For a number of draws, give --n-draws {counts[0]}."
            )
        if self.draws:
            mark_used(["tolerance"])
        if self.check == "all":
            mark_used([*GIBBS_OPTIONS, *PYMC_OPTIONS])
        if needs_draws and not self.check:
            warn_unused(["tolerance"], "when no draws are checked. See --check")
        if not needs_draws and not self.engines:
            self.warn_if_idle(**options)


def _mapping(pairs: list[str] | None) -> dict[str, str]:
    parts = [pair.partition("=") for pair in split_entries(pairs)]
    if bad := [theirs for theirs, _, ours in parts if not ours.strip()]:
        raise InputError(f"--names takes NAME=PARAMETER, such as a=Intercept; got {bad[0]!r}.")
    mapping = {theirs.strip(): ours.strip() for theirs, _, ours in parts}
    if len(mapping) < len(parts):
        raise InputError("--names gives one of their variables twice.")
    return mapping


def split_entries(given: list[str] | None) -> list[str]:
    """Split lists at commas, except inside brackets, as in b[1,2]."""
    parts = (part.strip() for text in given or () for part in re.split(r",(?![^\[(]*[\])])", text))
    return [part for part in parts if part]
