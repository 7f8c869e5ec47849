"""Regression under a prior, as users meet it."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from postodds._check import Check
from postodds._linear_question import LinearQuestion
from postodds._regression_families import ConjugateFamily, ShrinkageFamily
from postodds._regression_result import RegressionResult
from postodds._warnings import keeps_warnings
from postodds.models._engines import Engines
from postodds.models._families import Problem
from postodds.problem._arguments import listed, one_of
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
from postodds.problem._errors import InputError
from postodds.problem._genotypes import Genotypes
from postodds.problem._new_rows import NewRows
from postodds.problem._phenotypes import genotyped_design
from postodds.problem._shrinkage import pose_genomic, pose_shrinkage
from postodds.problem._shrinkage_priors import Ridge, ShrinkagePrior, SpikeSlab

if TYPE_CHECKING:
    from postodds.validation._checklist import Checklist
    from postodds.validation._draws import Draws

PRIORS: dict[str, Any] = {
    "jeffreys": Jeffreys,
    "semi-conjugate": SemiConjugate,
    "unit-information": UnitInformation,
    "zellner": Zellner,
    "ridge": Ridge,
    "spike-slab": SpikeSlab,
}


class Regression(LinearQuestion[RegressionResult]):
    """What do the data say about a linear model's coefficients?

    Give the regression as to `SignTest`; a response's name alone takes every other column.
    `prior` is `Jeffreys`, `SemiConjugate`, `UnitInformation`, `Zellner`, `Ridge` or `SpikeSlab`,
    or its name, such as "spike-slab", for its defaults. A row's error variance is sigma^2 over
    its entry in `weights`, a column's name or an array. With `standardize`, the prior and the
    coefficients refer to predictors of mean 0 and sd 1.

    Under ridge and spike-and-slab, the intercept and the terms in `keep` have flat priors.
    `genotypes` are shrunk in place of the predictors, which are then all flat: `data` holds the
    phenotypes, matched by the column IID or by `id`. `groups` is a window's number of columns,
    or a dict of lists of names. `fdr` is the discoveries' false discovery rate.
    """

    @keeps_warnings
    def __init__(
        self,
        y: Any,
        data: Any = None,
        *,
        x: Any = None,
        prior: str | ConjugatePrior | Ridge | SpikeSlab = "jeffreys",
        weights: Any = None,
        intercept: bool = True,
        standardize: bool = False,
        keep: str | Sequence[str] = (),
        genotypes: Genotypes | None = None,
        id: str | Sequence[str] | None = None,
        groups: Any = None,
        fdr: float = 0.05,
    ) -> None:
        if not isinstance(prior, (*PRIORS.values(),)):
            prior = PRIORS[one_of("prior", prior, PRIORS)]()
        chosen: Any = prior
        kept = listed(keep)
        options: dict[str, Any] = {"weights": weights, "intercept": intercept}
        wide = {"Genotypes": genotypes, "Kept covariates": kept or None, "Groups": groups}
        for name, given in wide.items():
            if given is not None and not isinstance(chosen, ShrinkagePrior):
                raise InputError(f"{name} need the ridge or the spike-slab prior.")
        if genotypes is None:
            design = build_design(y, data, x, all_by_default=True, also=kept, **options)
        else:
            design, rows = genotyped_design(y, data, [*listed(x), *kept], genotypes, id, **options)
        design = standardised(design) if standardize else design
        self._family: ConjugateFamily | ShrinkageFamily
        if genotypes is not None:
            self._family = ShrinkageFamily(
                pose_genomic(design, chosen, genotypes, rows, groups), fdr
            )
        elif isinstance(chosen, ShrinkagePrior):
            self._family = ShrinkageFamily(pose_shrinkage(design, chosen, kept, groups), fdr)
        else:
            self._family = ConjugateFamily(pose_conjugate(design, chosen))

    @keeps_warnings
    def check_subset(
        self, columns: int = 12, engine: str = "gibbs", *, tolerance: float = 0.02, **plan: Any
    ) -> Check:
        """The full check on a few of the columns, where all of them have no exact answer.

        It tests the sampler on data like these, and says nothing of the whole run's convergence.
        `plan` is as in `sample`.
        """
        small = copy.copy(self)
        small._family = family = self._family.subset(columns)
        check, names = (
            small.check(small.sample(engine, **plan), tolerance=tolerance),
            family.problem.effects.names,
        )
        reason = f"On a subset of {len(names)} columns, not the whole problem: {check.reason}"
        return replace(check, reason=reason, subset=names)

    def __repr__(self) -> str:
        problem = self._family.problem
        return f"<Regression {problem.design.describe_model()}; {problem.about['name']}>"

    @property
    def _is_quick(self) -> bool:
        return self._family.is_quick

    @property
    def _posed(self) -> Problem:
        return self._family.problem

    def _rows(self, new: Any, weights: Any) -> NewRows:
        return self._family.problem.new_rows(new, weights)

    def _exact(self, level: float, progress: bool | None) -> RegressionResult:
        return self._family.exact(level, progress)

    def _summary(self, draws: Any, level: float) -> RegressionResult:
        return self._family.summary(draws, level)

    def _engines(self, **options: Any) -> Engines:
        return self._family.engines(**options)

    def _checklist(self, draws: "Draws") -> "Checklist":
        return self._family.checklist(draws)
