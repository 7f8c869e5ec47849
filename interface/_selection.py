"""Variable selection, as users meet it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from postodds import _inflation
from postodds._linear_question import LinearQuestion, refuse_options
from postodds._selection_answers import Enumerated, Visited
from postodds._selection_result import SelectionResult
from postodds._warnings import keeps_warnings
from postodds.analytic._enumeration import MOST_COST, QUICK_COST, cost_of
from postodds.analytic._projection import project
from postodds.analytic._selection import SelectionPosterior
from postodds.analytic._selection_rank import check_rank
from postodds.models._engines import Engines
from postodds.models._families import Problem
from postodds.models._selection import selection_engines
from postodds.problem._arguments import listed
from postodds.problem._build_design import build_design
from postodds.problem._new_rows import NewRows, new_rows
from postodds.problem._selection import model_space, pose_selection

if TYPE_CHECKING:
    from postodds.validation._checklist import Checklist
    from postodds.validation._draws import Draws

# A check is worth a longer wait than a first answer: about a minute.
_CHECK_COST = min(16 * QUICK_COST, MOST_COST)


class Selection(LinearQuestion[SelectionResult]):
    """Which terms belong in a linear model?

    Give the regression as to `Regression`. `prior` on the coefficients is "g", "hyper-g",
    "zellner-siow" or "hoff"; `g` is n by default.

    `model_prior` is "uniform", "bernoulli" with inclusion probability `pi` (one, a list or a dict
    by term), or "beta-binomial" with `pi_prior` (a, b), by default (1, 1). It covers the free
    terms, of which a model has at most `max_size`; those in `keep` are always in. They are
    under the g-prior like the rest, or with `keep_prior="flat"` flat like the intercept. Choose
    that for a strong covariate, which under the g-prior hides the other terms.

    A categorical variable enters or leaves whole. With `heredity`, an interaction in a formula
    needs its main effects.
    """

    @keeps_warnings
    def __init__(
        self,
        y: Any,
        data: Any = None,
        *,
        x: Any = None,
        prior: str = "g",
        g: float | None = None,
        model_prior: str | None = None,
        pi: Any = None,
        pi_prior: tuple[float, float] | None = None,
        max_size: int | None = None,
        keep: str | Sequence[str] = (),
        heredity: bool = True,
        weights: Any = None,
        intercept: bool = True,
        keep_prior: str = "g",
    ) -> None:
        kept = listed(keep)
        design = build_design(
            y, data, x, weights=weights, intercept=intercept, all_by_default=True, also=kept
        )
        space = model_space(design, model_prior, pi, pi_prior, max_size, kept, heredity)
        self._problem = pose_selection(design, prior, g, space, keep_prior)
        self._data = project(self._problem)
        check_rank(self._data)
        self._posterior: SelectionPosterior | None = None

    def __repr__(self) -> str:
        return f"<Selection {self._problem.design.describe_model()}; {self._problem.prior}>"

    @property
    def _is_quick(self) -> bool:
        return cost_of(self._problem) <= QUICK_COST

    @property
    def _posed(self) -> Problem:
        return self._problem

    def _rows(self, new: Any, weights: Any) -> NewRows:
        return new_rows(self._problem.design, new, weights)

    def _exact(self, level: float, progress: bool | None) -> SelectionResult:
        return self._result(Enumerated(self._enumerated(progress)), level)

    def _summary(self, draws: Any, level: float) -> SelectionResult:
        return self._result(Visited(self._data, draws), level)

    def _result(self, answer: Enumerated | Visited, level: float) -> SelectionResult:
        _inflation.of_selection(self._data, answer.top[0])
        return SelectionResult(answer, level)

    def _enumerated(self, progress: bool | None = None) -> SelectionPosterior:
        if self._posterior is None:
            self._posterior = SelectionPosterior(self._data, progress)
        return self._posterior

    def _engines(self, **options: Any) -> Engines:
        refuse_options(options)
        return selection_engines(self._problem)

    def _checklist(self, draws: "Draws") -> "Checklist":
        from postodds.validation._selection import selection_checklist, selection_convergence

        if self._posterior is None and cost_of(self._problem) > _CHECK_COST:
            return selection_convergence(self._problem, draws)
        return selection_checklist(self._enumerated(), draws)
