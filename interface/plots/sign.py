"""Figures of the sign test, which asks whether a coefficient is at most a threshold.

The main figure goes from the prior to the posterior, and shows any draws closing in on the exact
answer. Under AR(1) errors a second figure shows the posterior of their autocorrelation, rho.

"The null" is that the coefficient is at most the threshold, and "alt" that it is above. A spike is
a point mass exactly on the threshold. An engine is a sampler.
"""

from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from postodds.output.numbers import from_log, probability
from postodds.plots.style import BLACK, GREEN, GREY, SERIES, as_label, new_figure, styled
from postodds.problem.arrays import Floats

# The name of an engine, and its draws of one quantity, of shape (chain, draw).
type EngineDraws = tuple[str, Floats]

_ENGINE_LABELS = {"gibbs": "Gibbs", "pymc": "PyMC"}


class SignDensities(NamedTuple):
    """The tested coefficient's densities at the points `x`, and the facts that label them.

    `limits` are the ends of the axis. `p_zero` is the posterior mass exactly on the threshold, or
    None if the prior has no spike there.
    """

    x: Floats
    prior: Floats
    likelihood: Floats
    posterior: Floats
    limits: tuple[float, float]
    threshold: float
    log_p_null: float
    log_p_alt: float
    p_zero: float | None
    term: str
    response: str


@styled
def plot_sign(exact: SignDensities, runs: Sequence[EngineDraws]) -> Figure:
    """Plot the densities and, if there are draws of the coefficient, their share in the null."""
    figure = new_figure(11 if runs else 6.5, 4.4)
    panels = figure.subplots(1, 2 if runs else 1, squeeze=False)[0]
    _draw_densities(panels[0], exact, runs)
    if runs:
        _draw_running_frequency(panels[1], exact, runs)
    return figure


def _draw_densities(axes: Axes, exact: SignDensities, runs: Sequence[EngineDraws]) -> None:
    threshold = exact.threshold
    low, high = exact.limits
    for (engine, values), colour in zip(runs, cycle(SERIES)):
        bins = _bins_from_threshold(low, high, threshold)
        # Draws on the spike have no density, but they count in the total.
        counts, _ = np.histogram(values[values != threshold], bins)
        _draw_histogram(axes, counts / values.size, bins, engine, colour)
    axes.plot(exact.x, exact.prior, ":", color=GREY, lw=2, label="prior")
    axes.plot(exact.x, exact.likelihood, "--", color=GREEN, label="likelihood")
    axes.plot(exact.x, exact.posterior, color=BLACK, label="exact posterior")
    if exact.p_zero is not None:
        axes.plot(threshold, 0, "^", color=BLACK, clip_on=False, label=f"spike: {exact.p_zero:.3g}")

    term = as_label(exact.term)
    p_null = probability(exact.log_p_null, exact.log_p_alt)
    axes.set_title(f"P({term} \N{LESS-THAN OR EQUAL TO} {threshold:g} | data) = {p_null}")
    axes.set(xlabel=f"{term} of {as_label(exact.response)}", ylabel="density")
    axes.set(xlim=(low, high), ylim=(0, 1.15 * axes.get_ylim()[1]))
    axes.legend(loc="best")


def _bins_from_threshold(low: float, high: float, threshold: float) -> Floats:
    """Return bins with one edge on the threshold, so that none straddles the density's jump."""
    width = (high - low) / 70
    first = np.floor((low - threshold) / width)
    last = (high - threshold) / width
    return threshold + width * np.arange(first, last + 1)


def _draw_running_frequency(axes: Axes, exact: SignDensities, runs: Sequence[EngineDraws]) -> None:
    """Draw the share of the draws so far that lie in the null, against their number."""
    p_null = np.exp(exact.log_p_null)
    most_draws = max(20, *(values.size for _, values in runs))
    n_draws = np.geomspace(10, most_draws, 200)
    margin = 1.96 * np.sqrt(p_null * (1 - p_null) / n_draws)
    lower = np.maximum(p_null - margin, 0)
    upper = np.minimum(p_null + margin, 1)
    axes.fill_between(n_draws, lower, upper, color="0.9", label="95% band of independent draws")

    for (engine, values), colour in zip(runs, cycle(SERIES)):
        # The transpose interleaves the chains, so that they all advance together.
        is_null = values.T.ravel() <= exact.threshold
        running_share = np.cumsum(is_null) / np.arange(1, values.size + 1)
        shown = np.unique(np.geomspace(min(10, values.size), values.size, 1500).astype(int))
        axes.plot(shown, running_share[shown - 1], color=colour, lw=1.3, label=_label(engine))

    axes.axhline(p_null, color=BLACK, lw=1, label="exact")
    axes.set(xscale="log", xlim=(10, most_draws), xlabel="draws, over all chains")
    axes.set(ylabel="share of draws in the null", title="Running frequency of the null")
    axes.legend(loc="best")


@styled
def plot_rho(
    x: Floats,
    density: Floats,
    bulk: tuple[float, float],
    log_bf: float,
    runs: Sequence[EngineDraws],
) -> Figure:
    """Plot the posterior `density` of rho at `x`, with its uniform prior and any draws.

    The axis spans the `bulk`, an interval that holds nearly all of the posterior. It also takes in
    0, unless that would squeeze the bulk. `log_bf` compares AR(1) with independent errors.
    """
    figure = new_figure(6.5, 4.4)
    axes = figure.subplots()
    low, high = bulk
    width = high - low
    middle = (low + high) / 2
    if abs(middle) < 5 * width:
        low = min(low, 0)
        high = max(high, 0)

    for (engine, values), colour in zip(runs, cycle(SERIES)):
        counts, bins = np.histogram(values, 50, bulk)
        _draw_histogram(axes, counts / values.size, bins, engine, colour)
    axes.plot([-1, 1], [0.5, 0.5], ":", color=GREY, lw=2, label="prior")
    axes.plot(x, density, color=BLACK, label="exact posterior")
    if low <= 0 <= high:
        axes.axvline(0, color=GREY, lw=0.8)

    axes.set_title(f"Bayes factor of AR(1) against independent errors: {from_log(log_bf, 3)}")
    axes.set(xlim=(max(low - 0.1 * width, -1), min(high + 0.1 * width, 1)), ylim=(0, None))
    axes.set(xlabel="rho, the errors' autocorrelation", ylabel="density")
    axes.legend(loc="best")
    return figure


def _draw_histogram(axes: Axes, shares: Floats, bins: Floats, engine: str, colour: str) -> None:
    """Draw the share of an engine's draws in each bin as a density."""
    density = shares / np.diff(bins)
    axes.stairs(density, bins, fill=True, color=colour, alpha=0.35, label=f"{_label(engine)} draws")


def _label(engine: str) -> str:
    return _ENGINE_LABELS.get(engine) or as_label(engine)
