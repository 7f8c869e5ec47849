"""A regression with flat covariates and shrunken effects: y = Z gamma + X b + noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arrays import Floats, Ints, column_norms
from postodds.problem.design.design import Design
from postodds.problem.design.effects import Effects
from postodds.problem.design.genomic.phenotypes import phenotypes_of, places_of
from postodds.problem.design.groups import groups_of
from postodds.problem.design.new_rows import NewRows, new_rows
from postodds.problem.design.rank import require_full_rank
from postodds.problem.errors import InputError, quoted, warn
from postodds.problem.families.shrinkage_priors import Hyper, ShrinkagePrior, hyper_of
from postodds.problem.io.columns import as_table
from postodds.problem.io.genotypes.read import Genotypes
from postodds.problem.names import find_name
from postodds.problem.parameters import Parameter, Support, coefficients, inclusion_indicators
from postodds.problem.unused import warn_unused

_WEIGHTS = "(weights)"


@dataclass(frozen=True, eq=False)
class ShrinkageProblem:
    """`terms` names every coefficient; `flat` and `shrunk` are the places of gamma and b in it.

    `used` are the design's columns among the terms. With genotypes the design holds Z alone.
    """

    design: Design
    effects: Effects
    prior: ShrinkagePrior
    terms: tuple[str, ...]
    used: Ints
    flat: Ints
    groups: dict[str, Ints]
    set_aside: tuple[str, ...]

    @property
    def parameters(self) -> list[Parameter]:
        """The posterior's variables.

        `explained` is the share of the variance that the effects explain, and `size` is the number
        of effects in the model.
        """
        hyper = self.hyper
        parameters = [
            coefficients(self.terms),
            Parameter("sigma", Support.SD, is_fixed=not hyper.v),
            Parameter("sigma_b", Support.SD, is_fixed=not hyper.v_b),
            Parameter("explained", Support.PROBABILITY, is_derived=True),
        ]
        if not hyper.is_ridge:
            parameters.append(Parameter("pi", Support.PROBABILITY, is_fixed=not hyper.a))
            parameters.append(Parameter("size", Support.COUNT, is_derived=True))
            parameters.append(inclusion_indicators(self.effects.names))
        return parameters

    @cached_property
    def shrunk(self) -> Ints:
        return np.setdiff1d(np.arange(len(self.terms)), self.flat)

    @property
    def z(self) -> Floats:
        """The columns of the flat coefficients."""
        return self.design.x[:, self.used[self.flat]]

    @cached_property
    def hyper(self) -> Hyper:
        return hyper_of(self.prior, *_residual_variances(self))

    @property
    def about(self) -> dict[str, Any]:
        kept = [self.terms[j] for j in self.flat[self.design.has_intercept :]]
        return self.hyper.about | ({"keep": kept} if kept else {})

    def new_rows(
        self, new: Any, weights: Any, genotypes: Genotypes | None = None, id: Any = None
    ) -> NewRows:
        """With `genotypes`, `new` holds those individuals' covariates, if the model has any."""
        effects = self.effects
        if genotypes is None or new is None:
            warn_unused(["id"], "unless a table of new rows is matched to genotypes")
        if effects.markers is None:
            if genotypes is not None:
                raise InputError("The model was not fitted to genotypes.")
            return new_rows(self.design, new, weights).of_columns(self.used)
        if genotypes is None and new is not None:
            raise InputError("The model was fitted to genotypes, so give the new individuals' too.")
        markers: Callable[[slice], Floats]
        if genotypes is None:
            rows, markers = new_rows(self.design, None, weights), effects.of_own
        else:
            if new is not None and np.ndim(weights):
                new, weights = _with_weights(as_table(new), weights), _WEIGHTS
            rows = new_rows(self.design, phenotypes_of(genotypes, new, id), weights)
            markers = effects.of_new(genotypes, places_of(genotypes, rows.index[rows.complete]))
        return replace(rows, x=lambda part: np.hstack([rows.x(part), markers(part)]))

    def subset(self, chosen: Ints) -> "ShrinkageProblem":
        """The same question of a few of the shrunken columns, with the defaults found anew."""
        effects, flat = self.effects.subset(chosen), self.used[self.flat]
        terms = (*(self.design.columns[j] for j in flat), *effects.names)
        return ShrinkageProblem(
            self.design, effects, self.prior, terms, flat, np.arange(len(flat)), {}, ()
        )


