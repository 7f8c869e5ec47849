"""One problem with its exact answer and its samplers, and the comparison of the two."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from postodds.models.runtime.engines import Engines
from postodds.problem.arguments import listed
from postodds.problem.arrays import Floats
from postodds.problem.errors import WARNINGS, InputError, logged_warnings, quoted
from postodds.validation.diagnostics.mixing import FALSE_ALARM
from postodds.validation.draws.containers import take_draws, take_weighted
from postodds.validation.draws.draws import Draws
from postodds.validation.draws.renaming import renamed
from postodds.validation.evidence.comparability import Estimate
from postodds.validation.families.family import Family
from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.verdict import TOLERANCE

# An unconverged run is a poor guide to the length that is needed.
_MOST_GROWTH = 6


class PosedProblem[P, Exact]:
    """The exact answer is found when it is first wanted, and then kept."""

    def __init__(self, family: Family[P, Exact], problem: P) -> None:
        self.family, self.problem = family, problem
        self._exact: Exact | None = None

    @property
    def cost(self) -> float:
        """Of the exact answer. Up to 1 it takes seconds."""
        return self.family.cost(self.problem) if self.family.cost else 0.0

    def exact(self, progress: bool | None = None) -> Exact:
        if self._exact is None:
            self._exact = self.family.exact(self.problem, progress)
        return self._exact

    def engines(self, **options: Any) -> Engines:
        """An option that is None takes its default."""
        given = {name: value for name, value in options.items() if value is not None}
        if unknown := [name for name in given if name not in self.family.options]:
            hint = " The number of draws is n_draws." * (unknown[0] == "draws")
            raise InputError(f"This sampler has no option {unknown[0]!r}.{hint}")
        return self.family.engines(self.problem, **given)

    def check_options(self, arguments: Mapping[str, Any]) -> None:
        """Refuse invalid values of the family's options, among these arguments of a run."""
        options = {name: arguments.get(name) for name in self.family.options}
        if any(value is not None for value in options.values()):
            self.engines(**options)

    def growth(self, draws: Any) -> int:
        """How many times as long to run next: 1 once the chains have converged."""
        taken = take_draws(draws)
        verdict = self.family.convergence(self.problem, taken).verdict(TOLERANCE, FALSE_ALARM)
        needed = (verdict.draws_needed or math.inf) / taken.shape[1]
        return 1 if verdict.converged else math.ceil(min(max(needed, 2), _MOST_GROWTH))

    def pymc_model(self, **options: Any) -> Any:
        """It states what its evidence rests on, for as long as nothing is added to it."""
        model = self.engines(**options).pymc_spec().build()
        size = len(model.basic_RVs) + len(model.potentials)
        model._postodds_basis = (self.family.marginals.data_and_priors(self.problem), size)
        return model

    def evidence(self, progress: bool | None = None) -> Estimate:
        marginals = self.family.marginals
        data_and_priors, exact = marginals.data_and_priors(self.problem), self.exact(progress)
        widths = marginals.widths(exact) if marginals.widths else {}
        return Estimate(marginals.log_marginal(exact), 0.0, replace(data_and_priors, widths=widths))

    def pointwise(self, draws: Draws) -> Floats:
        return self.family.marginals.pointwise(self.problem, draws)

    def reference_sampler(self, fault: str | None) -> Engines:
        return self.family.reference_sampler.in_place_of(self.engines(), self.problem, fault)

    def translated(
        self,
        draws: Any,
        names: Mapping[str, str] | None = None,
        burn_in: int = 0,
        weights: Any = None,
    ) -> Draws:
        """Any sampler's draws under the family's names, with the warnings that this took."""
        with logged_warnings() as issued:
            taken = take_weighted(draws, weights).trimmed(burn_in)
            taken = renamed(taken, names, self.family.vocabulary(self.problem))
        kept = [*listed(taken.attrs.get(WARNINGS)), *issued]
        return replace(taken, attrs={**taken.attrs, WARNINGS: kept})

    def comparisons(self, exact: Exact, draws: Draws) -> Checklist:
        return self.family.checklist(exact, draws)

    def checklist(self, draws: Draws, progress: bool | None = None) -> Checklist:
        """Where the exact answer is too dear, convergence and the full conditionals are checked."""
        if self._exact is None and self.cost > self.family.check_cost:
            checklist = self.family.convergence(self.problem, draws)
            if self.family.conditionals:
                self.family.conditionals(self.problem, checklist)
        else:
            checklist = self.family.checklist(self.exact(progress), draws)
        if draws.unused and checklist.not_checked:
            if set(checklist.not_checked) & set(self.family.vocabulary(self.problem).terms):
                checklist.missing_answer = (
                    checklist.missing_answer or "some coefficients, which may bear other names"
                )
            checklist.notes.append(
                f"Not used: {quoted(draws.unused)}. If they belong, map them with names (--names)."
            )
        return checklist
