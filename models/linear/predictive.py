"""Posterior predictive draws and the pointwise log-likelihood, from draws of beta and sigma."""

import numpy as np

from postodds.models.runtime.driver import FEWER_DRAWS
from postodds.problem.arrays import Floats
from postodds.problem.runtime.memory import require_memory


def draw_observations(beta: Floats, sigma: Floats, x: Floats, weights: Floats, seed: int) -> Floats:
    require_memory(16 * sigma.size * len(x), "Predictive draws", FEWER_DRAWS)
    rng = np.random.default_rng([seed, 1])
    values = rng.standard_normal((*sigma.shape, len(x)))
    values *= sigma[..., None] / np.sqrt(weights)
    values += beta @ x.T
    return values


def pointwise_log_likelihood(
    beta: Floats, sigma: Floats, x: Floats, y: Floats, weights: Floats
) -> Floats:
    require_memory(24 * sigma.size * len(x), "The pointwise log-likelihood", FEWER_DRAWS)
    scale = sigma[..., None] / np.sqrt(weights)
    return np.asarray(-0.5 * ((y - beta @ x.T) / scale) ** 2 - np.log(scale * np.sqrt(2 * np.pi)))
