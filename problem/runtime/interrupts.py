"""Making Ctrl-C end a computation whose libraries would swallow it.

The samplers PyMC and nutpie catch a KeyboardInterrupt and return the draws that they have, and the
compiler numba turns one into a SystemError. Either way the caller would go on with a run that the
user meant to stop.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class _Interrupted(BaseException):
    """An exception that stands in for KeyboardInterrupt, since no library knows to catch it."""


_pressed = threading.Event()


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise KeyboardInterrupt if Ctrl-C is pressed in the block, whatever the block made of it.

    Blocks may be nested. An inner one then stops the work early, if the first exception was lost.
    A program that has set a signal handler of its own keeps it.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    takes_charge = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if takes_charge:
        signal.signal(signal.SIGINT, _interrupt)
    try:
        yield
    except BaseException as error:
        if not _pressed.is_set() and not _stems_from_interrupt(error):
            raise
        raise KeyboardInterrupt from None
    else:
        if _pressed.is_set():
            raise KeyboardInterrupt
    finally:
        if takes_charge:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            _pressed.clear()


def _interrupt(*_: object) -> None:
    """Handle Ctrl-C: note that it was pressed, in case the exception is lost, and raise."""
    _pressed.set()
    raise _Interrupted


def _stems_from_interrupt(error: BaseException) -> bool:
    """Return whether the error was raised while a KeyboardInterrupt was being handled."""
    cause = error.__context__
    while cause is not None and not isinstance(cause, KeyboardInterrupt):
        cause = cause.__context__
    return cause is not None
