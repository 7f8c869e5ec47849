"""Collecting a model's quantities for the verdict, and noting those that the draws lack."""

from collections.abc import Callable
from dataclasses import dataclass, field

from postodds.analytic._marginal import Marginal
from postodds.problem._arrays import Floats
from postodds.problem._errors import InputError, quoted
from postodds.validation._comparisons import Quantity, Series, location_and_spread
from postodds.validation._draws import Draws
from postodds.validation._verdict import Verdict, judge, without_exact


@dataclass
class Checklist:
    draws: Draws
    quantities: list[Quantity] = field(default_factory=list)
    not_checked: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    has_exact: bool = True

    def add_continuous(
        self, name: str, values: Floats | None, exact: Callable[[], Marginal]
    ) -> Series | None:
        if values is None:
            self.not_checked.append(name)
            return None
        series = Series(values)
        self.quantities += location_and_spread(name, series, exact())
        return series

    def verdict(self, tolerance: float, false_alarm: float) -> Verdict:
        if not self.quantities:
            raise InputError(
                "The draws hold nothing to check: they need 'beta' or 'sigma', and they have "
                f"{quoted(self.draws.variables)}."
            )
        draws = self.draws
        verdict = judge(self.quantities, draws.shape[1], draws.divergences, tolerance, false_alarm)
        return verdict if self.has_exact else without_exact(verdict)
