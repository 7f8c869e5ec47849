"""Checks on single settings, such as a level or a number of draws.

Each check takes the argument's name and its value. It returns the value in its plain Python type,
or raises an `InputError` that names the argument, the rule and the value received.
"""

import math
from collections.abc import Collection, Hashable, Iterable
from numbers import Integral, Real

from postodds.problem.errors import InputError, quoted


def finite(name: str, value: object) -> float:
    """Return a finite real number as a float. True and False don't count as numbers."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number; got {value!r}.")
    return float(value)


def positive(name: str, value: object) -> float:
    """Return a finite number that is greater than 0."""
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be greater than 0; got {number:g}.")
    return number


def probability(name: str, value: object) -> float:
    """Return a number from 0 to 1, both included."""
    number = finite(name, value)
    if not 0 <= number <= 1:
        raise InputError(f"{name} is a probability and must lie in [0, 1]; got {number:g}.")
    return number


def fraction(name: str, value: object) -> float:
    """Return a number strictly between 0 and 1."""
    number = finite(name, value)
    if not 0 < number < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1; got {number:g}.")
    return number


def whole(name: str, value: object, least: int = 0) -> int:
    """Return an integer that is at least `least`. A float is refused, even 3.0."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def true_or_false(name: str, value: object) -> bool:
    """Return a switch's value. 0, 1 and NumPy's booleans pass too, as they equal False or True."""
    if not isinstance(value, Hashable) or value not in {True, False}:
        raise InputError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Return a string that is among the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {quoted(choices)}; got {value!r}.")
    return value


def positive_pair(name: str, value: object) -> tuple[float, float]:
    """Return two positive numbers, from any collection that holds just two."""
    if not isinstance(value, Collection) or len(value) != 2:
        raise InputError(f"{name} must be two numbers; got {value!r}.")
    first, second = (positive(name, number) for number in value)
    return first, second


def listed(names: str | Iterable[str] | None) -> list[str]:
    """Return a list of names, from None, a single name, or several."""
    if names is None:
        return []
    if isinstance(names, str):
        return [names]
    return list(names)
