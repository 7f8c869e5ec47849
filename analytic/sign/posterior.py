"""The exact posterior of the tested coefficient."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from postodds.analytic.sign import mixture as mix
from postodds.analytic.sign.evidence import log_side_probabilities, sign_evidence
from postodds.analytic.sign.quadrature import NORMAL_DOF
from postodds.problem.arguments import fraction
from postodds.problem.arrays import Floats, as_floats, require_all
from postodds.problem.families.sign import SignPrior
from postodds.problem.runtime.threads import in_blocks


class SignPosterior:
    """The distribution of the tested coefficient given the data, in its own units."""

    def __init__(
        self, estimate: float, se: float, dof: float, prior: SignPrior, threshold: float = 0.0
    ) -> None:
        self._t, self._r = (estimate - threshold) / se, prior.tau / se
        self._se, self._dof, self._prior, self._threshold = se, float(dof), prior, threshold
        self._evidence = sign_evidence(estimate - threshold, se, dof, prior.tau)
        self._log_sides = log_side_probabilities(self._evidence, prior.pi_null, prior.pi_zero)

    @cached_property
    def _mixture(self) -> mix.Mixture:
        return mix.build_mixture(self._t, self._r, self._dof, np.array(self._prior.weights), 2)

    @property
    def mean(self) -> float:
        return self._threshold + self._se * mix.mean_and_sd(self._mixture)[0]

    @property
    def sd(self) -> float:
        return self._se * mix.mean_and_sd(self._mixture)[1]

    def pdf(self, x: ArrayLike) -> Floats:
        """The density of the continuous part, which integrates to 1 - P(zero)."""
        b = self._standardised(x)
        log_side = np.where(
            b > 0,
            self._log_sides[mix.ABOVE] - self._evidence.log_l_alt,
            self._log_sides[mix.BELOW] - self._evidence.log_l_null,
        )
        log_prior = 0.5 * np.log(2 / np.pi) - np.log(self._prior.tau) - 0.5 * (b / self._r) ** 2
        return np.asarray(np.exp(log_side + log_prior + self._log_likelihood(b)))[()]

    def likelihood(self, x: ArrayLike) -> Floats:
        """The Student-t likelihood of the coefficient, scaled to integrate to 1."""
        return np.asarray(np.exp(self._log_likelihood(self._standardised(x))))[()]

    def cdf(self, x: ArrayLike) -> Floats:
        """P(coefficient <= x), any spike included."""
        return _each(lambda b: mix.cdf(self._mixture, b), self._standardised(x))

    def quantile(self, level: ArrayLike) -> Floats:
        levels = as_floats("level", level)
        require_all("level", levels, (levels > 0) & (levels < 1), "strictly between 0 and 1")
        mean = mix.mean_and_sd(self._mixture)[0]
        standard = _each(lambda q: mix.quantile(self._mixture, q, mean), levels)
        return self._threshold + self._se * standard

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The equal-tailed credible interval."""
        tail = (1 - fraction("level", level)) / 2
        low, high = self.quantile([tail, 1 - tail])
        return float(low), float(high)

    def __repr__(self) -> str:
        return f"SignPosterior(mean={self.mean:.6g}, sd={self.sd:.6g})"

    def _standardised(self, x: ArrayLike) -> Floats:
        values = as_floats("x", x)
        require_all("x", values, ~np.isnan(values), "a number")
        return (values - self._threshold) / self._se

    def _log_likelihood(self, b: Floats) -> Floats:
        def misfit(t: Floats | float) -> Floats:
            if self._dof > NORMAL_DOF:
                return np.asarray(0.5 * np.square(t))
            return np.asarray(0.5 * (self._dof + 1) * np.log1p(np.square(t) / self._dof))

        return self._evidence.log_l_zero + misfit(self._t) - misfit(b - self._t)


def _each(function: Callable[[float], float], values: Floats) -> Floats:
    return np.array([function(float(v)) for v in values.ravel()]).reshape(values.shape)[()]


def summarise_posteriors(estimate: Floats, se: Floats, dof: Floats, prior: SignPrior) -> Floats:
    """Rows of mean, sd and the two ends of the 95% interval, for many tests at once."""
    t, r, weights = estimate / se, prior.tau / se, np.array(prior.weights)

    def block(part: slice) -> Floats:
        out = np.empty((4, len(t[part])))
        mix.fill_summaries(t[part], r[part], dof[part], weights, 0.025, out)
        return out

    return np.concatenate(in_blocks(block, len(t), 512), axis=1) * se
