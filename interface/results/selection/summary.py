"""The two sources of a selection result: an enumeration, and a sampler's visits."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logit

from postodds.analytic.numerics.marginal import WHOLE
from postodds.analytic.numerics.subsets.model_sample import TOP_MODELS
from postodds.analytic.selection.posterior import SelectionPosterior
from postodds.analytic.selection.projection import project
from postodds.analytic.selection.rank import require_residual
from postodds.models.selection.engines import prior_inclusion
from postodds.problem.arrays import Floats
from postodds.problem.families.selection import SelectionProblem
from postodds.results.check import Check
from postodds.results.linear.sampled_posterior import Empirical, SampledPosterior
from postodds.results.linear.tables import Distribution, Linear
from postodds.validation.draws.draws import Draws
from postodds.validation.families.selection import indicators_of


class Enumerated:
    method = "exact"
    convergence = None

    def __init__(self, exact: SelectionPosterior) -> None:
        sums, self._exact, self.problem = exact.sums, exact, exact.problem
        self.data = exact.data
        self.pip, self.log_bf = exact.pip, _difference(sums.log_odds, sums.log_prior_odds)
        self.mean, self.sigma2, self.sizes = exact.mean, exact.sigma2[0], sums.sizes
        self.top, self.top_probability = sums.top, np.exp(sums.top_log_probability)
        self.n_models, self.n_excluded = sums.n_models, sums.n_excluded

    @property
    def log_marginal(self) -> float:
        return self._exact.log_marginal

    @property
    def sd(self) -> Floats:
        return self._exact.sd

    @property
    def coefficients(self) -> Distribution:
        return self._exact.coefficients

    @property
    def posterior(self) -> Linear:
        return self._exact.for_prediction

    @property
    def intervals_are_exact(self) -> bool:
        return self._exact.granularity < WHOLE

    def probability(self, log_weights: Floats, models: Any) -> Floats:
        return np.asarray(np.exp(log_weights - self._exact.log_evidence))


class Visited:
    n_excluded = None
    log_marginal = None
    intervals_are_exact = False

    def __init__(self, problem: SelectionProblem, draws: Draws, convergence: Check) -> None:
        self.data, self.problem, self.convergence = project(problem), problem, convergence
        self.posterior = drawn = SampledPosterior.of_draws(problem.terms, draws)
        self.method, self.coefficients = self.convergence.engine, Empirical(drawn.beta.T)
        self.mean, self.sd = self.coefficients.mean, self.coefficients.sd
        self.sigma2 = float(np.mean(drawn.sigma**2))
        self._visits = np.column_stack(
            [z.ravel() > 0 for z in indicators_of(problem, draws).values()]
        )
        smoothed = _rao_blackwell(problem, draws)
        self.pip = self._visits.mean(axis=0) if smoothed is None else smoothed
        self.sizes = np.bincount(self._visits.sum(axis=1)) / len(self._visits)
        packed = np.packbits(self._visits, axis=1)
        _, first, counts = np.unique(packed, axis=0, return_index=True, return_counts=True)
        best = np.argsort(-counts, kind="stable")[:TOP_MODELS]
        self.top, self.top_probability = self._visits[first[best]], counts[best] / len(packed)
        self.n_models = len(counts)
        require_residual(self.data, problem.columns_of(self.top[0]))

    @cached_property
    def log_bf(self) -> Floats:
        """Infinite for a term that no draw lacks: the chain can't tell how seldom one would."""
        odds = np.where(self._visits.all(axis=0), np.inf, logit(self.pip))
        return _difference(odds, logit(prior_inclusion(self.problem)))

    def probability(self, log_weights: Floats, models: Any) -> Floats:
        return np.array([(self._visits == model).all(axis=1).mean() for model in models])


def _rao_blackwell(problem: SelectionProblem, draws: Draws) -> Floats | None:
    """Our sampler's running means of the conditional probabilities, if the run is still whole."""
    if "pip_rao_blackwell" not in draws.summary or not draws.is_all_that_was_summed:
        return None
    means = draws.summary["pip_rao_blackwell"]
    is_ours = means.predictor.to_numpy().tolist() == problem.space.names
    return np.asarray(means.to_numpy().mean(axis=0)) if is_ours else None


def _difference(posterior_odds: Floats, prior_odds: Floats) -> Floats:
    """NaN for a term that no allowed model holds."""
    with np.errstate(invalid="ignore"):
        return posterior_odds - prior_odds
