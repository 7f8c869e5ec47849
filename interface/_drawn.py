"""A posterior given by draws, answering the same questions as an exact one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from postodds.analytic._t_mixture import TMixture
from postodds.problem._arrays import Floats
from postodds.problem._errors import InputError, quoted

# A new observation's noise is far wider than the gaps between this many draws.
_DRAWS_FOR_NOISE = 4000


@dataclass(frozen=True, eq=False)
class Sampled:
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
        slab = self.values[0][self.values[0] != 0]
        if len(slab) < 2:
            return np.zeros(np.size(x))
        few = slab[None, :: 1 + len(slab) // _DRAWS_FOR_NOISE]
        width = np.full(few.shape, 1.06 * slab.std() * few.size**-0.2)
        weights = np.full(few.size, len(slab) / self.values.shape[1] / few.size)
        return TMixture(weights, few, width, np.inf).pdf(x)

    def row(self, k: int) -> "Sampled":
        return Sampled(self.values[k : k + 1])


@dataclass(frozen=True, eq=False)
class Drawn:
    """`beta` is (draw, term), over all chains."""

    beta: Floats
    sigma: Floats

    @classmethod
    def of_draws(cls, terms: Sequence[str], draws: Any) -> "Drawn":
        beta, sigma = coefficient_draws(terms, draws)
        return cls(beta.reshape(sigma.size, -1), sigma.ravel())

    def of(self, rows: Floats, noise: Floats | float = 0.0) -> Sampled | TMixture:
        if not np.any(noise):
            return Sampled(rows @ self.beta.T)
        some = slice(None, None, 1 + len(self.sigma) // _DRAWS_FOR_NOISE)
        scale = np.sqrt(np.broadcast_to(noise, len(rows)))[:, None] * self.sigma[some]
        return TMixture(
            np.full(scale.shape[1], 1 / scale.shape[1]), rows @ self.beta[some].T, scale, np.inf
        )


def coefficient_draws(terms: Sequence[str], draws: Any) -> tuple[Floats, Floats]:
    """beta as (chain, draw, term) and sigma as (chain, draw)."""
    from postodds.validation._draws import take_draws

    taken = take_draws(draws).unweighted()
    beta, sigma = taken.vector("beta", terms), taken.scalar("sigma")
    if taken.summary and len(beta) < len(terms):
        raise InputError("This needs every draw of every effect: sample with keep_draws=True.")
    if sigma is None or len(beta) < len(terms):
        raise InputError(f"This needs draws of 'sigma', and of 'beta' for all of {quoted(terms)}.")
    return np.stack(list(beta.values()), axis=-1), sigma
