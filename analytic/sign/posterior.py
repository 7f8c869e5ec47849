"""The exact posterior of the tested coefficient."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from postodds.analytic.numerics.scalar_posterior import ScalarPosterior, checked_points
from postodds.analytic.sign.evidence import sign_evidence
from postodds.analytic.sign.likelihoods import Likelihoods
from postodds.analytic.sign.mixture import Mixture
from postodds.analytic.sign.nodes import NORMAL_DOF
from postodds.problem.arrays import Floats
from postodds.problem.families.sign import SignPrior
from postodds.problem.runtime.threads import in_blocks

# Up to this many tests, NumPy is done before a compiled kernel has loaded.
_FEW_TESTS = 2000


class SignPosterior(ScalarPosterior):
    """The exact posterior of a sign test's coefficient, which is `SignResult.posterior`.

    All values are in the coefficient's own units. If the prior has a spike at the threshold, so has
    the posterior. `pdf` leaves the spike out, and the other summaries include it.
    """

    def __init__(self, likelihood: Likelihoods, prior: SignPrior, threshold: float = 0.0) -> None:
        self._likelihood, self._prior, self._threshold = likelihood, prior, threshold

    @cached_property
    def _mixture(self) -> Mixture:
        return Mixture(self._likelihood, self._prior, 2)

    @property
    def mean(self) -> float:
        """The posterior mean of the coefficient."""
        return self._threshold + float(self._mixture.unit[0] * self._mixture.mean[0])

    @property
    def sd(self) -> float:
        """The posterior standard deviation of the coefficient."""
        return float(self._mixture.unit[0] * self._mixture.sd[0])

    def pdf(self, x: ArrayLike) -> Floats:
        """Evaluate the density of the continuous part of the posterior.

        Parameters
        ----------
        x : array_like
            Values of the coefficient.

        Returns
        -------
        float or numpy.ndarray
            The density at each value. It integrates to 1 minus the probability of any spike.
        """
        b, tau, (below, _, above) = self._excess(x), self._prior.tau, self._prior.weights
        with np.errstate(divide="ignore"):
            log_prior = np.log(np.where(b > 0, above, below) * np.sqrt(2 / np.pi) / tau)
        log_joint = log_prior - 0.5 * (b / tau) ** 2 + self._log_likelihood(b)
        log_evidence = self._likelihood.evidence(tau)._log_marginal(self._prior)[0]
        return np.asarray(np.exp(log_joint - log_evidence))[()]

    def likelihood(self, x: ArrayLike) -> Floats:
        """Evaluate the coefficient's likelihood, with the other parameters integrated out.

        Parameters
        ----------
        x : array_like
            Values of the coefficient.

        Returns
        -------
        float or numpy.ndarray
            The likelihood at each value, scaled so that it integrates to 1.
        """
        return np.asarray(np.exp(self._log_likelihood(self._excess(x))))[()]

    def _cdf(self, x: float) -> float:
        return float(self._mixture.cdf((x - self._threshold) / self._mixture.unit)[0])

    def _quantile(self, level: float) -> float:
        return self._threshold + float(self._mixture.unit[0] * self._mixture.quantile(level)[0])

    def _excess(self, x: ArrayLike) -> Floats:
        return checked_points(x) - self._threshold

    def _log_likelihood(self, b: Floats) -> Floats:
        each, dof = self._likelihood, float(self._likelihood.dof[0])
        squares = ((np.asarray(b)[..., None] - each.estimate) / each.se) ** 2
        misfit = squares if dof > NORMAL_DOF else (dof + 1) * np.log1p(squares / dof)
        peaks = sign_evidence(0.0, 1.0, dof, 1.0).log_l_zero - np.log(each.se)
        return np.asarray(np.logaddexp.reduce(each.log_weight + peaks - misfit / 2, axis=-1))


def summarise_posteriors(likelihoods: Likelihoods, prior: SignPrior) -> Floats:
    """Rows of mean, sd and the two ends of the 95% interval, for many tests at once."""
    if likelihoods.are_student and len(likelihoods) > _FEW_TESTS:
        return _compiled_summaries(likelihoods, prior)
    tests = np.arange(len(likelihoods))

    def block(part: slice) -> Floats:
        mixture = Mixture(likelihoods.take(tests[part]), prior, 1)
        ends = map(mixture.quantile, (0.025, 0.975))
        return np.array([mixture.mean, mixture.sd, *ends]) * mixture.unit

    size = 1 + 1000 * len(tests) // len(likelihoods.test)
    return np.concatenate(in_blocks(block, len(tests), size), axis=1)


def _compiled_summaries(likelihoods: Likelihoods, prior: SignPrior) -> Floats:
    from postodds.analytic.sign.summary_kernel import fill_summaries

    se, weights = likelihoods.se, np.array(prior.weights)
    t, r = likelihoods.estimate / se, prior.tau / se

    def block(part: slice) -> Floats:
        out = np.empty((4, len(t[part])))
        fill_summaries(t[part], r[part], likelihoods.dof[part], weights, 0.025, out)
        return out

    return np.concatenate(in_blocks(block, len(t), 512), axis=1) * se
