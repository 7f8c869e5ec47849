"""The sign test's exact answer, which its result reports and its check compares."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from postodds.analytic.numerics.least_squares import LeastSquares, least_squares, log_flat_marginal
from postodds.analytic.sign.evidence import (
    SignEvidence,
    log_bayes_factor,
    log_side_probabilities,
)
from postodds.analytic.sign.likelihoods import Likelihoods
from postodds.analytic.sign.posterior import SignPosterior
from postodds.problem.arrays import Floats
from postodds.problem.families.sign import SignProblem


class Fits(NamedTuple):
    """Least squares for each component of the likelihood, along the first axis."""

    estimate: Floats
    root: Floats
    sigma: Floats


@dataclass(frozen=True, eq=False)
class SignSolution:
    """`estimate`, `se` and `dof` are the tested coefficient's, and `fit` has the others'."""

    problem: SignProblem
    fit: LeastSquares
    estimate: float
    se: float
    dof: int

    @property
    def t(self) -> float:
        return (self.estimate - self.problem.threshold) / self.se

    @cached_property
    def likelihood(self) -> Likelihoods:
        return Likelihoods.student(self.estimate - self.problem.threshold, self.se, self.dof)

    @property
    def fits(self) -> Fits:
        return Fits(self.fit.estimate[None], self.fit.root[None], np.array([self.fit.sigma]))

    @cached_property
    def log_sides(self) -> Floats:
        """The log probabilities below, at and above the threshold."""
        return log_side_probabilities(self._evidence, *self._masses)

    @property
    def log_p_null(self) -> float:
        return float(self._evidence.log_p_null(*self._masses))

    @property
    def log_bayes_factor(self) -> float:
        return float(log_bayes_factor(self._evidence, *self._masses))

    @property
    def log_marginal(self) -> float:
        """log p(y), with a density of 1 for the other coefficients and log sigma."""
        flat = log_flat_marginal(self.fit.root, self.fit.rss, self.problem.design.row_weights)
        return flat + float(self._evidence._log_marginal(self.problem.prior))

    @cached_property
    def posterior(self) -> SignPosterior:
        return SignPosterior(self.likelihood, self.problem.prior, self.problem.threshold)

    @cached_property
    def _evidence(self) -> SignEvidence:
        return SignEvidence(*self.likelihood.evidence(self.problem.prior.tau)._stacked[:, 0])

    @property
    def _masses(self) -> tuple[float, float]:
        return self.problem.prior.pi_null, self.problem.prior.pi_zero


def solve_sign(problem: SignProblem, progress: bool | None = None) -> SignSolution:
    fit, j = least_squares(problem.design.x, problem.design.y), problem.index
    se = float(fit.se[j]) if problem.hac is None else fit.newey_west_se(j, problem.hac)
    return SignSolution(problem, fit, float(fit.estimate[j]), se, fit.dof)
