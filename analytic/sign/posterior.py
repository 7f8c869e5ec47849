"""The exact posterior of a sign test's coefficient: in full for one test, in brief for many.

A sign test asks on which side of a threshold one coefficient of a regression lies. Its prior is a
half-normal of scale tau on each side, and optionally a spike on the threshold.

With b the coefficient less its threshold and L its likelihood, the density off the threshold is

    p(b | y) = P(b's side) 2 phi(b / tau) / tau * L(b) / evidence

Here P is the prior probability, and the evidence is the mean of L under the whole prior. The
moments, the CDF and the quantiles come from `mixture.py`, which writes the same posterior as a
weighted sum of normals truncated at the threshold.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from postodds.analytic.numerics.scalar_posterior import ScalarPosterior, checked_points
from postodds.analytic.sign.evidence import sign_evidence
from postodds.analytic.sign.likelihoods import Likelihoods
from postodds.analytic.sign.mixture import CutNormalMixture
from postodds.analytic.sign.nodes import NORMAL_DOF
from postodds.problem.arrays import Floats
from postodds.problem.families.sign import SignPrior
from postodds.problem.runtime.threads import in_blocks

# Up to this many tests, NumPy finishes in less time than the compiled code, or kernel, takes to
# load.
_FEW_TESTS = 2000
# In NumPy, a thread takes about this many components of likelihoods at a time.
_BLOCK_COMPONENTS = 1000
# In the kernel, it takes this many tests.
_KERNEL_BLOCK = 512
# The mass beyond each end of a 95% interval.
_TAIL = 0.025


class SignPosterior(ScalarPosterior):
    """The exact posterior of a sign test's coefficient, which is `SignResult.posterior`.

    All values are in the coefficient's own units. If the prior has a spike at the threshold, so has
    the posterior. `pdf` leaves the spike out, and the other summaries include it.
    """

    def __init__(self, likelihood: Likelihoods, prior: SignPrior, threshold: float = 0.0) -> None:
        self._likelihood = likelihood
        self._prior = prior
        self._threshold = threshold

    @cached_property
    def _mixture(self) -> CutNormalMixture:
        return CutNormalMixture(self._likelihood, self._prior, fineness=2)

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
        b = self._excess(x)
        tau = self._prior.tau
        below, _, above = self._prior.weights
        with np.errstate(divide="ignore"):  # A side may have a prior probability of 0.
            log_prior_peak = np.log(np.where(b > 0, above, below) * np.sqrt(2 / np.pi) / tau)
        log_joint = log_prior_peak - 0.5 * (b / tau) ** 2 + self._log_likelihood(b)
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
        """Return the user's values less the threshold."""
        return checked_points(x) - self._threshold

    def _log_likelihood(self, b: Floats) -> Floats:
        """Return the log of the mixture of t densities, at values less the threshold."""
        components = self._likelihood
        dof = float(components.dof[0])
        squares = ((np.asarray(b)[..., None] - components.estimate) / components.se) ** 2
        misfit = squares if dof > NORMAL_DOF else (dof + 1) * np.log1p(squares / dof)
        # The evidence at zero of an estimate of 0 is the peak of the standard t density.
        standard_peak = sign_evidence(estimate=0.0, se=1.0, dof=dof, tau=1.0).log_l_zero
        log_peaks = standard_peak - np.log(components.se)
        log_terms = components.log_weight + log_peaks - misfit / 2
        return np.asarray(np.logaddexp.reduce(log_terms, axis=-1))


def summarise_posteriors(likelihoods: Likelihoods, prior: SignPrior) -> Floats:
    """Return four rows, with a column for each test: the mean, the sd and the 95% interval's ends.

    They describe each coefficient less its threshold.
    """
    if likelihoods.are_student and len(likelihoods) > _FEW_TESTS:
        return _compiled_summaries(likelihoods, prior)
    tests = np.arange(len(likelihoods))

    def summarise_block(block: slice) -> Floats:
        mixture = CutNormalMixture(likelihoods.take(tests[block]), prior, fineness=1)
        low = mixture.quantile(_TAIL)
        high = mixture.quantile(1 - _TAIL)
        return np.array([mixture.mean, mixture.sd, low, high]) * mixture.unit

    n_components = len(likelihoods.test)
    block_size = 1 + _BLOCK_COMPONENTS * len(tests) // n_components
    return np.concatenate(in_blocks(summarise_block, len(tests), block_size), axis=1)


def _compiled_summaries(likelihoods: Likelihoods, prior: SignPrior) -> Floats:
    """Return the same rows from the compiled kernel, which takes one t density for each test."""
    from postodds.analytic.sign.summary_kernel import fill_summaries

    se = likelihoods.se
    t = likelihoods.estimate / se
    r = prior.tau / se
    side_priors = np.array(prior.weights)

    def summarise_block(block: slice) -> Floats:
        out = np.empty((4, len(t[block])))
        fill_summaries(t[block], r[block], likelihoods.dof[block], side_priors, _TAIL, out)
        return out

    return np.concatenate(in_blocks(summarise_block, len(t), _KERNEL_BLOCK), axis=1) * se
