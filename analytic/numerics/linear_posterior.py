"""A regression's posterior as a mixture over quadrature nodes; a closed form has one node."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from postodds.analytic.numerics.marginal import Marginal, invert, node_cdf, sigma_marginal
from postodds.analytic.numerics.t_mixture import TMixtures
from postodds.problem.arrays import Floats


class Variance(Protocol):
    @property
    def mean(self) -> float: ...

    def quantile(self, level: float) -> float: ...


class ErrorVariance(Variance, Protocol):
    def marginal(self) -> Marginal: ...

    def sd_marginal(self) -> Marginal: ...


@dataclass(frozen=True, eq=False)
class VarianceOnNodes:
    """Trapezoid weights at equally spaced logarithms. The sd has moments below `tail_index`."""

    log_values: Floats
    weights: Floats
    tail_index: float

    @property
    def mean(self) -> float:
        return float(self.weights @ np.exp(self.log_values)) if self.tail_index > 2 else np.inf

    def quantile(self, level: float) -> float:
        nodes = self.log_values
        place = float(self.weights @ nodes), float(abs(nodes[1] - nodes[0]))
        return float(np.exp(invert(lambda u: node_cdf(nodes, self.weights, u), level, *place)))

    def marginal(self) -> Marginal:
        return sigma_marginal(self.log_values, self.weights, self.tail_index / 2)

    def sd_marginal(self) -> Marginal:
        return sigma_marginal(self.log_values / 2, self.weights, self.tail_index)


@dataclass(frozen=True, eq=False)
class LinearPosterior:
    """beta = offset + basis @ theta.

    At node k, theta is multivariate t with `dof`, centre `centres[k]` and the diagonal scale
    matrix `squares[k]`. A new row's error has the squared scale `noise[k]` there.
    """

    offset: Floats
    basis: Floats
    weights: Floats
    centres: Floats
    squares: Floats
    noise: Floats
    dof: float
    variance: ErrorVariance
    log_marginal: float | None

    def of(self, rows: Floats, noise: Floats | float = 0.0) -> TMixtures:
        """`rows @ beta`, plus errors whose variances are `noise` times sigma^2."""
        loadings = rows @ self.basis
        loc = (rows @ self.offset)[:, None] + loadings @ self.centres.T
        squares = loadings**2 @ self.squares.T + np.reshape(noise, (-1, 1)) * self.noise
        return TMixtures(self.weights, loc, np.sqrt(squares), self.dof)
