"""Working out what the sign test's figures show, for `postodds.plots.sign` to draw.

The test asks whether a coefficient is at most a threshold. Its prior is a half-normal of scale tau
on each side of the threshold, and may have a point mass on it. `translated` puts draws from any
sampler under the test's own names.

This is apart from the result so that matplotlib is imported only when a figure is wanted.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from postodds.analytic.ar1.solution import Ar1Solution
from postodds.analytic.sign.solution import SignSolution
from postodds.plots.sign import EngineDraws, SignDensities, plot_rho, plot_sign
from postodds.problem.arrays import Floats
from postodds.problem.errors import InputError
from postodds.validation.draws.draws import Draws
from postodds.validation.families.ar1 import posed_sign_test


def sign_figure(exact: SignSolution, sets_of_draws: Sequence[Any]) -> Figure:
    """Plot the tested coefficient's prior, likelihood and posterior, with any draws of it."""
    problem = exact.problem
    posed = posed_sign_test(problem)
    densities = _densities(exact)
    runs = []
    for untranslated in sets_of_draws:
        draws = posed.translated(untranslated)
        beta = draws.vector("beta", problem.terms)
        if problem.term not in beta:
            raise InputError(f"The plot needs draws of 'beta' for the term {problem.term!r}.")
        runs.append(_equally_weighted(beta[problem.term], draws))
    return plot_sign(densities, runs)


def rho_figure(exact: Ar1Solution, sets_of_draws: Sequence[Any]) -> Figure:
    """Plot the posterior of the errors' autocorrelation, with those sets of draws that have it."""
    runs = []
    for untranslated in sets_of_draws:
        draws = posed_sign_test(exact.problem).translated(untranslated)
        rho = draws.scalar("rho")
        if rho is not None:
            runs.append(_equally_weighted(rho, draws))
    low, high = exact.rho.interval(0.9999)
    everywhere = np.linspace(-1, 1, 401)[1:-1]
    in_the_bulk = np.linspace(low, high, 300)
    x = np.union1d(everywhere, in_the_bulk)
    return plot_rho(x, exact.rho.pdf(x), (low, high), exact.log_bf_ar1, runs)


def _equally_weighted(values: Floats, draws: Draws) -> EngineDraws:
    """Return the sampler's name, and `values` resampled by the draws' weights if they have any."""
    weights = draws.weights
    if weights is not None:  # Systematic resampling keeps the draws' order.
        evenly_spaced = (np.arange(values.size) + 0.5) / values.size
        chosen = np.searchsorted(weights.cumsum(), evenly_spaced)
        values = values.ravel()[chosen].reshape(values.shape)
    return str(draws.attrs.get("engine", "external")), values


def _densities(exact: SignSolution) -> SignDensities:
    """Return the coefficient's prior, likelihood and posterior on a grid, with their labels."""
    problem = exact.problem
    posterior = exact.posterior
    threshold = problem.threshold

    # The axis takes in the posterior, the threshold and the likelihood.
    reach = 3.5 * exact.se
    ends = [*posterior.interval(0.999), threshold, exact.estimate - reach, exact.estimate + reach]
    margin = 0.12 * (max(ends) - min(ends))
    low = min(ends) - margin
    high = max(ends) + margin

    everywhere = np.linspace(low, high, 600)
    in_the_bulk = np.linspace(*posterior.interval(0.9999), 400)
    # The densities jump at the threshold, so it has a point on each side.
    at_the_jump = [threshold, threshold + 1e-9 * (high - low)]
    x = np.unique(np.concatenate([everywhere, in_the_bulk, at_the_jump]))

    tau = problem.prior.tau
    mass_below, mass_at, mass_above = problem.prior.weights
    half_normal = np.sqrt(2 / np.pi) / tau * np.exp(-0.5 * ((x - threshold) / tau) ** 2)
    _, log_p_zero, log_p_alt = exact.log_sides
    return SignDensities(
        x=x,
        prior=np.where(x > threshold, mass_above, mass_below) * half_normal,
        likelihood=posterior.likelihood(x),
        posterior=posterior.pdf(x),
        limits=(low, high),
        threshold=threshold,
        log_p_null=exact.log_p_null,
        log_p_alt=log_p_alt,
        p_zero=np.exp(log_p_zero) if mass_at else None,
        term=problem.term,
        response=problem.design.response,
    )
