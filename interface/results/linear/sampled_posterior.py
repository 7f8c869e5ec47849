"""A linear model's posterior as draws give it, with the same methods as an exact one.

tables.py lists those methods in two protocols. `Empirical` follows `Distribution`, and
`SampledPosterior` follows `JointPosterior`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from postodds.analytic.numerics.t_mixture import TMixtures
from postodds.problem.arrays import Floats
from postodds.problem.errors import InputError, quoted
from postodds.validation.draws.containers import take_draws

# The draws are thinned to at most this many to predict a new observation. More would add little,
# since its noise is far wider than the gaps between them.
_DRAWS_FOR_NOISE = 4000
# They are thinned to at most this many for a kernel density estimate.
_DRAWS_FOR_DENSITY = 4000


@dataclass(frozen=True, eq=False)
class Empirical:
    """The distributions of several quantities, from `values` of shape (quantity, draw)."""

    values: Floats

    @property
    def mean(self) -> Floats:
        return np.asarray(self.values.mean(axis=1))

    @property
    def sd(self) -> Floats:
        return np.asarray(self.values.std(axis=1))

    def quantile(self, level: float) -> Floats:
        return np.asarray(np.quantile(self.values, level, axis=1, method="inverted_cdf"))

    def p_positive(self) -> Floats:
        return np.asarray((self.values > 0).mean(axis=1))

    def pdf(self, x: Floats | float) -> Floats:
        """Return a kernel estimate of the first quantity's density, without any spike at zero.

        Its area is the share of the draws that are not zero.
        """
        from scipy.stats import gaussian_kde

        nonzero = self.values[0][self.values[0] != 0]
        thinned = nonzero[:: 1 + len(nonzero) // _DRAWS_FOR_DENSITY]
        if len(np.unique(thinned)) < 2:
            return np.zeros(np.size(x))
        nonzero_density = gaussian_kde(thinned, "silverman")(x)
        return np.asarray(nonzero_density * len(nonzero) / self.values.shape[1])

    def row(self, k: int) -> "Empirical":
        return Empirical(self.values[k : k + 1])


@dataclass(frozen=True, eq=False)
class SampledPosterior:
    """Draws from all the chains of `beta`, of shape (draw, term), and of the errors' sd `sigma`."""

    beta: Floats
    sigma: Floats

    @classmethod
    def of_draws(cls, terms: Sequence[str], draws: Any) -> "SampledPosterior":
        beta, sigma = coefficient_draws(terms, draws)
        return cls(beta.reshape(sigma.size, -1), sigma.ravel())

    def of(self, rows: Floats, noise: Floats | float = 0.0) -> Empirical | TMixtures:
        """Return the posterior of `rows @ beta`, plus errors of variance `noise` times sigma^2.

        With errors it is an equal mixture of normals, one for each of a thinned set of draws.
        """
        if not np.any(noise):
            return Empirical(rows @ self.beta.T)
        thinned = slice(None, None, 1 + len(self.sigma) // _DRAWS_FOR_NOISE)
        sigma = self.sigma[thinned]
        weights = np.full(len(sigma), 1 / len(sigma))
        loc = rows @ self.beta[thinned].T
        scale = np.sqrt(np.broadcast_to(noise, len(rows)))[:, None] * sigma
        return TMixtures(weights, loc, scale, dof=np.inf)


def coefficient_draws(terms: Sequence[str], draws: Any) -> tuple[Floats, Floats]:
    """Return unweighted draws of beta, as (chain, draw, term), and of sigma, as (chain, draw).

    It raises an `InputError` if sigma or any of the `terms` has no draws.
    """
    unweighted = take_draws(draws).unweighted()
    beta = unweighted.vector("beta", terms)
    sigma = unweighted.scalar("sigma")
    lacks_terms = len(beta) < len(terms)
    if lacks_terms and "snapshots" in unweighted.summary:  # The run kept only running summaries.
        raise InputError("This needs every draw of every effect: sample with keep_draws=True.")
    if lacks_terms or sigma is None:
        raise InputError(f"This needs draws of 'sigma', and of 'beta' for all of {quoted(terms)}.")
    return np.stack(list(beta.values()), axis=-1), sigma
