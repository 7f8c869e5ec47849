"""Variable selection: its priors, and the models that they allow."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import betaln, logit

from postodds.problem.arguments import fraction, one_of, positive, positive_pair, whole
from postodds.problem.arrays import Flags, Floats, Ints
from postodds.problem.design.design import Design
from postodds.problem.design.formula.formula import Term
from postodds.problem.design.new_rows import NewRows, new_rows
from postodds.problem.errors import InputError, quoted, warn
from postodds.problem.names import find_name
from postodds.problem.parameters import Parameter, Support, coefficients, inclusion_indicators
from postodds.problem.unused import warn_unused

PRIORS = ("g", "hyper-g", "zellner-siow", "hoff")
FIXED_G, HYPER_G, ZELLNER_SIOW, HOFF = range(4)
MODEL_PRIORS = ("uniform", "bernoulli", "beta-binomial")
KEEP_PRIORS = ("g", "flat")

# A model has deficient rank when its other columns leave less than this of one's square.
# That is 1e-7 of its length, the rule of R's lm.
DEPENDENT = 1e-14
LEAST_RSS = 1e-30


@dataclass(frozen=True, eq=False)
class ModelSpace:
    """The free terms and their prior: a product of odds, times a weight for the size.

    `parents[t]` are the free terms that term t needs. Sizes count free terms.
    """

    free: tuple[Term, ...]
    kept: tuple[Term, ...]
    parents: tuple[tuple[int, ...], ...]
    log_odds: Floats
    log_size_weight: Floats
    about: dict[str, Any]

    @property
    def names(self) -> list[str]:
        return [term.name for term in self.free]

    @property
    def max_size(self) -> int:
        return len(self.log_size_weight) - 1

    def log_weight(self, included: Flags) -> float:
        orphans = any(not included[list(self.parents[t])].all() for t in np.flatnonzero(included))
        if orphans or included.sum() > self.max_size:
            return -np.inf
        return float(self.log_odds[included].sum() + self.log_size_weight[included.sum()])


@dataclass(frozen=True, eq=False)
class SelectionProblem:
    """`flat` are the places of the design's columns with a flat prior, and `shrunk` the rest."""

    design: Design
    prior: str
    g: float | None
    space: ModelSpace
    keep_prior: str = "g"

    @property
    def parameters(self) -> list[Parameter]:
        """The posterior's variables, with g among them unless it is fixed."""
        parameters = [
            inclusion_indicators(self.space.names),
            coefficients(self.terms),
            Parameter("sigma", Support.SD),
        ]
        if not self.g:
            parameters.append(Parameter("g", Support.POSITIVE))
        return parameters

    @property
    def kind(self) -> int:
        return PRIORS.index(self.prior)

    @cached_property
    def flat(self) -> Ints:
        """Hoff's prior alone has the intercept under the g-prior, unless kept terms are flat."""
        is_flat = self.keep_prior == "flat"
        intercept = [0] * (self.design.has_intercept and (is_flat or self.kind != HOFF))
        kept = [j for term in self.space.kept for j in term.columns] * is_flat
        return np.array(intercept + kept, np.int64)

    @cached_property
    def shrunk(self) -> Ints:
        return np.setdiff1d(np.arange(len(self.design.columns)), self.flat)

    @property
    def has_flat_intercept(self) -> bool:
        return self.design.has_intercept and len(self.flat) > 0

    @property
    def is_proper(self) -> bool:
        """Whether a model has a marginal likelihood of its own, and not only Bayes factors."""
        return self.kind == HOFF and not len(self.flat)

    @property
    def terms(self) -> tuple[str, ...]:
        return self.design.columns

    def new_rows(self, new: Any, weights: Any) -> NewRows:
        return new_rows(self.design, new, weights)

    @cached_property
    def owners(self) -> Ints:
        """For each column under the g-prior, its free term, or -1 if it is always in."""
        owners = np.full(len(self.design.columns), -1)
        for t, term in enumerate(self.space.free):
            owners[list(term.columns)] = t
        return owners[self.shrunk]

    def columns_of(self, included: Flags) -> Flags:
        """For models along the last axis, the columns under the g-prior that they hold."""
        always = np.ones((*included.shape[:-1], 1), bool)
        return np.ascontiguousarray(np.concatenate([included, always], axis=-1)[..., self.owners])

    def by_column(self, by_term: Floats, for_kept: float) -> Floats:
        """Spread the free terms' values over all the design's columns."""
        values = np.full(len(self.design.columns), for_kept)
        values[self.shrunk] = np.append(by_term, for_kept)[self.owners]
        return values

    @property
    def about(self) -> dict[str, Any]:
        about = {"name": self.prior, **({"g": self.g} if self.g else {}), **self.space.about}
        return about | ({"keep_prior": "flat"} if self.keep_prior == "flat" else {})


