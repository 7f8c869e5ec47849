"""The progress bar of long computations."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

# Work that ends sooner than this shows no bar, unless one was asked for.
_QUIET_SECONDS = 0.5


@contextmanager
def progress_bar(label: str, total: int, show: bool | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances a bar on standard error.

    With `show=None` the bar appears once the work proves slow: in a terminal, or in a notebook
    that has ipywidgets.
    """
    start_time = time.monotonic() + (0 if show else _QUIET_SECONDS)
    done = 0
    bar = None

    def advance(steps: int) -> None:
        nonlocal start_time, done, bar
        done += steps
        if time.monotonic() >= start_time:
            bar = _start_bar(label, total, show)
            start_time = math.inf  # It is started only once.
        if bar:
            bar.update(bar.task_ids[0], completed=done)

    try:
        yield advance
    finally:
        if bar:
            bar.stop()


def _start_bar(label: str, total: int, show: bool | None) -> Any:
    """Start a bar of the library Rich and return it, or return None where no bar is wanted."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if console.is_jupyter and not find_spec("ipywidgets"):  # Rich would only warn.
        console = Console(stderr=True, force_jupyter=False, force_terminal=True)
    is_wanted = show
    if show is None:
        is_wanted = sys.stderr.isatty() or console.is_jupyter
    if not is_wanted:
        return None
    bar = Progress(console=console, transient=show is None, redirect_stdout=False)
    bar.add_task(label, total=total)
    bar.start()
    return bar
