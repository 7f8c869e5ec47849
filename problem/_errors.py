"""The one error type and the one warning type."""

import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """The data or the settings can't be used. The message names the cause and the way out."""


class InputWarning(UserWarning):
    """The answer was computed, but something in the input deserves a look."""


def warn(message: str) -> None:
    """Issue an `InputWarning` that points at the caller's own line."""
    package = __file__.removesuffix("_errors.py")[: -len("problem/")]
    warnings.warn(message, InputWarning, skip_file_prefixes=(package,))


def quoted(names: Iterable[object], most: int = 8) -> str:
    """List names for a message: `'a', 'b' and 3 more`."""
    shown = [repr(str(name)) for name in names]
    if len(shown) > most:
        return f"{', '.join(shown[:most])} and {len(shown) - most} more"
    if len(shown) < 2:
        return "".join(shown)
    return f"{', '.join(shown[:-1])} and {shown[-1]}"


def counted(count: int, noun: str) -> str:
    """`1 row`, `1,200 rows`."""
    return f"{count:,} {noun}{'' if count == 1 or noun.endswith('s') else 's'}"
