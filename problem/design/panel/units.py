"""Whether returns are in percent or in decimals."""

from collections.abc import Sequence

import numpy as np

from postodds.problem.arguments import listed, one_of
from postodds.problem.arrays import Floats
from postodds.problem.errors import InputError, warn

PER_UNIT = {"percent": 100.0, "decimal": 1.0}

# A typical absolute return in decimals is far below this, and one in percent is far above.
_DIVIDE = {"daily": 0.04, "weekly": 0.08, "monthly": 0.16, "quarterly": 0.3, "annual": 0.6}


def checked_units(name: str, units: str | None) -> str | None:
    return None if units is None else one_of(name, units, PER_UNIT)


def units_of_each(units: str | Sequence[str] | None, tables: int) -> list[str | None]:
    """Return the units of each factor table, from one value for all of them or one for each."""
    checked = [checked_units("factor_units", each) for each in listed(units)] or [None]
    if len(checked) == 1 or tables == 0:
        return checked[:1] * tables
    if len(checked) != tables:
        raise InputError(f"Give factor_units once, or once for each of the {tables} factor tables.")
    return checked


def guess_units(values: Floats, frequency: str, is_rate: bool = False) -> str | None:
    """From a sample of the series. A risk-free rate alone is a tenth of a risky return."""
    sample = np.abs(values[:: max(1, len(values) // 50)])
    sizes = [np.mean(row[row > 0]) for row in sample if (row > 0).any()]
    if not sizes:
        return None
    return (
        "percent" if np.median(sizes) > _DIVIDE[frequency] / (12 if is_rate else 1) else "decimal"
    )


def are_levels(values: Floats) -> bool:
    """Whether most of a sample stays well above zero, as prices and gross returns do."""
    sample = [row[~np.isnan(row)] for row in values[:: max(1, len(values) // 15)]]
    return 2 * sum(len(row) >= 12 and row.min() > 0.5 for row in sample) > len(sample)


class Units:
    """One table's units, as given or else as they look."""

    def __init__(self, source: str, given: str | None, guessed: str | None) -> None:
        self.source, self.is_given, self.name = source, given is not None, given or guessed

    def __str__(self) -> str:
        return f"{self.source} {'is' if self.is_given else 'seems to be'} in {self.name}"


def conversion(returns: Units, factors: Units, subtracting: bool) -> float:
    """What turns the factors' units into the returns'.

    A factor's units change its slope and not alpha, so a doubt matters only to a subtraction.
    """
    if returns.name is None or factors.name is None or returns.name == factors.name:
        return 1.0
    if returns.is_given and factors.is_given:
        return PER_UNIT[returns.name] / PER_UNIT[factors.name]
    advice = "State them with --units and --factor-units, each percent or decimal."
    if subtracting:
        raise InputError(f"Can't subtract across units: {returns}, but {factors}. {advice}")
    warn(
        f"The units differ: {returns}, but {factors}. Alpha and tau are in {returns.name}. {advice}"
    )
    return 1.0
