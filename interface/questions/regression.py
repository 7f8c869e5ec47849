"""Regression under a prior, as users meet it."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from postodds.analytic.shrinkage.spike_slab import QUICK_COLUMNS
from postodds.models.shrinkage.adjusted import Adjusted
from postodds.output.warnings import keeps_warnings
from postodds.problem.arguments import fraction, listed, one_of, whole
from postodds.problem.arrays import Ints
from postodds.problem.design.build import build_design
from postodds.problem.design.design import standardised
from postodds.problem.design.genomic.phenotypes import genotyped_design
from postodds.problem.errors import InputError
from postodds.problem.families.conjugate import (
    ConjugatePrior,
    Jeffreys,
    SemiConjugate,
    UnitInformation,
    Zellner,
    pose_conjugate,
)
from postodds.problem.families.shrinkage import ShrinkageProblem, pose_genomic, pose_shrinkage
from postodds.problem.families.shrinkage_priors import Ridge, ShrinkagePrior, SpikeSlab
from postodds.problem.io.genotypes.read import Genotypes
from postodds.questions.linear import LinearQuestion, Results
from postodds.results.check import Check
from postodds.results.conjugate.result import RegressionResult, exact_conjugate, sampled_conjugate
from postodds.results.shrinkage.result import exact_shrinkage, sampled_shrinkage
from postodds.validation.families import conjugate, ridge, spike_slab
from postodds.validation.families.family import Family
from postodds.validation.families.twins import Twins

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
        if not isinstance(chosen, ShrinkagePrior):
            self._twins = Twins(conjugate.FAMILY, pose_conjugate(design, chosen))
            self._results = Results(exact_conjugate, sampled_conjugate)
            return
        if genotypes is None:
            problem = pose_shrinkage(design, chosen, kept, groups)
        else:
            problem = pose_genomic(design, chosen, genotypes, rows, groups)
        family: Family[Any, Any] = ridge.FAMILY if problem.hyper.is_ridge else spike_slab.FAMILY
        self._twins, fdr = Twins(family, problem), fraction("fdr", fdr)
        self._results = Results(partial(exact_shrinkage, fdr), partial(sampled_shrinkage, fdr))

    @keeps_warnings
    def check_subset(
        self, columns: int = 12, engine: str = "gibbs", *, tolerance: float = 0.02, **plan: Any
    ) -> Check:
        """The full check on a few of the columns, where all of them have no exact answer.

        It tests the sampler on data like these, and says nothing of the whole run's convergence.
        `plan` is as in `sample`.
        """
        problem, small = self._twins.problem, copy.copy(self)
        if not isinstance(problem, ShrinkageProblem):
            raise InputError(
                "Under a conjugate prior the whole model has an exact answer: use check."
            )
        subset = problem.subset(_strongest(problem, whole("columns", columns, 1)))
        small._twins, names = Twins(self._twins.family, subset), subset.effects.names
        check = small.check(small.sample(engine, **plan), tolerance=tolerance)
        reason = f"On a subset of {len(names)} columns, not the whole problem: {check.reason}"
        return replace(check, reason=reason, subset=names)

    def __repr__(self) -> str:
        problem = self._twins.problem
        return f"<Regression {problem.design.describe_model()}; {problem.about['name']}>"


def _strongest(problem: ShrinkageProblem, count: int) -> Ints:
    """The columns most correlated with y, each with its often correlated neighbour."""
    if count > QUICK_COLUMNS:
        raise InputError(f"A subset has at most {QUICK_COLUMNS} columns; got {count}.")
    best = np.argsort(-Adjusted(problem).strength, kind="stable")[:count]
    paired = np.minimum(np.column_stack([best, best + 1]).ravel(), len(problem.shrunk) - 1)
    return np.sort(list(dict.fromkeys(paired.tolist()))[:count])
