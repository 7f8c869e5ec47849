"""Many independent runs, through joblib."""

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import joblib

from postodds.problem._arguments import whole
from postodds.problem._compiled import thread_count
from postodds.problem._errors import warn
from postodds.problem._progress import progress_bar

# Starting processes takes seconds, which this few runs would not win back.
_FEW_RUNS = 8


def run_many[T](
    work: Callable[..., T],
    tasks: Iterable[tuple[Any, ...]],
    count: int,
    jobs: int | None,
    label: str,
    progress: bool | None,
) -> list[T]:
    """`work(*task)` for each task, in order. Ctrl-C returns the results so far."""
    default = 1 if count < _FEW_RUNS else thread_count()
    workers = default if jobs is None else whole("jobs", jobs, 1)
    parallel = joblib.Parallel(workers, return_as="generator")
    results: list[T] = []
    with progress_bar(label, count, progress) as advance, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="joblib")  # It remarks on tasks left undone.
        try:
            for result in parallel(joblib.delayed(work)(*task) for task in tasks):
                results.append(result)
                advance(1)
        except KeyboardInterrupt:
            if not results:
                raise
            warn(f"Cut short after {len(results):,} of {count:,} runs.")
    return results
