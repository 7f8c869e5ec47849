"""The exact answer to a selection problem, in the user's units."""

from functools import cached_property

import numpy as np
from scipy.special import betaln, expit

from postodds.analytic.numerics.least_squares import log_flat_marginal
from postodds.analytic.numerics.t_mixture import TMixtures
from postodds.analytic.selection.enumeration import enumerate_models
from postodds.analytic.selection.model_average import ModelAverage, log_marginal_constant
from postodds.analytic.selection.projection import posterior_dof, project, rows_left
from postodds.analytic.selection.rank import require_residual
from postodds.problem.arrays import Floats
from postodds.problem.families.selection import HOFF, SelectionProblem

# Predictions differ less between models than coefficients do, so fewer models serve.
_MODELS_FOR_PREDICTION = 2**11


class SelectionPosterior:
    def __init__(self, problem: SelectionProblem, progress: bool | None = None) -> None:
        self.problem, self.data = problem, project(problem)
        self.sums = enumerate_models(self.data, progress)
        require_residual(self.data, problem.columns_of(self.sums.top[0]))

    @property
    def pip(self) -> Floats:
        return np.asarray(expit(self.sums.log_odds))

    @property
    def log_evidence(self) -> float:
        """The log of the sum of prior weight times marginal likelihood, over all models."""
        return self.sums.log_total + log_marginal_constant(self.data)

    @property
    def log_marginal(self) -> float:
        """log p(y), with a density of 1 for any flat coefficients and a flat log sigma."""
        data, weights = self.data, self.problem.design.row_weights
        constant = log_flat_marginal(data.root, float(data.norms[-1] ** 2), weights)
        if self.problem.kind == HOFF:  # Its prior on sigma^2 has one degree of freedom.
            half = rows_left(self.problem) / 2
            constant += np.log(2) - betaln(half, 0.5)
        return float(self.sums.log_total - self.sums.log_prior_total + constant)

    @property
    def mean(self) -> Floats:
        loadings, shift, _ = self.data.split(self._identity)
        return np.asarray(shift + self.data.norms[-1] * (loadings @ self.sums.mean))

    @cached_property
    def sd(self) -> Floats:
        return self.sd_of(self._identity)

    def sd_of(self, rows: Floats) -> Floats:
        """Of `rows @ beta`."""
        problem, mean, second = self.problem, self.sums.mean, self.sums.second
        if posterior_dof(problem) <= 2:
            return np.full(len(rows), np.inf)
        loadings, _, own = self.data.split(rows)
        scaled = loadings * self.data.norms[-1]
        variance = ((scaled @ (second - np.outer(mean, mean))) * scaled).sum(axis=1)
        variance += own * self.sigma2[0]
        # Where a huge coefficient has cancelled the digits away, the sample of models knows better.
        presence = ((rows != 0) * self.presence).max(axis=1)
        lost = variance < 1e-9 * second.diagonal().max() * (scaled**2).sum(axis=1) * presence
        if lost.any():
            variance[lost] = self.average.of(rows[lost]).sd ** 2
        return np.asarray(np.sqrt(np.maximum(variance, 0)))

    @property
    def sigma2(self) -> tuple[float, float]:
        """Its mean and sd, infinite where they don't exist."""
        (first, second), dof = self.sums.ss, posterior_dof(self.problem)
        unit = float(self.data.norms[-1] ** 2)
        mean = first / (dof - 2) if dof > 2 else np.inf
        variance = second / ((dof - 2) * (dof - 4)) - mean**2 if dof > 4 else np.inf
        return unit * mean, unit * float(np.sqrt(variance))

    @cached_property
    def average(self) -> ModelAverage:
        return ModelAverage(self.data, self.sums.sample, self.sums.sample_weights)

    @cached_property
    def for_prediction(self) -> ModelAverage:
        return ModelAverage(
            self.data, self.sums.sample, self.sums.sample_weights, _MODELS_FOR_PREDICTION
        )

    @cached_property
    def coefficients(self) -> TMixtures:
        return self.average.of(self._identity)

    @property
    def granularity(self) -> float:
        """The weight below which `average` holds only a sample of the models and nodes."""
        return self.sums.sample_threshold + self.average.threshold

    @property
    def presence(self) -> Floats:
        """The inclusion probability of each column of the design."""
        return self.problem.by_column(self.pip, 1.0)

    @property
    def _identity(self) -> Floats:
        return np.eye(len(self.problem.design.columns))
