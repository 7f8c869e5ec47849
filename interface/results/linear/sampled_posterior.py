"""A posterior given by draws, answering the same questions as an exact one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from postodds.analytic.numerics.t_mixture import TMixtures
from postodds.problem.arrays import Floats
from postodds.problem.errors import InputError, quoted
from postodds.validation.draws.containers import take_draws

# A new observation's noise is far wider than the gaps between this many draws.
_DRAWS_FOR_NOISE = 4000


@dataclass(frozen=True, eq=False)
class Empirical:
    """Draws of several quantities, one a row."""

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
        """A kernel estimate for the first quantity, leaving out any spike at zero."""
        from scipy.stats import gaussian_kde

        slab = self.values[0][self.values[0] != 0]
        few = slab[:: 1 + len(slab) // _DRAWS_FOR_NOISE]
        if len(np.unique(few)) < 2:
            return np.zeros(np.size(x))
        return np.asarray(gaussian_kde(few, "silverman")(x) * len(slab) / self.values.shape[1])

    def row(self, k: int) -> "Empirical":
        return Empirical(self.values[k : k + 1])


@dataclass(frozen=True, eq=False)
class SampledPosterior:
    """`beta` is (draw, term), over all chains."""

    beta: Floats
    sigma: Floats

    @classmethod
    def of_draws(cls, terms: Sequence[str], draws: Any) -> "SampledPosterior":
        beta, sigma = coefficient_draws(terms, draws)
        return cls(beta.reshape(sigma.size, -1), sigma.ravel())

    def of(self, rows: Floats, noise: Floats | float = 0.0) -> Empirical | TMixtures:
        if not np.any(noise):
            return Empirical(rows @ self.beta.T)
        some = slice(None, None, 1 + len(self.sigma) // _DRAWS_FOR_NOISE)
        scale = np.sqrt(np.broadcast_to(noise, len(rows)))[:, None] * self.sigma[some]
        return TMixtures(
            np.full(scale.shape[1], 1 / scale.shape[1]), rows @ self.beta[some].T, scale, np.inf
        )


def coefficient_draws(terms: Sequence[str], draws: Any) -> tuple[Floats, Floats]:
    """beta as (chain, draw, term) and sigma as (chain, draw)."""
    taken = take_draws(draws).unweighted()
    beta, sigma = taken.vector("beta", terms), taken.scalar("sigma")
    if "snapshots" in taken.summary and len(beta) < len(terms):
        raise InputError("This needs every draw of every effect: sample with keep_draws=True.")
    if sigma is None or len(beta) < len(terms):
        raise InputError(f"This needs draws of 'sigma', and of 'beta' for all of {quoted(terms)}.")
    return np.stack(list(beta.values()), axis=-1), sigma
