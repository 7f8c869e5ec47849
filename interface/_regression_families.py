"""What a `Regression` does under each family of priors."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from postodds import _inflation
from postodds._linear_question import refuse_options
from postodds._regression_result import RegressionResult, conjugate_result, drawn_result
from postodds._shrinkage_answers import Answer, exact_answer, sampled_answer
from postodds._shrinkage_result import shrinkage_result
from postodds.analytic import _ridge, _spike_slab
from postodds.analytic._conjugate import conjugate_posterior
from postodds.analytic._linear_posterior import LinearPosterior
from postodds.analytic._shrinkage import ShrinkagePosterior
from postodds.models._conjugate import conjugate_engines
from postodds.models._engines import Engines
from postodds.models._shrinkage import shrinkage_engines
from postodds.problem._arguments import fraction, whole
from postodds.problem._conjugate import ConjugateProblem
from postodds.problem._errors import InputError
from postodds.problem._shrinkage import ShrinkageProblem

if TYPE_CHECKING:
    from postodds.validation._checklist import Checklist
    from postodds.validation._draws import Draws


class ConjugateFamily:
    is_quick = True

    def __init__(self, problem: ConjugateProblem) -> None:
        self.problem = problem

    def exact(self, level: float, progress: bool | None) -> RegressionResult:
        return self._checked(conjugate_result(self.problem, self._posterior, level))

    def summary(self, draws: Any, level: float) -> RegressionResult:
        return self._checked(drawn_result(self.problem, draws, level))

    def engines(self, **options: Any) -> Engines:
        refuse_options(options)
        return conjugate_engines(self.problem)

    def checklist(self, draws: "Draws") -> "Checklist":
        from postodds.validation._regression import regression_checklist

        return regression_checklist(self.problem.design, self._posterior, draws)

    def subset(self, columns: int) -> "ShrinkageFamily":
        raise InputError("Under a conjugate prior the whole model has an exact answer: use check.")

    def _checked(self, result: RegressionResult) -> RegressionResult:
        _inflation.of_conjugate(self.problem, result.sigma2)
        return result

    @cached_property
    def _posterior(self) -> LinearPosterior:
        return conjugate_posterior(self.problem)


class ShrinkageFamily:
    def __init__(self, problem: ShrinkageProblem, fdr: float) -> None:
        self.problem, self._fdr = problem, fraction("fdr", fdr)
        self._posterior: ShrinkagePosterior | None = None

    @property
    def is_quick(self) -> bool:
        return self._within(_ridge.QUICK_COST, _spike_slab.QUICK_COLUMNS)

    def exact(self, level: float, progress: bool | None) -> RegressionResult:
        return self._result(exact_answer(self._solved(progress), level), level)

    def summary(self, draws: Any, level: float) -> RegressionResult:
        return self._result(sampled_answer(self.problem, draws, level), level)

    def engines(self, **options: Any) -> Engines:
        update, keep_draws = options.pop("update", None), options.pop("keep_draws", None)
        refuse_options(options)
        return shrinkage_engines(self.problem, update, keep_draws)

    def checklist(self, draws: "Draws") -> "Checklist":
        from postodds.validation._shrinkage import shrinkage_checklist, shrinkage_convergence

        if self._posterior or self._within(6 * _ridge.QUICK_COST, _spike_slab.CHECK_COLUMNS):
            return shrinkage_checklist(self._solved(None), draws)
        return shrinkage_convergence(self.problem, draws)

    def subset(self, columns: int) -> "ShrinkageFamily":
        """The columns most correlated with y, each with its often correlated neighbour."""
        if not 1 <= whole("columns", columns, 1) <= _spike_slab.QUICK_COLUMNS:
            raise InputError(
                f"A subset has at most {_spike_slab.QUICK_COLUMNS} columns; got {columns}."
            )
        _, squares, products = self.problem.against_covariates
        best = np.argsort(-(products**2) / np.maximum(squares, 1e-300), kind="stable")[:columns]
        paired = np.minimum(np.column_stack([best, best + 1]).ravel(), len(squares) - 1)
        chosen = np.sort(list(dict.fromkeys(paired.tolist()))[:columns])
        return ShrinkageFamily(self.problem.subset(chosen), self._fdr)

    def _result(self, answer: Answer, level: float) -> RegressionResult:
        result = shrinkage_result(self.problem, answer, level, self._fdr)
        _inflation.of_shrinkage(self.problem, result.sigma2, result._has_ols)
        return result

    def _within(self, ridge_cost: float, columns: int) -> bool:
        if self.problem.hyper.is_ridge:
            return _ridge.ridge_cost(self.problem) <= ridge_cost
        return len(self.problem.shrunk) <= columns

    def _solved(self, progress: bool | None) -> ShrinkagePosterior:
        if self._posterior is None:
            is_ridge = self.problem.hyper.is_ridge
            self._posterior = (
                _ridge.RidgePosterior(self.problem)
                if is_ridge
                else _spike_slab.SpikeSlabPosterior(self.problem, progress)
            )
        return self._posterior
