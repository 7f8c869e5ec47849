"""Every series of a panel under AR(1) errors, each with its own rho.

A panel has many series, such as funds' returns, each regressed on a constant and the same factors.
A series' intercept is its alpha. Its rho is the correlation of consecutive errors.

This runs the quadrature of `ar1/fit.py` on each series in turn. A series' alpha then has a
likelihood that is a mixture of Student-t densities, with a component for each node of its rho. That
doesn't depend on the alphas' prior, so empirical Bayes can try many priors on one fit.
"""

from dataclasses import dataclass, replace

import numpy as np

from postodds.analytic.ar1.fit import Ar1Fit
from postodds.analytic.sign.likelihoods import Likelihoods
from postodds.problem.arrays import Floats
from postodds.problem.design.panel.estimates import EstimateTable
from postodds.problem.design.panel.panel import Panel
from postodds.problem.errors import InputError
from postodds.problem.families.sign import SignPrior, SignProblem
from postodds.problem.runtime.progress import progress_bar


@dataclass(frozen=True, eq=False)
class Ar1Panel:
    """The AR(1) fits of a panel's series."""

    found: EstimateTable  # each alpha's estimate and se by generalised least squares (GLS)
    ordinary: EstimateTable  # those of ordinary least squares, for the same series
    likelihoods: Likelihoods
    rho: Floats  # its value in each component of the likelihoods
    log_flat_bayes_factors: Floats  # `log_bayes_factors`, were the alphas' prior flat

    def log_bayes_factors(self, prior: SignPrior) -> Floats:
        """Return each series' log Bayes factor of AR(1) errors against independent ones."""
        ordinary = self.ordinary
        independent = Likelihoods.student(ordinary.estimate, ordinary.se, ordinary.dof)
        under_ar1 = self.likelihoods.evidence(prior.tau)._log_marginal(prior)
        under_independence = independent.evidence(prior.tau)._log_marginal(prior)
        return self.log_flat_bayes_factors + under_ar1 - under_independence


def fit_ar1_panel(panel: Panel, ordinary: EstimateTable) -> Ar1Panel:
    """Fit the series in `ordinary`. One that can't be fitted is dropped, with the reason.

    Raise `InputError` if none can be fitted.
    """
    places = {name: place for place, name in enumerate(panel.names)}
    unused_prior = SignPrior(1.0)  # A problem needs one, but the fit doesn't read it.
    likelihoods = []
    rhos = []
    estimates = []
    standard_errors = []
    log_bayes_factors = []
    reasons = {}
    with progress_bar("Fitting AR(1) errors", len(ordinary.names), show=None) as advance:
        for k, name in enumerate(ordinary.names):
            design = panel.design(places[name])
            problem = SignProblem(design, unused_prior, timeline=panel.timeline_of(places[name]))
            try:
                # The coarsest quadrature will do: only the CDF of rho needs a finer one.
                fit = Ar1Fit(problem, fineness=1)
            except InputError as error:
                reasons[k] = str(error)
            else:
                estimate, se = fit.gls
                likelihoods.append(fit.likelihood)
                rhos.append(np.tanh(fit.z))  # The nodes are held as z = arctanh(rho).
                estimates.append(estimate)
                standard_errors.append(se)
                log_bayes_factors.append(fit.log_flat_bayes_factor)
            advance(1)
    ordinary = ordinary.without(reasons)
    # `lag_sums` come from the ordinary fit's residuals, so the GLS table has none.
    return Ar1Panel(
        found=replace(
            ordinary, estimate=np.array(estimates), se=np.array(standard_errors), lag_sums=None
        ),
        ordinary=ordinary,
        likelihoods=Likelihoods.joined(likelihoods),
        rho=np.concatenate(rhos),
        log_flat_bayes_factors=np.array(log_bayes_factors),
    )
