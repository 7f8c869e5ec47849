"""`postodds calibrate`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from postodds.cli.checking import Parallel, Seed, split_entries
from postodds.cli.output import DISAGREE, INCONCLUSIVE, Output
from postodds.questions.calibrate import calibrate as run_studies


def calibrate(
    studies: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="STUDIES",
            help="verdict, awkward, broken, bent, control, wide, asserted, sbc, joint, "
            "discoveries or evidence; or one study, as verdict/sign.  [default: all]",
        ),
    ] = None,
    *,
    full: Annotated[
        bool,
        typer.Option("--full", help="The documented sizes, with PyMC: four hours of one core."),
    ] = False,
    runs: Annotated[int | None, typer.Option(help="Or this many runs of each study.")] = None,
    seed: Seed = None,
    checkpoint: Annotated[
        Path | None,
        typer.Option(metavar="RUNS.jsonl", help="Save each run here, and resume from it."),
    ] = None,
    parallel: Parallel,
    output: Output,
) -> None:
    """Measure the error rates of the verdict, the samplers and the scan.

    Without --full it takes a minute or two. The exit status is 1 if a target is missed.

    Example: postodds calibrate verdict broken --runs 200 --checkpoint runs.jsonl
    """
    output.prepare([], filter(None, [checkpoint]), figures=["ranks", "p-null"])
    result = run_studies(
        split_entries(studies),
        full=full,
        runs=runs,
        seed=seed,
        checkpoint=checkpoint,
        **asdict(parallel),
    )
    output.finish(
        result, status=DISAGREE if not result.passed else INCONCLUSIVE * (not result.complete)
    )
