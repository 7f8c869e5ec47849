"""Reasons to doubt a scan's estimated prior and its list of discoveries, in words.

A scan tests each of many series of returns for a positive alpha, the intercept in its regression on
the factors. P(null) is the posterior probability that alpha is at most 0, and a discovery is a
series whose alpha is declared positive. A panel is the table of all the series.

The alphas share a prior with the scale tau, the mass pi_null at or below 0, and within that a
"spike" of mass pi_zero exactly on 0. `tests.found` is the table of their classical estimates.

ranking.py decides which of these doubts apply to a scan. Each function returns a list of warnings,
which is empty if it finds nothing to doubt.
"""

from itertools import compress

import pandas as pd

from postodds.analytic.scan.ar1_panel import Ar1Panel
from postodds.analytic.scan.many_tests import ManyTests, many_tests
from postodds.analytic.scan.panel_fit import mean_residual_correlation
from postodds.problem.arrays import Flags
from postodds.problem.design.panel.panel import Panel
from postodds.problem.errors import quoted
from postodds.problem.families.sign import SignPrior
from postodds.results import inflation
from postodds.results.sign.autocorrelation import PUT_DOWN_TO_RHO, is_put_down_to_rho

_FEW_SERIES = 30
# A panel looks selected if it has this many series, and this share of them are discoveries.
_LEAST_SERIES_FOR_WINNERS = 10
_NEARLY_ALL = 0.8
# Where no alpha is exactly 0, a spike raises the log likelihood by this much in under 1% of panels.
_CLEAR_GAIN = 3.0
# Residuals whose mean correlation is above this are taken to share a factor.
_COMMON_CORRELATION = 0.1


def of_estimated_prior(tests: ManyTests) -> list[str]:
    """Doubt a prior that was estimated at a boundary of its range, or from few series."""
    doubts = [
        f"The estimate of {name}, {getattr(tests.prior, name):.3g}, lies at a boundary, so the "
        f"probabilities are more extreme than the data allow. Give {name} yourself."
        for name in tests.at_boundary
    ]
    if "pi_null" in tests.at_boundary and tests.prior.pi_null == 1:
        doubts = [
            "The estimate of pi_null is at its boundary, 1, so every P(null) is 1. That does not "
            "rule out a positive alpha in any one series. To weigh each, give tau and pi_null."
        ]
    n_series = len(tests.found.names)
    if n_series < _FEW_SERIES:
        doubts.append(
            f"The prior was estimated from only {n_series} series, and its error is not in the "
            f"probabilities. With fewer than {_FEW_SERIES}, give it yourself."
        )
    return doubts


def of_missing_spike(tests: ManyTests, tau: float | None, fdr: float) -> list[str]:
    """Doubt a prior with no spike at zero, if one with a spike fits the data clearly better.

    Even a spike that fits no better is cause for doubt if it leaves no discovery, since the data
    can hardly tell tiny alphas from zeros. `tau` is the user's, or None if it is estimated.
    """

    def with_spike(penalised: bool) -> ManyTests:
        """Estimate the prior again, with or without the penalty that favours the spike."""
        return many_tests(tests.found, tau, likelihoods=tests.likelihoods, penalised=penalised)

    gain = with_spike(penalised=False).log_likelihood - tests.log_likelihood
    if gain > _CLEAR_GAIN:
        cause = f"A spike at zero fits clearly better, by {gain:.1f} in log likelihood."
    elif tests.discoveries(fdr).any() and not with_spike(penalised=True).discoveries(fdr).any():
        cause = "A spike at zero fits as well, and leaves no discovery."
    else:
        return []
    return [
        f"{cause} Without one, alphas of exactly zero pass for small positive ones, and far more "
        "discoveries are false than the stated rate. Leave out pi_zero."
    ]


def of_common_errors(panel: Panel) -> list[str]:
    """Doubt empirical Bayes, which takes the series as independent, if their errors are not."""
    correlation = mean_residual_correlation(panel)
    if not correlation > _COMMON_CORRELATION:
        return []
    return [
        f"The series' residuals have a mean correlation of {correlation:.2f}, so one run of luck "
        "lifts all their alphas, and empirical Bayes takes it for many real ones. Add the factor "
        "that they share, or give tau, pi_null and pi_zero yourself."
    ]


def of_narrow_tau(table: pd.DataFrame) -> list[str]:
    """Doubt the series whose estimates lie so far out in the prior that they inflate sigma^2.

    The posterior then puts the estimate down to noise, by raising the error variance sigma^2.
    """
    # This is the posterior mean of ((alpha - estimate) / se)^2.
    misfit = ((table["mean"] - table.estimate) ** 2 + table.sd**2) / table.se**2
    names = table.index[inflation.is_inflated_by_tau(misfit.to_numpy(), table.dof.to_numpy())]
    if names.empty:
        return []
    return [f"For {quoted(names, 4)}, the estimate {inflation.NARROW_TAU}"]


def of_large_rho(ar1: Ar1Panel, prior: SignPrior) -> list[str]:
    """Doubt the series whose estimates lie so far out in the prior that they inflate rho.

    rho is the errors' autocorrelation. Very persistent errors can explain a large estimate.
    """
    names = list(compress(ar1.found.names, is_put_down_to_rho(ar1.likelihoods, ar1.rho, prior)))
    if not names:
        return []
    return [f"For {quoted(names, 4)}, the estimate {PUT_DOWN_TO_RHO}"]


def of_winners(discoveries: Flags, learns_pi_null: bool) -> list[str]:
    """Doubt a panel in which nearly every series is a discovery, as it may have been selected.

    `learns_pi_null` is whether pi_null was estimated, and changes only the advice.
    """
    if len(discoveries) < _LEAST_SERIES_FOR_WINNERS or discoveries.mean() < _NEARLY_ALL:
        return []
    remedy = "give pi_null and pi_zero yourself" if learns_pi_null else "raise pi_null and pi_zero"
    return [
        f"Nearly all series are discoveries ({discoveries.sum():,} of {len(discoveries):,}). A "
        "panel of published winners does that, since the strategies that failed are not in it. If "
        f"yours was selected in that way, {remedy} to match all that were tried, or test only the "
        "dates after the selection, with start (--start)."
    ]
