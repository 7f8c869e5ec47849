"""Collecting a model's quantities for the verdict, and noting those that the draws lack."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

from postodds.analytic.numerics.marginal import Marginal
from postodds.problem.arrays import Floats
from postodds.problem.errors import InputError, counted, quoted
from postodds.validation.diagnostics.dependence import Dependence
from postodds.validation.diagnostics.weighted import trouble_in_weights
from postodds.validation.draws.draws import APPROXIMATIONS, Draws
from postodds.validation.verdict.batteries.margins import Margin, Margins
from postodds.validation.verdict.batteries.shares import Battery
from postodds.validation.verdict.batteries.states import Partition, States
from postodds.validation.verdict.comparisons import Quantity, ScalarDraws, location_and_spread
from postodds.validation.verdict.reported import Reported, misreported
from postodds.validation.verdict.rows import Comparison, Kind
from postodds.validation.verdict.verdict import Verdict, judge, lacking_reason, without_exact


class Checklist:
    """What a check compares. `names` are the variables whose ties show copies, if not all.

    Attributes
    ----------
    quantities
        Probabilities, means and sds, on which convergence and the run's length are judged.
    margins, states, batteries
        Whole ECDFs, the laws of discrete variables, and anything else that may show a difference.
    breaches
        Identities that some draws break.
    trouble
        Says why these draws can't be judged, however many they are.
    missing_answer
        Names the question's own answer, where the draws say nothing of it.
    reported
        What the exact result shows its user, which must hold of the draws too.
    """

    def __init__(self, draws: Draws, has_exact: bool = True, names: Sequence[str] = ()) -> None:
        self.draws, self.has_exact, self.names = draws, has_exact, names
        self.dependence = Dependence.of(draws, names)
        self.quantities: list[Quantity] = []
        self.margins: list[Margin] = []
        self.states: list[Partition] = []
        self.batteries: list[Battery] = []
        self.breaches: list[Comparison] = []
        self.not_checked: list[str] = []
        self.trouble: str | None = None
        self.missing_answer: str | None = None
        self.reported: Iterable[Reported] = ()
        self.notes: list[str] = []
        if method := draws.approximation:
            self.notes.append(
                f"The draws come from {APPROXIMATIONS[method]}, so R-hat says nothing of them, "
                "and a difference may be the approximation's own."
            )

    def series(
        self, values: Floats, has_spike: bool = False, kind: Kind = Kind.PARAMETER
    ) -> ScalarDraws:
        return ScalarDraws(values, has_spike, self.dependence, kind)

    def add_continuous(
        self,
        name: str,
        values: Floats | None,
        exact: Callable[[], Marginal],
        kind: Kind = Kind.PARAMETER,
    ) -> ScalarDraws | None:
        if values is None:
            self.not_checked.append(name)
            return None
        series = self.series(values, kind=kind)
        self.add_marginal(name, series, exact())
        return series

    def add_marginal(
        self, name: str, series: ScalarDraws, exact: Marginal, presence: float = 1.0
    ) -> None:
        self.trouble = self.trouble or series.too_coarse(name, exact.sd / presence**0.5)
        self.quantities += location_and_spread(name, series, exact, presence)
        self.margins.append(Margin(name, series, exact.cdf_points, exact.granularity))

    def verdict(self, tolerance: float, false_alarm: float) -> Verdict:
        if not self.quantities:
            raise InputError(
                "The draws hold nothing to check: the model has no use for "
                f"{quoted(self.draws.variables)}."
            )
        batteries = list(self.batteries)
        if self.states:
            batteries.insert(0, States(self.draws.shape, self.dependence, self.states))
        if self.margins:
            batteries.insert(0, Margins(self.margins))
        verdict = judge(
            *(self.quantities, self.draws.shape[1], tolerance, false_alarm),
            trouble=self._trouble(),
            breaches=self.breaches,
            batteries=batteries,
            reported=partial(misreported, self.reported, self.dependence),
        )
        absent = (*self.not_checked, *verdict.not_checked)
        notes = (*self.notes, *verdict.notes, *self.dependence.notes())
        verdict = replace(verdict, not_checked=absent, notes=notes)
        if not self.has_exact:
            return without_exact(verdict, bool(batteries))
        if self.missing_answer and verdict.word == "agree":
            return replace(verdict, word="inconclusive", reason=lacking_reason(self.missing_answer))
        if absent and verdict.word == "agree":
            return replace(verdict, reason=f"{verdict.reason} That leaves out {quoted(absent, 4)}.")
        return verdict

    def _trouble(self) -> str | None:
        if count := self.draws.divergences:
            return (
                f"The sampler had {counted(count, 'divergence')}, so it may have missed part of "
                "the posterior. More draws won't cure that: reparametrise, or use the Gibbs engine."
            )
        weights = self.draws.weights
        return self.trouble or (None if weights is None else trouble_in_weights(weights))
