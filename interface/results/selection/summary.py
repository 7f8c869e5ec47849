"""The two sources of a selection result: an enumeration of all the models, and a sampler's draws.

A free term is one that may enter or leave, and a model is a row of flags, one for each free term.
`ExactSummary` and `SampledSummary` have the same members, so `SelectionResult` takes either:

problem, data
    The regression with its prior, and its data in the reduced form that fits any one model.
method, convergence
    "exact" and None; or the sampler's name, and the check of its chains.
pip, log_bf
    Each free term's posterior inclusion probability, and the log Bayes factor for including it.
sizes
    The posterior probability of each number of included free terms.
top_models, top_probabilities
    The likeliest models, in order, and their posterior probabilities.
mean, sd, coefficients
    Each coefficient's posterior mean, sd and whole distribution, averaged over the models.
sigma2
    The posterior mean of the error variance.
posterior
    The joint posterior, from which predictions are made.
n_models, n_excluded, log_marginal
    As `SelectionResult` describes them.
intervals_are_exact
    False if the quantiles come from a sample of the models.
"""

from functools import cached_property

import numpy as np
from scipy.special import logit

from postodds.analytic.numerics.marginal import WHOLE
from postodds.analytic.numerics.subsets.model_sample import TOP_MODELS
from postodds.analytic.selection.posterior import SelectionPosterior
from postodds.analytic.selection.projection import project
from postodds.analytic.selection.rank import require_residual
from postodds.models.selection.engines import prior_inclusion
from postodds.problem.arrays import Flags, Floats
from postodds.problem.families.selection import SelectionProblem
from postodds.results.check import Check
from postodds.results.linear.sampled_posterior import Empirical, SampledPosterior
from postodds.results.linear.tables import Distribution, JointPosterior
from postodds.validation.draws.draws import Draws
from postodds.validation.families.selection import indicators_of


class ExactSummary:
    """What the enumeration of all the models says."""

    method = "exact"
    convergence = None

    def __init__(self, exact: SelectionPosterior) -> None:
        sums = exact.sums
        self._exact = exact
        self.problem = exact.problem
        self.data = exact.data
        self.pip = exact.pip
        self.log_bf = _log_bayes_factors(sums.log_odds, sums.log_prior_odds)
        self.sizes = sums.sizes
        self.top_models = sums.top
        self.top_probabilities = np.exp(sums.top_log_probability)
        self.mean = exact.mean
        self.sigma2, _ = exact.sigma2
        self.n_models = sums.n_models
        self.n_excluded = sums.n_excluded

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
    def posterior(self) -> JointPosterior:
        return self._exact.for_prediction

    @property
    def intervals_are_exact(self) -> bool:
        # Models with less weight than the granularity are only sampled. Below WHOLE, that loses
        # nothing that matters.
        return self._exact.granularity < WHOLE

    def probability(self, log_weights: Floats, models: Flags) -> Floats:
        """Return the models' posterior probabilities, by normalising their weights.

        A model's weight is its prior weight times its marginal likelihood.
        """
        return np.asarray(np.exp(log_weights - self._exact.log_evidence))


class SampledSummary:
    """What a sampler's draws say."""

    n_excluded = None
    log_marginal = None
    intervals_are_exact = False

    def __init__(self, problem: SelectionProblem, draws: Draws, convergence: Check) -> None:
        self.problem = problem
        self.data = project(problem)
        self.method = convergence.engine
        self.convergence = convergence

        self.posterior = SampledPosterior.of_draws(problem.terms, draws)
        self.coefficients = Empirical(self.posterior.beta.T)
        self.mean = self.coefficients.mean
        self.sd = self.coefficients.sd
        self.sigma2 = float(np.mean(self.posterior.sigma**2))

        indicators = indicators_of(problem, draws).values()
        drawn_models = np.column_stack([indicator.ravel() > 0 for indicator in indicators])
        n_draws = len(drawn_models)
        self._drawn_models = drawn_models
        rao_blackwell = _rao_blackwell_pip(problem, draws)
        self.pip = drawn_models.mean(axis=0) if rao_blackwell is None else rao_blackwell
        self.sizes = np.bincount(drawn_models.sum(axis=1)) / n_draws

        # Eight flags to a byte make the rows shorter to compare.
        packed = np.packbits(drawn_models, axis=1)
        _, first_visit, visits = np.unique(packed, axis=0, return_index=True, return_counts=True)
        most_visited = np.argsort(-visits, kind="stable")[:TOP_MODELS]
        self.top_models = drawn_models[first_visit[most_visited]]
        self.top_probabilities = visits[most_visited] / n_draws
        self.n_models = len(visits)
        # This raises an error if the likeliest model fits the response exactly.
        require_residual(self.data, problem.columns_of(self.top_models[0]))

    @cached_property
    def log_bf(self) -> Floats:
        """The log Bayes factor for including each free term.

        It is infinite for a term that no draw lacks: the chain can't tell how seldom one would.
        """
        is_always_in = self._drawn_models.all(axis=0)
        log_odds = np.where(is_always_in, np.inf, logit(self.pip))
        return _log_bayes_factors(log_odds, logit(prior_inclusion(self.problem)))

    def probability(self, log_weights: Floats, models: Flags) -> Floats:
        """Return the models' shares of the draws. Only `ExactSummary` uses `log_weights`."""
        return np.array([(self._drawn_models == model).all(axis=1).mean() for model in models])


def _rao_blackwell_pip(problem: SelectionProblem, draws: Draws) -> Floats | None:
    """Return each term's mean probability of inclusion given the other terms, over the draws.

    That is the Rao-Blackwell estimate of `pip`. Only this package's own sampler keeps it, as a
    running mean over the whole run. So it returns None for other draws, for a part of a run, and
    for a run on other terms.
    """
    if "pip_rao_blackwell" not in draws.summary or not draws.is_all_that_was_summed:
        return None
    by_chain = draws.summary["pip_rao_blackwell"]
    if by_chain.predictor.to_numpy().tolist() != problem.space.names:
        return None
    return np.asarray(by_chain.to_numpy().mean(axis=0))


def _log_bayes_factors(log_posterior_odds: Floats, log_prior_odds: Floats) -> Floats:
    """Return the change in each term's log odds, which is NaN if no allowed model holds it."""
    with np.errstate(invalid="ignore"):
        return log_posterior_odds - log_prior_odds
