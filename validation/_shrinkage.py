"""What a check of ridge or spike-and-slab compares."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from postodds.analytic._marginal import Marginal
from postodds.analytic._shrinkage import ShrinkagePosterior, pi_marginal
from postodds.analytic._spike_slab import SpikeSlabPosterior
from postodds.analytic._t_mixture import VarianceMixture
from postodds.analytic._variance_ratio import log_ratio_marginal
from postodds.problem._arrays import Floats
from postodds.problem._shrinkage import ShrinkageProblem
from postodds.validation._checklist import Checklist
from postodds.validation._comparisons import Comparison, Series
from postodds.validation._convergence import convergence_checklist, least_agreed
from postodds.validation._draws import Draws
from postodds.validation._sparse import add_inclusion, add_size, add_sparse_coefficients


def shrinkage_checklist(exact: ShrinkagePosterior, draws: Draws) -> Checklist:
    problem, checklist = exact.problem, Checklist(draws)
    beta, sigma, sigma_b = (
        draws.vector("beta", problem.terms),
        draws.scalar("sigma"),
        draws.scalar("sigma_b"),
    )
    if isinstance(exact, SpikeSlabPosterior):
        _add_sparse(checklist, exact, beta)
    else:
        for j, name in enumerate(problem.terms):
            checklist.add_continuous(name, beta.get(name), partial(exact.coefficients.marginal, j))
        checklist.lacks = None if beta else "the coefficients"
    checklist.add_fit(beta, problem.new_rows(None, None).x(slice(50)), partial(_combination, exact))
    if problem.hyper.v:
        checklist.add_continuous(
            "sigma^2", None if sigma is None else sigma**2, partial(_sigma2, exact)
        )
    if problem.hyper.v_b:
        # sigma_b^2 may have no moments. Its ratio to sigma^2 is what the quadrature is over.
        sigma = sigma if problem.hyper.v else np.sqrt(problem.hyper.s)
        ratio = (
            None
            if sigma is None or sigma_b is None
            else 2 * np.log(np.abs(sigma_b / sigma) + 1e-300)
        )
        checklist.add_continuous(
            "log(sigma_b^2 / sigma^2)", ratio, partial(log_ratio_marginal, exact.u, exact.weights)
        )
    return checklist


def shrinkage_convergence(problem: ShrinkageProblem, draws: Draws) -> Checklist:
    h, beta = problem.hyper, draws.vector("beta", problem.terms)
    learned = {"sigma": h.v, "sigma_b": h.v_b, "pi": h.a, "explained": True}
    continuous = {name: draws.scalar(name) for name, wanted in learned.items() if wanted}
    continuous |= {name: values for name, values in beta.items() if values.all()}
    checklist = convergence_checklist(
        draws, continuous, {} if h.is_ridge else _indicators(problem, draws, beta)
    )
    if (
        draws.summary
        and not h.is_ridge
        and "included" not in draws.variables
        and draws.shape[0] > 1
    ):
        checklist.quantities.append(
            _LeastAgreed(problem.effects.names, draws.summary["pip"].to_numpy(), draws.shape)
        )
    return checklist


@dataclass(frozen=True, eq=False)
class _LeastAgreed:
    """The indicator on which the chains differ most, by R-hat from their running means."""

    names: tuple[str, ...]
    shares: Floats
    shape: tuple[int, int]

    def compare(self, alpha: float, tolerance: float) -> Comparison:
        shares = self.shares
        j, rhat = least_agreed(shares)
        own, name = shares[:, j], f"P({self.names[j]} in), the least agreed"
        count = float(np.prod(self.shape))
        return Comparison(name, np.nan, own.mean(), own.min(), own.max(), rhat, count, 0.0)


def _indicators(
    problem: ShrinkageProblem, draws: Draws, beta: dict[str, Floats]
) -> dict[str, Floats]:
    names = problem.effects.names
    implied = {name: (beta[name] != 0).astype(float) for name in names if name in beta}
    return implied | draws.indicators("included", names)


def _add_sparse(checklist: Checklist, exact: SpikeSlabPosterior, beta: dict[str, Floats]) -> None:
    problem, draws = exact.problem, checklist.draws
    included, pip = (
        _indicators(problem, draws, beta),
        dict(zip(problem.effects.names, exact.pip, strict=True)),
    )
    moving = [
        v
        for v in (draws.scalar("sigma"), draws.scalar("sigma_b"), *beta.values())
        if v is not None and v.all() and np.ptp(v)
    ]
    underlying = Series(moving[0]) if moving else None
    implied = {name: (values != 0).astype(float) for name, values in beta.items()}
    add_inclusion(checklist, pip, included, implied, underlying)
    if len(included) == len(pip):
        add_size(checklist, np.sum(list(included.values()), axis=0), exact.sizes, underlying)
    marginals = {name: partial(_coefficient, exact, j) for j, name in enumerate(problem.terms)}
    add_sparse_coefficients(checklist, beta, marginals, dict.fromkeys(problem.terms, 1.0) | pip)
    if problem.hyper.a:
        checklist.add_continuous(
            "pi", draws.scalar("pi"), partial(pi_marginal, problem, exact.sizes)
        )


def _coefficient(exact: SpikeSlabPosterior, j: int) -> Marginal:
    mean, sd = exact.moments
    return replace(
        exact.coefficients.marginal(j), mean=mean[j], sd=sd[j], has_landmarks=exact.mixture_is_exact
    )


def _combination(exact: ShrinkagePosterior, row: Floats) -> Marginal:
    shape = exact.of(row[None]).marginal(0)
    if not isinstance(exact, SpikeSlabPosterior):
        return shape
    (mean,), (sd,) = exact.moments_of(row[None])
    return replace(shape, mean=mean, sd=sd, has_landmarks=exact.mixture_is_exact)


def _sigma2(exact: ShrinkagePosterior) -> Marginal:
    if not (isinstance(exact, SpikeSlabPosterior) and exact.ratio.is_learned):
        return exact.variances[0].marginal()
    mean, sd = exact.sigma2
    shape = VarianceMixture(*exact.components, exact.ratio.dof).marginal()
    return replace(shape, mean=mean, sd=sd, has_landmarks=exact.mixture_is_exact)
