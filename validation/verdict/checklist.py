"""Collecting a model's quantities for the verdict, and noting those that the draws lack."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from postodds.analytic.numerics.marginal import Marginal
from postodds.problem.arrays import Floats
from postodds.problem.errors import InputError, quoted
from postodds.validation.draws.draws import APPROXIMATIONS, Draws
from postodds.validation.verdict.comparisons import Quantity, Series, location_and_spread
from postodds.validation.verdict.reported import Reported
from postodds.validation.verdict.verdict import Verdict, judge, without_exact


@dataclass
class Checklist:
    """`missing_answer` names the question's own answer, where the draws say nothing of it.

    `reported` is what the exact result shows its user, which must hold of the draws too.
    """

    draws: Draws
    quantities: list[Quantity] = field(default_factory=list)
    not_checked: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    has_exact: bool = True
    missing_answer: str | None = None
    reported: Iterable[Reported] = ()

    def __post_init__(self) -> None:
        if method := self.draws.approximation:
            self.notes.append(
                f"The draws come from {APPROXIMATIONS[method]}, so R-hat says nothing of them, "
                "and a difference may be the approximation's own."
            )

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
                "The draws hold nothing to check: the model has no use for "
                f"{quoted(self.draws.variables)}."
            )
        draws = self.draws
        verdict = judge(
            self.quantities,
            draws.shape[1],
            draws.divergences,
            tolerance,
            false_alarm,
            self.reported,
        )
        if not self.has_exact:
            return without_exact(verdict)
        if self.missing_answer and verdict.word == "agree":
            reason = f"What was compared agrees, but the draws lack {self.missing_answer}."
            return replace(verdict, word="inconclusive", reason=reason)
        if self.not_checked and verdict.word == "agree":
            absent = quoted(self.not_checked, 4)
            return replace(verdict, reason=f"{verdict.reason} That leaves out {absent}.")
        return verdict
