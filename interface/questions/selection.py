"""Variable selection, as users meet it."""

from collections.abc import Sequence
from typing import Any

from postodds.analytic.selection.projection import project
from postodds.analytic.selection.rank import check_rank
from postodds.output.warnings import keeps_warnings
from postodds.problem.arguments import listed
from postodds.problem.design.build import build_design
from postodds.problem.families.selection import model_space, pose_selection
from postodds.questions.linear import LinearQuestion, Results
from postodds.results.selection.result import SelectionResult, exact_selection, sampled_selection
from postodds.validation.families import selection
from postodds.validation.families.twins import Twins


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
        problem = pose_selection(design, prior, g, space, keep_prior)
        check_rank(project(problem))
        self._twins = Twins(selection.FAMILY, problem)
        self._results = Results(exact_selection, sampled_selection)

    def __repr__(self) -> str:
        problem = self._twins.problem
        return f"<Selection {problem.design.describe_model()}; {problem.prior}>"
