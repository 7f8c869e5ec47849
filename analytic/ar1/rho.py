"""The exact posterior of rho, the correlation of a sign test's AR(1) errors.

A sign test asks on which side of a threshold one coefficient of a regression lies. `fit.py` gives
the density of rho where all the coefficients have flat priors. The sign test's prior reweights it:

    p(rho | y) is in proportion to that density, times the tested coefficient's evidence given rho

That evidence is the mean of the coefficient's likelihood under its prior.

Moments are weighted sums over the fit's nodes. Those are equally spaced in a coordinate u, so the
CDF and the quantiles are found in u, and mapped back through z = arctanh(rho).
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from postodds.analytic.ar1.fit import Ar1Fit
from postodds.analytic.numerics.marginal import Marginal, by_inversion, invert, node_cdf
from postodds.analytic.numerics.scalar_posterior import ScalarPosterior, checked_points
from postodds.analytic.sign.evidence import sign_evidence
from postodds.problem.arrays import Floats
from postodds.problem.families.sign import SignPrior

# This rounds to the largest float below 1.
_LARGEST_RHO = 1 - 1e-16
# A search for a quantile starts within this distance in u of the mean.
_SEARCH_WIDTH = 2.0


class RhoPosterior(ScalarPosterior):
    """The exact posterior of rho, which is `SignResult.rho_posterior`.

    The parameter rho is the correlation between the AR(1) errors of consecutive periods.
    """

    def __init__(self, fit: Ar1Fit, prior: SignPrior) -> None:
        self._fit = fit
        self._prior = prior
        self._rho = np.tanh(fit.z)

    @cached_property
    def _weights(self) -> Floats:
        """The posterior weight of each node."""
        return self._fit.likelihood.shares(self._prior)

    @property
    def mean(self) -> float:
        """The posterior mean of rho."""
        return float(self._weights @ self._rho)

    @property
    def sd(self) -> float:
        """The posterior standard deviation of rho."""
        return float(np.sqrt(self._weights @ (self._rho - self.mean) ** 2))

    def pdf(self, x: ArrayLike) -> Floats:
        """Evaluate the posterior density.

        Parameters
        ----------
        x : array_like
            Values of rho.

        Returns
        -------
        float or numpy.ndarray
            The density at each value. It is 0 outside (-1, 1).
        """
        rho = checked_points(x)
        fit = self._fit
        prior = self._prior
        given_rho = fit.given(_z_of(rho.ravel()))
        evidence = sign_evidence(given_rho.estimate, given_rho.se, fit.whitener.dof, prior.tau)
        log_total = fit.log_total + fit.likelihood.evidence(prior.tau)._log_marginal(prior)[0]
        density = np.exp(given_rho.log_density + evidence._log_marginal(prior) - log_total)
        return np.where(np.abs(rho) < 1, density.reshape(rho.shape), 0.0)[()]

    def _cdf(self, x: float) -> float:
        if abs(x) >= 1:
            return float(x > 0)
        return self._cdf_in_u(self._fit.lattice.u(_z_of(x)))

    def _quantile(self, level: float) -> float:
        return self._rho_at(invert(self._cdf_in_u, level, self._mean_u, _SEARCH_WIDTH))

    def _marginal(self) -> Marginal:
        """Return the moments and the CDF against which a sampler's draws are checked."""
        points_in_u = by_inversion(self._cdf_in_u, self._mean_u, _SEARCH_WIDTH)

        def cdf_points(levels: tuple[float, ...]) -> list[tuple[float, float]]:
            return [(self._rho_at(u), p) for u, p in points_in_u(levels)]

        standardised = (self._rho - self.mean) / (self.sd or 1)
        kurtosis = float(self._weights @ standardised**4)
        return Marginal(self.mean, self.sd, kurtosis, cdf_points)

    @property
    def _mean_u(self) -> float:
        return float(self._weights @ self._fit.u)

    def _cdf_in_u(self, u: Floats | float) -> float:
        return node_cdf(self._fit.u, self._weights, u)

    def _rho_at(self, u: float) -> float:
        return float(np.tanh(self._fit.lattice.z(np.array([u]))[0]))


def _z_of(rho: Floats | float) -> Floats:
    """Return arctanh(rho), kept finite at and beyond the ends."""
    return np.asarray(np.arctanh(np.clip(rho, -_LARGEST_RHO, _LARGEST_RHO)))
