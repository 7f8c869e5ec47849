"""Reading options whose values are lists, with commas between their items.

An option that can be repeated arrives as a list of such texts, and one that was left out as None.
"""

import re

import pandas as pd

from postodds.problem.errors import InputError

# This matches a comma unless the next bracket after it is a closing one. In "a,b[1,2]" it matches
# only the first comma.
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[(]*[\])])")


def split_names(texts: list[str] | None, table: pd.DataFrame | None = None) -> list[str] | None:
    """Split lists of names at commas, except in a text that is the name of a column of `table`."""
    if not texts:
        return None
    names = []
    for text in texts:
        if table is not None and text in table.columns:
            names.append(text)
        else:
            names += text.split(",")
    return [name.strip() for name in names if name.strip()]


def split_entries(texts: list[str] | None) -> list[str]:
    """Split lists at commas, except inside brackets, as in b[1,2]."""
    entries = []
    for text in texts or ():
        entries += _COMMA_OUTSIDE_BRACKETS.split(text)
    return [entry.strip() for entry in entries if entry.strip()]


def number_list(option: str, text: str | None) -> list[float] | None:
    """Return the numbers in the value of `option`, or None if it was left out."""
    if text is None:
        return None
    try:
        return [float(item) for item in text.split(",")]
    except ValueError:
        raise InputError(f"{option} takes numbers separated by commas; got {text!r}.") from None


def number_pair(option: str, text: str | None) -> tuple[float, float] | None:
    """Return the two numbers in the value of `option`, or None if it was left out."""
    numbers = number_list(option, text)
    if numbers is None:
        return None
    if len(numbers) != 2:
        raise InputError(f"{option} takes two numbers and a comma; got {text!r}.")
    return numbers[0], numbers[1]
