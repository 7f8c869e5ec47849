"""Regression under a prior, as users meet it."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from postodds._linear_question import LinearQuestion
from postodds._regression_result import RegressionResult, conjugate_result
from postodds.analytic._conjugate import conjugate_posterior
from postodds.analytic._linear_posterior import LinearPosterior
from postodds.models._conjugate import conjugate_engines
from postodds.models._engines import Engines
from postodds.problem._arguments import one_of
from postodds.problem._build_design import build_design
from postodds.problem._conjugate import (
    ConjugatePrior,
    Jeffreys,
    SemiConjugate,
    UnitInformation,
    Zellner,
    pose_conjugate,
)
from postodds.problem._design import standardised

if TYPE_CHECKING:
    from postodds.validation._checklist import Checklist
    from postodds.validation._draws import Draws

PRIORS: dict[str, Any] = {
    "jeffreys": Jeffreys,
    "semi-conjugate": SemiConjugate,
    "unit-information": UnitInformation,
    "zellner": Zellner,
}


class Regression(LinearQuestion):
    """What do the data say about a linear model's coefficients?

    Give the regression as to `SignTest`; a response's name alone takes every other column.
    `prior` is `Jeffreys`, `SemiConjugate`, `UnitInformation` or `Zellner`, or its name in lower
    case, such as "semi-conjugate", for its defaults. A row's error variance is sigma^2 over its
    entry in `weights`, a column's name or an array. With `standardize`, the prior and the
    coefficients refer to predictors of mean 0 and sd 1.
    """

    def __init__(
        self,
        y: Any,
        data: Any = None,
        *,
        x: Any = None,
        prior: str | ConjugatePrior = "jeffreys",
        weights: Any = None,
        intercept: bool = True,
        standardize: bool = False,
    ) -> None:
        chosen: Any = (
            prior
            if isinstance(prior, (*PRIORS.values(),))
            else PRIORS[one_of("prior", prior, PRIORS)]()
        )
        design = build_design(y, data, x, weights=weights, intercept=intercept, all_by_default=True)
        self._problem = pose_conjugate(standardised(design) if standardize else design, chosen)

    def exact(self, *, level: float = 0.95) -> RegressionResult:
        """The exact posterior, with intervals at `level`."""
        return conjugate_result(self._problem, self._posterior, level)

    def __repr__(self) -> str:
        return (
            f"<Regression {self._problem.design.describe_model()}; {self._problem.about['name']}>"
        )

    @cached_property
    def _posterior(self) -> LinearPosterior:
        return conjugate_posterior(self._problem)

    def _engines(self) -> Engines:
        return conjugate_engines(self._problem)

    def _checklist(self, draws: "Draws") -> "Checklist":
        from postodds.validation._regression import regression_checklist

        return regression_checklist(self._problem.design, self._posterior, draws)
