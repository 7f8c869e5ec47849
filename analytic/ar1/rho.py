"""The exact posterior of rho."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from postodds.analytic.ar1.fit import Ar1Fit
from postodds.analytic.numerics.marginal import Marginal, by_inversion, invert, node_cdf
from postodds.analytic.numerics.scalar_posterior import ScalarPosterior, checked_points
from postodds.analytic.sign.evidence import sign_evidence
from postodds.problem.arrays import Floats
from postodds.problem.families.sign import SignPrior

_EDGE = 1 - 1e-16


class RhoPosterior(ScalarPosterior):
    """The exact posterior of rho, which is `SignResult.rho_posterior`.

    The parameter rho is the correlation between the AR(1) errors of consecutive periods.
    """

    def __init__(self, fit: Ar1Fit, prior: SignPrior) -> None:
        self._fit, self._prior, self._rho = fit, prior, np.tanh(fit.z)

    @cached_property
    def _weights(self) -> Floats:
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
        rho, fit, prior = checked_points(x), self._fit, self._prior
        found = fit.given(_z(rho.ravel()))
        evidence = sign_evidence(found.estimate, found.se, fit.whitener.dof, prior.tau)
        log_total = fit.log_total + fit.likelihood.evidence(prior.tau)._log_marginal(prior)[0]
        density = np.exp(found.log_density + evidence._log_marginal(prior) - log_total)
        return np.where(np.abs(rho) < 1, density.reshape(rho.shape), 0.0)[()]

    def _cdf(self, x: float) -> float:
        return float(x > 0) if abs(x) >= 1 else self._cdf_in_u(self._fit.lattice.u(_z(x)))

    def _quantile(self, level: float) -> float:
        return self._rho_at(invert(self._cdf_in_u, level, *self._place))

    def _marginal(self) -> Marginal:
        in_u = by_inversion(self._cdf_in_u, *self._place)
        kurtosis = float(self._weights @ ((self._rho - self.mean) / (self.sd or 1)) ** 4)
        return Marginal(
            self.mean, self.sd, kurtosis, lambda q: [(self._rho_at(u), p) for u, p in in_u(q)]
        )

    @property
    def _place(self) -> tuple[float, float]:
        return float(self._weights @ self._fit.u), 2.0

    def _cdf_in_u(self, u: Floats | float) -> float:
        return node_cdf(self._fit.u, self._weights, u)

    def _rho_at(self, u: float) -> float:
        return float(np.tanh(self._fit.lattice.z(np.array([u]))[0]))


def _z(rho: Floats | float) -> Floats:
    return np.asarray(np.arctanh(np.clip(rho, -_EDGE, _EDGE)))
