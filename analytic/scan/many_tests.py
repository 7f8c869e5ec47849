"""Many sign tests under one prior, given or estimated, and their lists of discoveries.

Each test asks whether one alpha, the intercept of one series' regression, is above zero. The prior
gives pi_null to an alpha of at most 0, of which pi_zero is a spike at exactly 0. On either side it
is half-normal with the scale tau.

A discovery is an alpha that is declared positive. The Bayesian list is the longest, by rising
P(null), whose mean P(null) is at most the false discovery rate. Benjamini and Hochberg's list, from
one-sided p-values, is there for comparison. `numerics/discoveries.py` has both rules.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtr

from postodds.analytic.numerics.discoveries import (
    bayesian_discoveries,
    benjamini_hochberg,
    clear_of_threshold,
)
from postodds.analytic.sign.evidence import SignEvidence
from postodds.analytic.sign.likelihoods import Likelihoods
from postodds.problem.arrays import Flags, Floats
from postodds.problem.design.panel.estimates import EstimateTable
from postodds.problem.families.sign import SignPrior


@dataclass(frozen=True, eq=False)
class ManyTests:
    """The sign tests of the estimates in the table `found`. Arrays have an entry for each.

    `at_boundary` names the estimated parts of the prior that lie at an end of their range.
    """

    found: EstimateTable
    likelihoods: Likelihoods
    prior: SignPrior
    at_boundary: tuple[str, ...] = ()

    @cached_property
    def evidence(self) -> SignEvidence:
        return self.likelihoods.evidence(self.prior.tau)

    @cached_property
    def log_p_null(self) -> Floats:
        return self.evidence.log_p_null(self.prior.pi_null, self.prior.pi_zero)

    @cached_property
    def p_value(self) -> Floats:
        """The classical one-sided p-values, against an alpha of at most 0."""
        return np.asarray(stdtr(self.found.dof, -self.found.estimate / self.found.se))

    @property
    def log_likelihood(self) -> float:
        """The log likelihood of the prior, taking the estimates as independent."""
        return float(self.evidence._log_marginal(self.prior).sum())

    @property
    def eligible(self) -> Flags:
        """Whether each estimate is far enough above zero to be a Bayesian discovery."""
        return clear_of_threshold(self.found.estimate, self.found.se)

    def discoveries(self, fdr: float) -> Flags:
        """Mark the Bayesian discoveries at this false discovery rate."""
        return bayesian_discoveries(np.exp(self.log_p_null), fdr, self.eligible)

    def discoveries_bh(self, fdr: float) -> Flags:
        """Mark Benjamini and Hochberg's discoveries, among the positive estimates."""
        return benjamini_hochberg(self.p_value, fdr) & (self.found.estimate > 0)


def many_tests(
    found: EstimateTable,
    tau: float | None = None,
    pi_null: float | None = None,
    pi_zero: float | None = None,
    penalised: bool = True,
    likelihoods: Likelihoods | None = None,
) -> ManyTests:
    """Return the estimates' tests. Empirical Bayes fits any part of the prior that is None.

    Without `likelihoods`, each is a Student-t about its estimate. `penalised` says whether the
    fit may favour the spike at zero; see `empirical_bayes.py`.
    """
    likelihoods = likelihoods or Likelihoods.student(found.estimate, found.se, found.dof)
    if tau is not None and pi_null is not None and pi_zero is not None:
        return ManyTests(found, likelihoods, SignPrior(tau, pi_null, pi_zero))
    from postodds.analytic.scan.empirical_bayes import fit_prior

    fitted = fit_prior(likelihoods, tau, pi_null, pi_zero, penalised)
    return ManyTests(found, likelihoods, fitted.prior, fitted.at_boundary)
