"""The progress bar of long computations."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from rich.console import Console
from rich.progress import Progress

_QUIET_SECONDS = 0.5


@contextmanager
def progress_bar(label: str, total: int, show: bool | None) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances a bar on standard error.

    With `show=None` the bar appears once the work proves slow: in a terminal, or in a notebook
    that has ipywidgets.
    """
    console = Console(stderr=True)
    if console.is_jupyter and not find_spec("ipywidgets"):  # Rich would only warn.
        console = Console(stderr=True, force_jupyter=False, force_terminal=True)
    wanted = sys.stderr.isatty() or console.is_jupyter if show is None else show
    bar = Progress(console=console, transient=show is None, redirect_stdout=False)
    task = bar.add_task(label, total=total)
    appears = time.monotonic() + (0 if show else _QUIET_SECONDS)

    def advance(steps: int) -> None:
        bar.advance(task, steps)
        if wanted and time.monotonic() >= appears:
            bar.start()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
