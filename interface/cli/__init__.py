"""The command line.

main.py starts it, and imports the module of the command that was called: sign.py for `postodds
sign`, and so on. A command is a function that Typer, a library for command lines, calls with the
parsed options. Options that belong together are declared once, as a dataclass whose name ends in
`Options`: see groups.py.
"""

from collections.abc import Sequence
from contextvars import ContextVar

# A command's output records the words that were typed, and every warning that has been issued.
ARGUMENTS: ContextVar[Sequence[str]] = ContextVar("arguments", default=())
WARNED: ContextVar[Sequence[str]] = ContextVar("warned", default=())
