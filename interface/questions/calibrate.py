"""Measuring the verdict's error rates, and the samplers' calibration."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from postodds.output.warnings import keeps_warnings
from postodds.problem.arguments import listed, whole
from postodds.results.calibration import Calibration


@keeps_warnings
def calibrate(
    studies: str | Sequence[str] = (),
    *,
    full: bool = False,
    runs: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool | None = None,
) -> Calibration:
    """Measure the verdict's error rates and the samplers' calibration on simulated data.

    `studies` are kinds ("verdict", "awkward", "broken", "bent", "control", "wide", "asserted",
    "sbc", "joint", "discoveries", "evidence") or single studies such as "verdict/sign"; by default
    all that are quick. They take minutes, or with `full` about four hours of one core. `runs` sets
    every study's length.

    The runs go to `jobs` local processes, or to the Dask cluster whose `scheduler` address is
    given; the result is the same. With a `checkpoint` file each run is saved as it ends, and
    the runs already there are not made again.
    """
    from postodds.validation.calibration.checkpoint import Checkpoint
    from postodds.validation.calibration.outcomes import outcomes
    from postodds.validation.calibration.studies import planned_runs, run_studies
    from postodds.validation.parallel import Workers

    plan = planned_runs(listed(studies), full, None if runs is None else whole("runs", runs, 1))
    workers = Workers(jobs, scheduler)
    saved = Checkpoint(None if checkpoint is None else Path(checkpoint), seed)
    done = run_studies(plan, saved, workers, progress)
    return Calibration(
        saved.seed, sum(map(len, done.values())) == sum(plan.values()), outcomes(done), done
    )