def _residual_variances(problem: ShrinkageProblem) -> tuple[float, float]:
    """Of y and, summed, of the shrunken columns, beyond Z. They set the default priors' scales."""
    design, weighted = problem.design, problem.design.weights is not None
    root = np.sqrt(design.row_weights)
    z = problem.z * root[:, None]
    basis = np.linalg.qr(z / column_norms(z))[0]

    def squares(rows: Floats) -> Floats:
        """Along Z, and beyond it."""
        rows = rows * root if weighted else rows
        along = rows @ basis
        beyond = along @ basis.T
        beyond -= rows
        return np.array([np.vdot(along, along), np.vdot(beyond, beyond)])

    along, beyond = np.sum([squares(block) for _, block in problem.effects.blocks()], axis=0)
    if not beyond > 1e-26 * along:
        raise InputError(
            "The kept columns determine all the others, so there is nothing to shrink."
        )
    dof = design.n - len(problem.flat)
    return float(squares(design.y)[1]) / dof, float(beyond) / dof


def _with_weights(new: pd.DataFrame, weights: Any) -> pd.DataFrame:
    """As a column, so that each stays with its row when the rows take the genotypes' order."""
    if np.shape(weights) != (len(new),):
        raise InputError(f"weights must be one number, or one for each of {len(new):,} new rows.")
    return new.assign(**{_WEIGHTS: weights})


def pose_shrinkage(
    design: Design, prior: ShrinkagePrior, keep: Sequence[str], groups: Any
) -> ShrinkageProblem:
    """The intercept and the terms in `keep` are flat, and every other column is shrunk."""
    by_name = {term.name: term for term in design.terms}
    kept = [
        j for name in keep for j in by_name[find_name(str(name), list(by_name), "term")].columns
    ]
    is_flat = np.isin(np.arange(len(design.columns)), [0] * design.has_intercept + kept)
    constant = (
        ~is_flat & (np.ptp(design.x, axis=0) == 0) & (design.has_intercept | (design.x[0] == 0))
    )
    shrunk, used = np.flatnonzero(~is_flat & ~constant), np.flatnonzero(~constant)
    names = np.array(design.columns, object)
    effects = Effects.of_numbers(tuple(names[shrunk]), design.x[:, shrunk])
    flat, set_aside = np.flatnonzero(is_flat[used]), tuple(names[constant])
    return _checked(
        ShrinkageProblem(design, effects, prior, tuple(names[used]), used, flat, {}, set_aside),
        groups,
    )


def pose_genomic(
    design: Design, prior: ShrinkagePrior, genotypes: Genotypes, rows: Ints, groups: Any
) -> ShrinkageProblem:
    """The design's columns are flat, and the markers of the individuals in `rows` are shrunk."""
    if design.weights is not None:
        raise InputError("Row weights can't be combined with genotypes.")
    effects = Effects.of_genotypes(genotypes, rows)
    if clash := set(design.columns) & set(effects.names):
        raise InputError(
            f"A marker and a covariate are both named {quoted(clash)}. Rename the covariate."
        )
    if design.standardised and effects.names:
        effects = effects.standardised(design.has_intercept)
    flat, terms = np.arange(len(design.columns)), (*design.columns, *effects.names)
    set_aside = tuple(genotypes.markers.index.difference(list(effects.names), sort=False))
    return _checked(
        ShrinkageProblem(design, effects, prior, terms, flat, flat, {}, set_aside), groups
    )


def _checked(problem: ShrinkageProblem, groups: Any) -> ShrinkageProblem:
    design, flat = problem.design, problem.used[problem.flat]
    if not problem.effects.names:
        raise InputError(
            "There is nothing to shrink: every column is constant or has a flat prior."
        )
    require_full_rank(
        replace(design, x=design.x[:, flat], columns=tuple(design.columns[j] for j in flat))
    )
    if problem.set_aside:
        warn(f"Set aside as constant: {quoted(problem.set_aside, most=4)}.")
    problem = replace(problem, groups=groups_of(problem.effects, groups, problem.set_aside))
    if problem.hyper.is_ridge and problem.groups:
        raise InputError(
            "Under ridge every column is in the model, so groups need the spike-and-slab prior."
        )
    return problem
