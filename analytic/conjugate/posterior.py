"""Exact posteriors of a regression under the conjugate priors.

The model is y = X beta + N(0, sigma^2 I), once each row is scaled by the root of its weight. X has
n rows and p columns, and least squares gives b and RSS. A priori sigma^2 ~ v s / chi-squared(v),
which at v = 0 is the improper 1 / sigma^2. The prior on beta is one of three:

Jeffreys's, which is flat
    beta is multivariate t around b, with n - p degrees of freedom.

A g-prior, beta ~ N(m, g sigma^2 (X'X)^-1)
    With SS = v s + RSS + |X (b - m)|^2 / (1 + g), the posterior is

        sigma^2 ~ SS / chi-squared(v + n)
        beta | sigma ~ N(b + (m - b) / (1 + g), sigma^2 (X'X)^-1 g / (1 + g))

The semi-conjugate prior, beta ~ N(m, root root'), whatever sigma is
    Given sigma, beta is normal. That leaves one quadrature, over log sigma^2.
"""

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

# How far below its peak the nodes follow the log density of log sigma^2.
_DEPTH = 40.0
# A thread takes this many nodes at a time.
_BLOCK = 1024


class ConjugateSolution(NamedTuple):
    """A problem with its exact posterior."""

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
    """Return the exact answer. It is too quick for a progress bar, so `progress` does nothing."""
    x, y = weighted_rows(problem.design)
    if problem.root is not None:
        posterior = _semi_conjugate_posterior(problem, problem.root, x, y)
    elif problem.g is not None:
        posterior = _g_prior_posterior(problem, problem.g, x, y)
    else:
        posterior = classical_posterior(least_squares(x, y))
    return ConjugateSolution(problem, posterior)


def classical_posterior(fit: LeastSquares) -> LinearPosterior:
    """Return Jeffreys's posterior, whose intervals are also the classical ones."""
    return _student_posterior(fit.estimate, fit.root, fit.sigma**2, fit.dof, log_marginal=None)


def _g_prior_posterior(
    problem: ConjugateProblem, g: float, x: Floats, y: Floats
) -> LinearPosterior:
    fit = least_squares(x, y)
    dof = problem.v + len(y)
    gap = x @ (fit.estimate - problem.mean)
    squares = problem.v * problem.s + fit.rss + float(gap @ gap) / (1 + g)
    mean = fit.estimate + (problem.mean - fit.estimate) / (1 + g)
    root = np.sqrt(g / (1 + g)) * fit.root
    log_marginal = _log_constant(problem) + gammaln(dof / 2) - dof / 2 * np.log(squares / 2)
    log_marginal -= len(mean) / 2 * np.log1p(g)
    return _student_posterior(mean, root, squares / dof, dof, float(log_marginal))


def _student_posterior(
    mean: Floats, root: Floats, scale: float, dof: float, log_marginal: float | None
) -> LinearPosterior:
    """Return a posterior in closed form, as a mixture of one node.

    In it, sigma^2 ~ dof scale / chi-squared(dof), and beta | sigma ~ N(mean, sigma^2 root root').
    """
    weights = np.ones(1)
    return LinearPosterior(
        offset=mean,
        basis=root,
        weights=weights,
        centres=np.zeros((1, len(mean))),
        squares=np.full((1, len(mean)), scale),
        noise=scale * weights,
        dof=dof,
        variance=VarianceMixture(weights, scale * weights, dof),
        log_marginal=log_marginal,
    )


def _log_constant(problem: ConjugateProblem) -> float:
    """Return the log of the normalising constants of the rows and of the prior on sigma^2."""
    v = problem.v
    of_rows = np.log(problem.design.row_weights / (2 * np.pi)).sum() / 2
    return float(of_rows + v / 2 * np.log(v * problem.s / 2) - gammaln(v / 2))


class DiagonalRegression(NamedTuple):
    """A regression turned by the SVD x = U diag(d) V', so that its coefficients separate.

    The `effects` are the response along the columns of U. With theta = V' times the coefficients,
    they are independent N(d theta, sigma^2).
    """

    d: Floats
    effects: Floats  # U'y
    rss: float  # the residual sum of squares of y on the columns of U
    rotation: Floats  # V


