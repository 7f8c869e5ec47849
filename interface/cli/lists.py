"""Reading options whose values are lists, with commas between their items.

An option that can be repeated arrives as a list of such texts, and one that was left out as None.
"""

from itertools import pairwise

import pandas as pd

from postodds.problem.errors import InputError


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
    """Split lists at commas, except inside brackets, as in b[1,2] or f(a,g(b))."""
    entries = []
    for text in texts or ():
        entries += _split_outside_brackets(text)
    return [entry.strip() for entry in entries if entry.strip()]


def _split_outside_brackets(text: str) -> list[str]:
    """Split a text at each comma that no pair of brackets encloses.

    Either kind of bracket closes either, as in the interval (0,1]. One that is never closed
    encloses nothing.
    """
    commas: list[int] = []
    openings = []
    for place, character in enumerate(text):
        if character == ",":
            commas.append(place)
        elif character in "([":
            openings.append(place)
        elif character in ")]" and openings:
            opening = openings.pop()
            commas = [comma for comma in commas if comma < opening]
    return [text[start + 1 : end] for start, end in pairwise([-1, *commas, len(text)])]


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
