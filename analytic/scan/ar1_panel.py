"""Every series of a panel under AR(1) errors, each with its own rho."""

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
    """`found` has the estimates of generalised least squares, and `ordinary` the plain ones.

    `rho` goes with the components of the `likelihoods`.
    """

    found: EstimateTable
    ordinary: EstimateTable
    likelihoods: Likelihoods
    rho: Floats
    log_flat_bayes_factors: Floats

    def log_bayes_factors(self, prior: SignPrior) -> Floats:
        """Against independent errors."""
        plain = Likelihoods.student(self.ordinary.estimate, self.ordinary.se, self.ordinary.dof)
        ar1, independent = (
            k.evidence(prior.tau)._log_marginal(prior) for k in (self.likelihoods, plain)
        )
        return self.log_flat_bayes_factors + ar1 - independent


def fit_ar1_panel(panel: Panel, ordinary: EstimateTable) -> Ar1Panel:
    """Of the series that least squares could fit."""
    place, reasons, rows = {name: k for k, name in enumerate(panel.names)}, {}, []
    any_prior = SignPrior(1.0)
    with progress_bar("Fitting AR(1) errors", len(ordinary.names), None) as advance:
        for k, series in enumerate(map(place.__getitem__, ordinary.names)):
            problem = SignProblem(
                panel.design(series), any_prior, timeline=panel.timeline_of(series)
            )
            try:
                fit = Ar1Fit(problem, 1)
                rows.append((fit.likelihood, np.tanh(fit.z), *fit.gls, fit.log_flat_bayes_factor))
            except InputError as error:
                reasons[k] = str(error)
            advance(1)
    ordinary = ordinary.without(reasons)
    likelihoods, rho, estimate, se, logs = zip(*rows, strict=True)
    found = replace(ordinary, estimate=np.array(estimate), se=np.array(se), lag_sums=None)
    joined = Likelihoods.joined(likelihoods)
    return Ar1Panel(found, ordinary, joined, np.concatenate(rho), np.array(logs))