def diagonalised(x: Floats, y: Floats) -> DiagonalRegression:
    """Return the regression of y on x, along the singular vectors of x.

    Jacobi's SVD keeps the small values' digits when a vague prior scales columns unevenly.
    """
    p = x.shape[1]
    # With fewer rows than columns, rows of zeros make the triangle square.
    triangle = np.zeros((p + 1, p + 1))
    triangle[: len(y)] = np.linalg.qr(np.column_stack([x, y]), mode="r")
    # The options ask for accuracy whatever the columns' scales, and forbid LAPACK to drop small
    # columns, to transpose the matrix, or to perturb it.
    scaled_d, left, right, work, _, _ = dgejsv(triangle[:p, :p], joba=0, jobr=0, jobt=0, jobp=0)
    return DiagonalRegression(
        d=scaled_d * work[1] / work[0],  # LAPACK reports its scaling in the work array.
        effects=left.T @ triangle[:p, p],
        rss=float(triangle[p, p] ** 2),
        rotation=right,
    )


def _semi_conjugate_posterior(
    problem: ConjugateProblem, root: Floats, x: Floats, y: Floats
) -> LinearPosterior:
    """Return the posterior as a mixture of normals, over nodes in u = log sigma^2.

    The columns `x @ root` have coefficients that are standard normal a priori, and stay so when
    rotated to theta. Each effect is then N(0, d^2 + sigma^2) given sigma alone, and

        theta | sigma, y ~ N(d effect / (d^2 + sigma^2), sigma^2 / (d^2 + sigma^2))
    """
    regression = diagonalised(x @ root, y - x @ problem.mean)
    d, effects, rss, rotation = regression
    shape = (len(y) + problem.v) / 2
    fixed_squares = problem.v * problem.s + rss
    u, step = _candidate_nodes(problem, regression)

    def log_density_of(block: slice) -> Floats:
        nodes = u[block]
        variance = np.exp(nodes)[:, None]
        misfit = np.log1p(d**2 / variance) + effects**2 / (d**2 + variance)
        inverse_gamma = -shape * nodes - fixed_squares / 2 * np.exp(-nodes)
        return np.asarray(inverse_gamma - misfit.sum(axis=1) / 2)

    log_density = np.concatenate(in_blocks(log_density_of, len(u), _BLOCK))

    # Keep the nodes that matter to the density, or to the mean square of sigma^2. Only the moments
    # of an order below `shape` exist, so a lower one may have to stand in.
    tilted = log_density + min(2, shape - 0.25) * u
    matters = (log_density > log_density.max() - _DEPTH) | (tilted > tilted.max() - _DEPTH)
    first, last = np.flatnonzero(matters)[[0, -1]]
    u = u[first : last + 1]
    log_density = log_density[first : last + 1]

    log_total = logsumexp(log_density)
    weights = np.exp(log_density - log_total)
    variance = np.exp(u)[:, None]
    return LinearPosterior(
        offset=problem.mean,
        basis=root @ rotation,
        weights=weights,
        centres=d * effects / (d**2 + variance),
        squares=variance / (d**2 + variance),
        noise=variance[:, 0],
        dof=np.inf,
        variance=VarianceOnNodes(u, weights, tail_index=2 * shape),
        log_marginal=float(_log_constant(problem) + log_total + np.log(step)),
    )


def _candidate_nodes(
    problem: ConjugateProblem, regression: DiagonalRegression
) -> tuple[Floats, float]:
    """Return equally spaced values of log sigma^2 that cover its posterior, and their spacing."""
    d, effects, rss, _ = regression
    n = problem.design.n
    shape = (n + problem.v) / 2
    fixed_squares = problem.v * problem.s + rss

    # Every mode lies between these, and prior and data in conflict can give several.
    lowest_mode = np.log(fixed_squares / (2 * shape))
    highest_mode = np.log((fixed_squares + effects @ effects) / (problem.v + max(n - len(d), 0)))

    # The log density is about quadratic near a mode, and linear far above it.
    quadratic_reach = np.sqrt(2 * _DEPTH / shape)
    upper_tail = quadratic_reach + _DEPTH / max(shape - 2, 0.25)
    if n < len(d) + 8:
        # With few spare rows, the density falls only slowly until sigma passes the largest d.
        upper_tail += max(np.log(d.max() ** 2 + 1e-300) - highest_mode, 0)
    low = lowest_mode - np.log1p(quadratic_reach + _DEPTH / shape)
    high = highest_mode + quadratic_reach + upper_tail
    step = node_spacing(shape) / 2  # A CDF needs nodes twice as dense as a mean does.
    return np.arange(low, high, step), step
