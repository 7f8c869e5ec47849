"""What the exact answers of ridge and spike-and-slab share.

    y = Z (flat coefficients) + X b + N(0, sigma^2 I)

Z's coefficients have flat priors, and `beta` is those and b together, in the design's order. The
effects b are N(0, sigma_b^2), and under spike-and-slab each is in only with probability pi. Both
posteriors are mixtures over the nodes of u = log(sigma_b^2 / sigma^2). A subclass gives the law of
the effects, and this file adds the flat coefficients, which are normal given them.
"""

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

# The number of draws behind `ShrinkagePosterior.explained`.
EXPLAINED_DRAWS = 20_000


class ShrinkagePosterior(ABC):
    """The base of both exact answers. A subclass must set these three attributes."""

    u: Floats  # the nodes
    weights: Floats  # their posterior probabilities
    log_total: float  # the log of the sum by which the weights were divided

    def __init__(self, problem: ShrinkageProblem) -> None:
        self.problem = problem
        self.data = ShrinkageProjection(problem)
        self.ratio = VarianceRatio(self.data)

    @property
    @abstractmethod
    def variances(self) -> tuple[ErrorVariance, Variance]:
        """The posteriors of sigma^2 and of sigma_b^2."""

    @property
    @abstractmethod
    def coefficients(self) -> TMixtures:
        """The posterior of every coefficient, in the order of the problem's terms."""

    @abstractmethod
    def _of_effects(self, rows: Floats, shift: Floats, noise: Floats) -> TMixtures:
        """Return the law of `shift + rows @ b`, plus errors of variance `noise` times sigma^2."""

    @abstractmethod
    def _explained_draws(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return independent draws of |X b|^2, with Z projected out of X, and of sigma^2."""

    @property
    def log_marginal(self) -> float:
        """log p(y), with a prior density of 1 for the flat coefficients."""
        _, flat_root = self.data.flat_given_effects
        of_flat = log_flat_constant(flat_root, self.problem.design.row_weights)
        return of_flat + self.ratio.log_normaliser() + self.log_total

    def of(self, rows: Floats, noise: Floats | float = 0.0) -> TMixtures:
        """Return the law of `rows @ beta`, plus errors with variances of `noise` times sigma^2."""
        loadings, shift, flat_variance = self.data.split(rows)
        return self._of_effects(loadings, shift, flat_variance + noise)

    @cached_property
    def explained(self) -> Floats:
        """Draws of the share of variance that the effects explain, which has no closed form.

        The seed is fixed, so that the exact answer is the same each time.
        """
        fitted_squares, variance = self._explained_draws(np.random.default_rng(0))
        return np.asarray(fitted_squares / (fitted_squares + self.data.rows * variance))

    def _sigma2_draws(self, rng: np.random.Generator, scales: Floats) -> Floats:
        """Return a draw of sigma^2 for each of these values of `VarianceRatio.scale`."""
        if not self.ratio.is_learned:
            return scales
        return scales * self.ratio.dof / rng.chisquare(self.ratio.dof, len(scales))


def pi_marginal(problem: ShrinkageProblem, sizes: Floats) -> Marginal:
    """Return the marginal of pi, from the posterior probabilities of the model's sizes.

    With k of m effects in, a Beta(a, b) prior becomes Beta(a + k, b + m - k).
    """
    k = np.arange(len(sizes))
    a = problem.hyper.a + k
    b = problem.hyper.b + len(problem.shrunk) - k
    # Each raw moment of a beta is the one before it times such a ratio.
    m1, m2, m3, m4 = np.cumprod([(a + r) / (a + b + r) for r in range(4)], axis=0) @ sizes
    variance = m2 - m1**2
    fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    # No kurtosis is below 1, but rounding can cancel the fourth moment.
    kurtosis = max(fourth / variance**2, 1.01)

    def cdf(x: float) -> float:
        return float(sizes @ betainc(a, b, np.clip(x, 0, 1)))

    return Marginal(m1, variance**0.5, kurtosis, by_inversion(cdf, m1, variance**0.5))
