"""Finding a name that the user typed among those that exist."""

import difflib
from collections.abc import Sequence

from postodds.problem._errors import InputError, counted, quoted


def find_name(wanted: str, names: Sequence[str], kind: str = "column") -> str:
    """The one name that matches, exactly or else apart from letter case and padding."""
    folded = wanted.strip().casefold()
    matches = [name for name in names if name == wanted] or [
        name for name in names if name.strip().casefold() == folded
    ]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise InputError(
            f"{counted(len(matches), kind)} match {wanted!r}: {quoted(matches)}. "
            "Give each its own name, and use it exactly."
        )
    raise InputError(f"There is no {kind} {wanted!r}. {_suggestion(folded, names)}")


def _suggestion(folded: str, names: Sequence[str]) -> str:
    by_folded = {name.casefold(): name for name in names}
    nearest = difflib.get_close_matches(folded, by_folded, n=3, cutoff=0.5)
    if nearest:
        return f"Nearest: {quoted(by_folded[name] for name in nearest)}."
    return f"The choices are {quoted(names, most=12)}." if names else "There is none at all."
