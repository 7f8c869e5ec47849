"""Posterior predictive draws and the pointwise log-likelihood, from draws of beta and sigma.

Row i of a linear model is N(x[i] @ beta, sigma^2 / weights[i]). `sigma` may have any shape, such
as (chain, draw), and `beta` has a further axis for the coefficients. Each result has a further
axis for the rows.
"""

import numpy as np

from postodds.models.runtime.driver import FEWER_DRAWS
from postodds.problem.arrays import Floats
from postodds.problem.runtime.memory import require_memory


def draw_observations(beta: Floats, sigma: Floats, x: Floats, weights: Floats, seed: int) -> Floats:
    """Draw one new response at every row of `x`, for each posterior draw."""
    result_bytes = 8 * sigma.size * len(x)
    require_memory(2 * result_bytes, "Predictive draws", FEWER_DRAWS)
    # The 1 keeps these random numbers apart from others that come from the same seed.
    rng = np.random.default_rng([seed, 1])
    values = rng.standard_normal((*sigma.shape, len(x)))
    values *= sigma[..., None] / np.sqrt(weights)
    values += beta @ x.T
    return values


def pointwise_log_likelihood(
    beta: Floats, sigma: Floats, x: Floats, y: Floats, weights: Floats
) -> Floats:
    """Return the log density of every row's response, for each posterior draw."""
    result_bytes = 8 * sigma.size * len(x)
    require_memory(3 * result_bytes, "The pointwise log-likelihood", FEWER_DRAWS)
    sd = sigma[..., None] / np.sqrt(weights)
    return np.asarray(-0.5 * ((y - beta @ x.T) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi)))
