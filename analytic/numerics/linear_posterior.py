"""A regression's posterior as a mixture over the nodes of a quadrature.

The coefficients are written as beta = offset + basis @ theta, in a basis that makes the entries of
theta uncorrelated at every node. Any linear function `row @ beta` is then a mixture of Student-t
laws:

    at node k    location    row @ offset + (row @ basis) @ centres[k]
                 scale^2     (row @ basis)^2 @ squares[k]

A posterior in closed form has one node.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from postodds.analytic.numerics.marginal import Marginal, invert, node_cdf, sigma_marginal
from postodds.analytic.numerics.t_mixture import TMixtures
from postodds.problem.arrays import Floats


class Variance(Protocol):
    """The posterior of a variance, as far as a result reports it."""

    @property
    def mean(self) -> float: ...

    def quantile(self, level: float) -> float: ...


class ErrorVariance(Variance, Protocol):
    """The posterior of sigma^2, with the marginals of sigma^2 and sigma for checking a sampler."""

    def marginal(self) -> Marginal: ...

    def sd_marginal(self) -> Marginal: ...


@dataclass(frozen=True, eq=False)
class VarianceOnNodes:
    """The posterior of a variance, as trapezoid weights at equally spaced logarithms.

    Its square root has the moments whose order is below `tail_index`.
    """

    log_values: Floats
    weights: Floats
    tail_index: float

    @property
    def mean(self) -> float:
        return float(self.weights @ np.exp(self.log_values)) if self.tail_index > 2 else np.inf

    def quantile(self, level: float) -> float:
        nodes = self.log_values
        centre = float(self.weights @ nodes)
        step = float(abs(nodes[1] - nodes[0]))
        log_quantile = invert(lambda u: node_cdf(nodes, self.weights, u), level, centre, step)
        return float(np.exp(log_quantile))

    def marginal(self) -> Marginal:
        return sigma_marginal(self.log_values, self.weights, self.tail_index / 2)

    def sd_marginal(self) -> Marginal:
        return sigma_marginal(self.log_values / 2, self.weights, self.tail_index)


@dataclass(frozen=True, eq=False)
class LinearPosterior:
    """The posterior of beta = offset + basis @ theta, and of sigma^2.

    At each node theta is multivariate t, with a diagonal scale matrix.
    """

    offset: Floats
    basis: Floats
    weights: Floats  # the nodes' posterior probabilities
    centres: Floats  # (node, entry): the centre of theta
    squares: Floats  # (node, entry): the diagonal of its scale matrix
    noise: Floats  # (node,): the squared scale of a new row's error
    dof: float  # infinite where a node fixes sigma, so that theta is normal
    variance: ErrorVariance
    log_marginal: float | None  # log p(y), or None under an improper prior

    def of(self, rows: Floats, noise: Floats | float = 0.0) -> TMixtures:
        """Return the law of `rows @ beta`, plus errors with variances of `noise` times sigma^2.

        A `noise` of 0 gives the law of fitted values, and 1 that of new observations of weight 1.
        """
        loadings = rows @ self.basis
        loc = (rows @ self.offset)[:, None] + loadings @ self.centres.T
        squares = loadings**2 @ self.squares.T + np.reshape(noise, (-1, 1)) * self.noise
        return TMixtures(self.weights, loc, np.sqrt(squares), self.dof)
