"""The exact answer to a selection problem, in the user's units.

A model is a subset of the free terms, which are the terms of the formula that may be left out.
Given the model, its slopes have Zellner's g-prior, N(0, g sigma^2 (X'X)^-1), where g is fixed or
has a prior of its own. The answer averages over all models, each weighted by its prior times its
marginal likelihood.

Inclusion probabilities, means and sds are exact sums over every model (`enumeration.py`). Whole
distributions, and so intervals, come from a weighted sample of the models (`model_average.py`),
which holds them all unless there are many thousands.

The flat columns are those whose coefficients have flat priors, such as the intercept. They are in
every model. `beta` is all the coefficients, and each row of a matrix `rows` gives one linear
combination of them.
"""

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
# A variance below this share of the second moments that it came from has lost its digits.
_CANCELLED = 1e-9


class SelectionPosterior:
    """The posterior over all models. Making one runs the enumeration, whose result is `sums`."""

    def __init__(self, problem: SelectionProblem, progress: bool | None = None) -> None:
        self.problem = problem
        self.data = project(problem)
        self.sums = enumerate_models(self.data, progress)
        require_residual(self.data, problem.columns_of(self.sums.top[0]))

    @property
    def pip(self) -> Floats:
        """Each free term's posterior inclusion probability."""
        return np.asarray(expit(self.sums.log_odds))

    @property
    def presence(self) -> Floats:
        """The inclusion probability of each column of the design."""
        return self.problem.by_column(self.pip, 1.0)

    @property
    def log_evidence(self) -> float:
        """The log of the sum of prior weight times marginal likelihood, over all models.

        The prior weights are not normalised. The likelihoods are on the scale of
        `ModelAverage.log_marginals`, so this turns one model's weight into its probability.
        """
        return self.sums.log_total + log_marginal_constant(self.data)

    @property
    def log_marginal(self) -> float:
        """log p(y), with a prior density of 1 for any flat coefficients and a flat log sigma."""
        # The enumeration's weights are relative to the model with only the flat columns.
        flat_rss = float(self.data.norms[-1] ** 2)
        constant = log_flat_marginal(self.data.root, flat_rss, self.problem.design.row_weights)
        if self.problem.kind == HOFF:  # Its prior on sigma^2 has one degree of freedom.
            constant += np.log(2) - betaln(rows_left(self.problem) / 2, 0.5)
        return float(self.sums.log_total - self.sums.log_prior_total + constant)

    @property
    def mean(self) -> Floats:
        """Every coefficient's posterior mean, counting it as 0 in the models that lack it."""
        loadings, shift, _ = self.data.split(self._identity)
        return np.asarray(shift + self.data.norms[-1] * (loadings @ self.sums.mean))

    @cached_property
    def sd(self) -> Floats:
        """Every coefficient's posterior sd."""
        return self.sd_of(self._identity)

    def sd_of(self, rows: Floats) -> Floats:
        """Return the posterior sd of `rows @ beta`."""
        problem = self.problem
        if posterior_dof(problem) <= 2:
            return np.full(len(rows), np.inf)
        loadings, _, flat_variance = self.data.split(rows)
        loadings = loadings * self.data.norms[-1]
        covariance = self.sums.second - np.outer(self.sums.mean, self.sums.mean)
        variance = ((loadings @ covariance) * loadings).sum(axis=1)
        sigma2_mean, _ = self.sigma2
        variance += flat_variance * sigma2_mean

        # Where a huge coefficient has cancelled the digits away, the sample of models knows better.
        largest_square = self.sums.second.diagonal().max()
        presence = ((rows != 0) * self.presence).max(axis=1)
        is_lost = variance < _CANCELLED * largest_square * (loadings**2).sum(axis=1) * presence
        if is_lost.any():
            variance[is_lost] = self.average.of(rows[is_lost]).sd ** 2
        return np.asarray(np.sqrt(np.maximum(variance, 0)))

    @property
    def sigma2(self) -> tuple[float, float]:
        """The posterior mean and sd of sigma^2, which are infinite where they don't exist."""
        ss, ss_squared = self.sums.ss
        dof = posterior_dof(self.problem)
        mean = ss / (dof - 2) if dof > 2 else np.inf
        variance = ss_squared / ((dof - 2) * (dof - 4)) - mean**2 if dof > 4 else np.inf
        unit = float(self.data.norms[-1] ** 2)
        return unit * mean, unit * float(np.sqrt(variance))

    @cached_property
    def average(self) -> ModelAverage:
        """The posterior under the enumeration's sample of models."""
        return ModelAverage(self.data, self.sums.sample, self.sums.sample_weights)

    @cached_property
    def for_prediction(self) -> ModelAverage:
        """The posterior under a smaller sample, which is quicker for many new rows."""
        return ModelAverage(
            self.data, self.sums.sample, self.sums.sample_weights, _MODELS_FOR_PREDICTION
        )

    @cached_property
    def coefficients(self) -> TMixtures:
        """Every coefficient's whole distribution, under `average`."""
        return self.average.of(self._identity)

    @property
    def granularity(self) -> float:
        """The weight below which `average` holds only a sample of the models and nodes."""
        return self.sums.sample_threshold + self.average.threshold

    @property
    def _identity(self) -> Floats:
        """The rows that pick out each coefficient by itself."""
        return np.eye(len(self.problem.design.columns))
