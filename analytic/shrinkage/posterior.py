"""What the exact answers of ridge and spike-and-slab share: flat coefficients beside effects."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.special import betainc

from postodds.analytic.numerics.least_squares import log_flat_constant
from postodds.analytic.numerics.linear_posterior import ErrorVariance, Variance
from postodds.analytic.numerics.marginal import Marginal, by_inversion
from postodds.analytic.numerics.t_mixture import TMixtures
from postodds.analytic.shrinkage.projection import ShrinkageProjection
from postodds.analytic.shrinkage.variance_ratio import VarianceRatio
from postodds.problem.arrays import Floats
from postodds.problem.families.shrinkage import ShrinkageProblem

EXPLAINED_DRAWS = 20_000


class ShrinkagePosterior(ABC):
    """`weights` are those of the nodes `u`. `log_total` is what normalised them."""

    u: Floats
    weights: Floats
    log_total: float

    def __init__(self, problem: ShrinkageProblem) -> None:
        self.problem, self.data = problem, ShrinkageProjection(problem)
        self.ratio = VarianceRatio(self.data)

    @abstractmethod
    def _of_effects(self, rows: Floats, shift: Floats, noise: Floats) -> TMixtures:
        """`shift + rows @ b`, plus errors whose variances are `noise` times sigma^2."""

    @abstractmethod
    def _explained_draws(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Independent draws of the square of X b, beyond the covariates, and of sigma^2."""

    @property
    @abstractmethod
    def variances(self) -> tuple[ErrorVariance, Variance]:
        """sigma^2 and sigma_b^2."""

    @property
    @abstractmethod
    def coefficients(self) -> TMixtures: ...

    @property
    def log_marginal(self) -> float:
        """log p(y), with a density of 1 for the flat coefficients."""
        flat = log_flat_constant(self.data.flat_given_effects[1], self.problem.design.row_weights)
        return flat + self.ratio.log_normaliser() + self.log_total

    def of(self, rows: Floats, noise: Floats | float = 0.0) -> TMixtures:
        """`rows @ beta`, plus errors whose variances are `noise` times sigma^2."""
        on_effects, shift, own = self.data.split(rows)
        return self._of_effects(on_effects, shift, own + noise)

    @cached_property
    def explained(self) -> Floats:
        """The share of variance that the effects explain has no closed form, so it is drawn."""
        square, variance = self._explained_draws(np.random.default_rng(0))
        return np.asarray(square / (square + self.data.rows * variance))

    def _sigma2_draws(self, rng: np.random.Generator, scales: Floats) -> Floats:
        dof = self.ratio.dof
        return scales * dof / rng.chisquare(dof, len(scales)) if self.ratio.is_learned else scales


def pi_marginal(problem: ShrinkageProblem, sizes: Floats) -> Marginal:
    """Given the size, pi is Beta."""
    h, k = problem.hyper, np.arange(len(sizes))
    a, b = h.a + k, h.b + len(problem.shrunk) - k
    m1, m2, m3, m4 = np.cumprod([(a + r) / (a + b + r) for r in range(4)], axis=0) @ sizes
    variance, fourth = m2 - m1**2, m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    cdf_points = by_inversion(
        lambda x: float(sizes @ betainc(a, b, np.clip(x, 0, 1))), m1, variance**0.5
    )
    return Marginal(m1, variance**0.5, max(fourth / variance**2, 1.01), cdf_points)
