"""What the sign test's figure shows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from postodds.analytic.ar1.solution import Ar1Solution
from postodds.analytic.sign.solution import SignSolution
from postodds.plots.sign import Curves, plot_rho, plot_sign
from postodds.problem.arrays import Floats
from postodds.problem.errors import InputError
from postodds.problem.families.sign import SignProblem
from postodds.validation.draws.draws import Draws
from postodds.validation.families.ar1 import posed_sign_test


def sign_figure(exact: SignSolution, draws: Sequence[Any]) -> Figure:
    posed = posed_sign_test(exact.problem)
    return plot_sign(_curves(exact), [_run(exact.problem, posed.translated(d)) for d in draws])


def _run(problem: SignProblem, draws: Draws) -> tuple[str, Floats]:
    beta = draws.vector("beta", problem.terms)
    if problem.term not in beta:
        raise InputError(f"The plot needs draws of 'beta' for the term {problem.term!r}.")
    return _resampled(beta[problem.term], draws)


def rho_figure(exact: Ar1Solution, draws: Sequence[Any]) -> Figure:
    taken = [posed_sign_test(exact.problem).translated(each) for each in draws]
    runs = [_resampled(rho, each) for each in taken if (rho := each.scalar("rho")) is not None]
    low, high = exact.rho.interval(0.9999)
    x = np.unique([*np.linspace(-1, 1, 401)[1:-1], *np.linspace(low, high, 300)])
    return plot_rho(x, exact.rho.pdf(x), (low, high), exact.log_bf_ar1, runs)


def _resampled(values: Floats, draws: Draws) -> tuple[str, Floats]:
    """With the name of their engine."""
    if (weights := draws.weights) is not None:  # Systematic resampling keeps the draws' order.
        places = np.searchsorted(weights.cumsum(), (np.arange(values.size) + 0.5) / values.size)
        values = values.ravel()[places].reshape(values.shape)
    return str(draws.attrs.get("engine", "external")), values


def _curves(exact: SignSolution) -> Curves:
    problem, posterior, edge = exact.problem, exact.posterior, exact.problem.threshold
    ends = [*posterior.interval(0.999), edge, *(exact.estimate + exact.se * np.array([-3.5, 3.5]))]
    margin = 0.12 * (max(ends) - min(ends))
    low, high = min(ends) - margin, max(ends) + margin
    # The densities jump at the threshold, so it has a point on each side.
    close = np.linspace(*posterior.interval(0.9999), 400)
    x = np.unique([*np.linspace(low, high, 600), *close, edge, edge + 1e-9 * (high - low)])
    tau, (below, at, above) = problem.prior.tau, problem.prior.weights
    half_normal = np.sqrt(2 / np.pi) / tau * np.exp(-0.5 * ((x - edge) / tau) ** 2)
    return Curves(
        x=x,
        prior=np.where(x > edge, above, below) * half_normal,
        likelihood=posterior.likelihood(x),
        posterior=posterior.pdf(x),
        limits=(low, high),
        threshold=edge,
        log_p_null=exact.log_p_null,
        log_p_alt=exact.log_sides[2],
        p_zero=np.exp(exact.log_sides[1]) if at else None,
        term=problem.term,
        response=problem.design.response,
    )
