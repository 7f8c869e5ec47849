"""Exact posteriors under the conjugate priors."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgejsv
from scipy.special import gammaln, logsumexp

from postodds.analytic.numerics.least_squares import (
    LeastSquares,
    least_squares,
    log_flat_marginal,
    weighted_rows,
)
from postodds.analytic.numerics.linear_posterior import LinearPosterior, VarianceOnNodes
from postodds.analytic.numerics.t_mixture import VarianceMixture
from postodds.analytic.numerics.trapezoid import node_spacing
from postodds.problem.arrays import Floats
from postodds.problem.families.conjugate import ConjugateProblem
from postodds.problem.runtime.threads import in_blocks

_DEPTH = 40.0


class ConjugateSolution(NamedTuple):
    problem: ConjugateProblem
    posterior: LinearPosterior

    @property
    def log_marginal(self) -> float:
        """log p(y). Jeffreys's prior is given a density of 1 in the coefficients and log sigma."""
        posterior = self.posterior
        if posterior.log_marginal is not None:
            return posterior.log_marginal
        rss = float(posterior.noise[0] * posterior.dof)
        return log_flat_marginal(posterior.basis, rss, self.problem.design.row_weights)


def solve_conjugate(problem: ConjugateProblem, progress: bool | None = None) -> ConjugateSolution:
    return ConjugateSolution(problem, _posterior(problem))


def _posterior(problem: ConjugateProblem) -> LinearPosterior:
    x, y = weighted_rows(problem.design)
    if problem.root is not None:
        return _semi_conjugate(problem, x @ problem.root, y - x @ problem.mean, problem.root)
    fit = least_squares(x, y)
    if problem.g is None:
        return classical_posterior(fit)
    g, dof = problem.g, problem.v + len(y)
    gap = x @ (fit.estimate - problem.mean)
    total = problem.v * problem.s + fit.rss + float(gap @ gap) / (1 + g)
    log_marginal = _log_constant(problem) + gammaln(dof / 2) - dof / 2 * np.log(total / 2)
    mean = fit.estimate + (problem.mean - fit.estimate) / (1 + g)
    root = np.sqrt(g / (1 + g)) * fit.root
    return _student(mean, root, total / dof, dof, float(log_marginal - len(mean) / 2 * np.log1p(g)))


def classical_posterior(fit: LeastSquares) -> LinearPosterior:
    """Jeffreys's posterior, whose intervals are also the classical ones."""
    return _student(fit.estimate, fit.root, fit.sigma**2, fit.dof, None)


def _student(
    mean: Floats, root: Floats, scale: float, dof: float, log_marginal: float | None
) -> LinearPosterior:
    one, shape = np.ones(1), (1, len(mean))
    variance = VarianceMixture(one, scale * one, dof)
    squares = np.full(shape, scale)
    return LinearPosterior(
        mean, root, one, np.zeros(shape), squares, scale * one, dof, variance, log_marginal
    )


def _log_constant(problem: ConjugateProblem) -> float:
    """The normalising constants of the rows and of the prior on sigma^2."""
    v, weights = problem.v, problem.design.row_weights
    rows = np.log(weights / (2 * np.pi)).sum() / 2
    return float(rows + v / 2 * np.log(v * problem.s / 2) - gammaln(v / 2))


def _semi_conjugate(
    problem: ConjugateProblem, x: Floats, y: Floats, root: Floats
) -> LinearPosterior:
    """`x` has been scaled so that its coefficients are standard normal a priori."""
    d, effects, rss, rotation = diagonalised(x, y)
    n, half = len(y), (len(y) + problem.v) / 2
    fixed = problem.v * problem.s + rss

    def log_density(u: Floats) -> Floats:
        variance = np.exp(u)[:, None]
        misfit = np.log1p(d**2 / variance) + effects**2 / (d**2 + variance)
        return np.asarray(-half * u - fixed / 2 * np.exp(-u) - misfit.sum(axis=1) / 2)

    # Every mode lies between these, and prior and data in conflict can give several.
    lowest = np.log(fixed / (2 * half))
    highest = np.log((fixed + effects @ effects) / (problem.v + max(n - len(d), 0)))
    reach = np.sqrt(2 * _DEPTH / half)
    tail = (
        reach
        + _DEPTH / max(half - 2, 0.25)
        + max(np.log(d.max() ** 2 + 1e-300) - highest, 0) * (n < len(d) + 8)
    )
    step = node_spacing(half) / 2
    u = np.arange(lowest - np.log1p(reach + _DEPTH / half), highest + reach + tail, step)
    logs = np.concatenate(in_blocks(lambda part: log_density(u[part]), len(u), 1024))
    tilted = logs + min(2, half - 0.25) * u
    alive = np.flatnonzero((logs > logs.max() - _DEPTH) | (tilted > tilted.max() - _DEPTH))
    u, logs = u[alive[0] : alive[-1] + 1], logs[alive[0] : alive[-1] + 1]
    weights, variance = np.exp(logs - logsumexp(logs)), np.exp(u)[:, None]
    return LinearPosterior(
        offset=problem.mean,
        basis=root @ rotation,
        weights=weights,
        centres=d * effects / (d**2 + variance),
        squares=variance / (d**2 + variance),
        noise=variance[:, 0],
        dof=np.inf,
        variance=VarianceOnNodes(u, weights, 2 * half),
        log_marginal=float(_log_constant(problem) + logsumexp(logs) + np.log(step)),
    )


def diagonalised(x: Floats, y: Floats) -> tuple[Floats, Floats, float, Floats]:
    """Singular values, y along their directions, its square beyond them, and the rotation.

    Jacobi's SVD keeps the small values' digits when a vague prior scales columns unevenly.
    """
    p = x.shape[1]
    triangle = np.zeros((p + 1, p + 1))
    triangle[: len(y)] = np.linalg.qr(np.column_stack([x, y]), mode="r")
    d, left, right, work, _, _ = dgejsv(triangle[:p, :p], joba=0, jobr=0, jobt=0, jobp=0)
    return d * work[1] / work[0], left.T @ triangle[:p, p], float(triangle[p, p] ** 2), right
