"""The package's one error type and one warning type, and helpers for their messages.

All warnings go through `warn`. Besides issuing a Python warning, it adds the message to every log
that `logged_warnings` has opened, which is how a result keeps its own warnings.
"""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# The key under which a table or a file of draws keeps the warnings of its reading, in `attrs`.
WARNINGS = "postodds_warnings"

# The logs of the enclosing `logged_warnings` blocks, and whether an `unwarned` block is open.
_logs: ContextVar[tuple[list[str], ...]] = ContextVar("logs", default=())
_muted: ContextVar[bool] = ContextVar("muted", default=False)


class InputError(ValueError):
    """The error raised when the data or the settings cannot be used.

    It is a ``ValueError``. Its message names the cause and says what to do about it.
    """


class InputWarning(UserWarning):
    """The warning issued when an answer can be computed, but the input deserves a look.

    It is a ``UserWarning``. A result also keeps the messages in its `warnings` attribute, whatever
    Python's warning filters do with them.
    """


def warn(message: str) -> None:
    """Issue an `InputWarning` that points at the caller's own line."""
    if _muted.get():
        return
    for log in _logs.get():
        log.append(message)
    package_folder = __file__[: -len("problem/errors.py")]
    # A context manager that decorates a function puts a frame of contextlib before the caller's.
    decorators = contextlib.__file__.removesuffix(".py")
    warnings.warn(message, InputWarning, skip_file_prefixes=(package_folder, decorators))


@contextmanager
def logged_warnings(alone: bool = False) -> Iterator[list[str]]:
    """Yield a list that gathers what `warn` says, whatever Python's filters then do with it.

    With `alone`, the lists of enclosing blocks get none of it.
    """
    log: list[str] = []
    enclosing_logs = () if alone else _logs.get()
    token = _logs.set((*enclosing_logs, log))
    try:
        yield log
    finally:
        _logs.reset(token)


@contextmanager
def unwarned() -> Iterator[None]:
    """Drop what `warn` says in this thread, within the block.

    Python's own filters can't do this, because all threads share them.
    """
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


def reader[**P, R](read: Callable[P, R]) -> Callable[P, R]:
    """Decorate a function that reads a file, so that what it returns carries its warnings.

    They are kept in `attrs[WARNINGS]`, where later results find them.
    """

    @functools.wraps(read)
    def run(*args: P.args, **kwargs: P.kwargs) -> R:
        with logged_warnings() as issued:
            content: Any = read(*args, **kwargs)
        if issued:
            content.attrs[WARNINGS] = list(dict.fromkeys(issued))
        return content  # type: ignore[no-any-return]

    return run


def quoted(names: Iterable[object], most: int = 8) -> str:
    """List names for a message: `'a', 'b' and 3 more`."""
    shown = [repr(str(name)) for name in names]
    if len(shown) > most:
        return f"{', '.join(shown[:most])} and {len(shown) - most} more"
    if len(shown) < 2:
        return "".join(shown)
    return f"{', '.join(shown[:-1])} and {shown[-1]}"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun for a message: `1 row`, `1,200 rows`."""
    ending = "" if count == 1 or noun.endswith("s") else "s"
    return f"{count:,} {noun}{ending}"
