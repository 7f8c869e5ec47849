"""Checks on single settings. Each returns the value in its plain Python type."""

import math
from collections.abc import Collection, Hashable, Iterable
from numbers import Integral, Real

from postodds.problem.errors import InputError, quoted


def finite(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number; got {value!r}.")
    return float(value)


def positive(name: str, value: object) -> float:
    number = finite(name, value)
    if number <= 0:
        raise InputError(f"{name} must be greater than 0; got {number:g}.")
    return number


def probability(name: str, value: object) -> float:
    number = finite(name, value)
    if not 0 <= number <= 1:
        raise InputError(f"{name} is a probability and must lie in [0, 1]; got {number:g}.")
    return number


def fraction(name: str, value: object) -> float:
    number = finite(name, value)
    if not 0 < number < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1; got {number:g}.")
    return number


def whole(name: str, value: object, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def true_or_false(name: str, value: object) -> bool:
    if not isinstance(value, Hashable) or value not in {True, False}:
        raise InputError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {quoted(choices)}; got {value!r}.")
    return value


def positive_pair(name: str, value: object) -> tuple[float, float]:
    if not isinstance(value, Collection) or len(value) != 2:
        raise InputError(f"{name} must be two numbers; got {value!r}.")
    first, second = (positive(name, each) for each in value)
    return first, second


def listed(names: str | Iterable[str] | None) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(names)