def model_space(
    design: Design,
    model_prior: str | None,
    pi: Any,
    pi_prior: object,
    max_size: int | None,
    keep: Sequence[str],
    heredity: bool,
) -> ModelSpace:
    by_name = {term.name: term for term in design.terms}
    asked = [by_name[find_name(str(name), list(by_name), "term")] for name in keep]
    kept = [
        t
        for t in design.terms
        if any(t is k or (heredity and t.factors < k.factors) for k in asked)
    ]
    free = [term for term in design.terms if term not in kept]
    if not free:
        raise InputError("There is nothing to select: every term of the model is kept in it.")
    parents = [
        tuple(t for t, main in enumerate(free) if main.factors < term.factors)
        if heredity and len(term.factors) > 1
        else ()
        for term in free
    ]
    _warn_of_coding(design, free, heredity)
    if all(len(term.factors) < 2 for term in design.terms):
        warn_unused(["heredity"], "in a model without interactions")
    largest = len(free) if max_size is None else min(whole("max_size", max_size, 1), len(free))
    log_odds, size_weight, about = _model_prior(model_prior, pi, pi_prior, [t.name for t in free])
    about |= {"max_size": largest} if largest < len(free) else {}
    about |= {"keep": [term.name for term in kept]} if kept else {}
    about |= {"heredity": True} if any(parents) else {}
    return ModelSpace((*free,), (*kept,), (*parents,), log_odds, size_weight[: largest + 1], about)


def _warn_of_coding(design: Design, free: list[Term], heredity: bool) -> None:
    """Columns are coded once, for the full model, and a smaller one may need another coding."""
    coded = [t for t in free if design.columns[t.columns[0]] != t.name]
    if design.expansion is None or not design.expansion.levels:
        return
    if coded and not design.has_intercept:
        warn(
            "Without an intercept, the first categorical variable stands in for one, so the "
            "answer depends on the order of the terms."
        )
    if loose := [t.name for t in coded if len(t.factors) > 1 and not heredity]:
        warn(
            "Without heredity (an interaction requiring its main effects), the answer for "
            f"{quoted(loose)} depends on which level is first."
        )


def _model_prior(
    name: str | None, pi: Any, pi_prior: object, terms: list[str]
) -> tuple[Floats, Floats, dict[str, Any]]:
    implied = "bernoulli" if pi is not None else "uniform" if pi_prior is None else "beta-binomial"
    name = one_of("model_prior", implied if name is None else name, MODEL_PRIORS)
    for setting, value, owner in [("pi", pi, "bernoulli"), ("pi_prior", pi_prior, "beta-binomial")]:
        if value is not None and name != owner:
            raise InputError(f"{setting} belongs to the {owner} model prior, not to {name}.")
    sizes, about = np.arange(len(terms) + 1), dict[str, Any](model_prior=name)
    if name == "beta-binomial":
        a, b = about["pi_prior"] = positive_pair(
            "pi_prior", (1, 1) if pi_prior is None else pi_prior
        )
        return np.zeros(len(terms)), betaln(a + sizes, b + len(terms) - sizes), about
    each = _probabilities(0.5 if pi is None else pi, terms)
    if name == "bernoulli":
        about["pi"] = each[0] if len(set(each)) == 1 else dict(zip(terms, each, strict=True))
    return logit(each), np.zeros(len(sizes)), about


def _probabilities(pi: Any, terms: list[str]) -> list[float]:
    if hasattr(pi, "keys"):
        named = {
            find_name(str(name), terms, "free term"): value for name, value in dict(pi).items()
        }
        pi = [named.get(term, 0.5) for term in terms]
    values = np.ravel(pi).tolist()
    if len(values) not in (1, len(terms)):
        raise InputError(f"pi must be one probability, or one for each of {quoted(terms)}.")
    return [fraction("pi", value) for value in values] * (len(terms) // len(values))


def pose_selection(
    design: Design, prior: str, g: float | None, space: ModelSpace, keep_prior: str = "g"
) -> SelectionProblem:
    has_g = one_of("prior", prior, PRIORS) in ("g", "hoff")
    if g is not None and not has_g:
        raise InputError(f"The {prior} prior learns g, so leave g out.")
    fixed = positive("g", design.n if g is None else g) if has_g else None
    problem = SelectionProblem(
        design, prior, fixed, space, one_of("keep_prior", keep_prior, KEEP_PRIORS)
    )
    # Under Hoff's prior it also decides the prior of the intercept.
    if not space.kept and not (prior == "hoff" and design.has_intercept):
        warn_unused(["keep_prior"], "when no term is kept in every model")
    always = len(problem.flat) + int((problem.owners < 0).sum())
    if design.n <= always + 1:
        raise InputError(
            f"Too few rows: the smallest choice needs {always + 2}, and there are "
            f"{design.describe_rows()}."
        )
    return problem
