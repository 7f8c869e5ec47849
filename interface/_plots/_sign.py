"""The sign test's figure: prior to posterior, and the draws closing in on the exact answer."""

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from postodds._display import probability
from postodds._plots._style import BLACK, GREEN, GREY, SERIES, as_label, new_figure, styled
from postodds._sign_result import SignResult
from postodds.problem._arrays import Floats
from postodds.problem._errors import InputError

if TYPE_CHECKING:
    from postodds.validation._draws import Draws

_ENGINE_NAMES = {"gibbs": "Gibbs", "pymc": "PyMC"}


@styled
def plot_sign(result: SignResult, runs: Sequence["Draws"]) -> Figure:
    figure = new_figure(11 if runs else 6.5, 4.4)
    axes = figure.subplots(1, 2 if runs else 1, squeeze=False)[0]
    sampled = [(_name_of(run), _tested_draws(result, run)) for run in runs]
    _draw_densities(axes[0], result, sampled)
    if runs:
        _draw_running_frequency(axes[1], result, sampled)
    return figure


def _name_of(run: "Draws") -> str:
    engine = str(run.attrs.get("engine", "external"))
    return _ENGINE_NAMES.get(engine) or as_label(engine)


def _tested_draws(result: SignResult, run: "Draws") -> Floats:
    beta = run.vector("beta", list(result.ols.index))
    if result.term not in beta:
        raise InputError(f"The plot needs draws of 'beta' for the term {result.term!r}.")
    return beta[result.term]


def _draw_densities(axes: Axes, result: SignResult, sampled: list[tuple[str, Floats]]) -> None:
    edge, prior, posterior = result.threshold, result.prior, result.posterior
    low, high = _range_of(result)
    for (name, values), colour in zip(sampled, cycle(SERIES)):
        bins = _bins(low, high, edge)
        heights = np.histogram(values[values != edge], bins)[0] / values.size / np.diff(bins)
        axes.stairs(heights, bins, fill=True, color=colour, alpha=0.35, label=f"{name} draws")
    # The densities jump at the threshold, so it has a point on each side.
    close = np.linspace(*posterior.interval(0.9999), 400)
    x = np.unique([*np.linspace(low, high, 600), *close, edge, edge + 1e-9 * (high - low)])
    below, _, above = prior.weights
    half_normal = np.sqrt(2 / np.pi) / prior.tau * np.exp(-0.5 * ((x - edge) / prior.tau) ** 2)
    axes.plot(
        x, np.where(x > edge, above, below) * half_normal, ":", color=GREY, lw=2, label="prior"
    )
    axes.plot(x, posterior.likelihood(x), "--", color=GREEN, label="likelihood")
    axes.plot(x, posterior.pdf(x), color=BLACK, label="exact posterior")
    if prior.pi_zero:
        axes.plot(edge, 0, "^", color=BLACK, clip_on=False, label=f"spike: {result.p_zero:.3g}")
    term, answer = as_label(result.term), probability(result.log_p_null, result.log_p_alt)
    axes.set_title(f"P({term} \N{LESS-THAN OR EQUAL TO} {edge:g} | data) = {answer}")
    axes.set(xlabel=f"{term} of {as_label(result.response)}", ylabel="density")
    axes.set(xlim=(low, high), ylim=(0, 1.15 * axes.get_ylim()[1]))
    axes.legend(loc="best")


def _range_of(result: SignResult) -> tuple[float, float]:
    ends = [*result.posterior.interval(0.999), result.threshold]
    ends += [result.estimate - 3.5 * result.se, result.estimate + 3.5 * result.se]
    margin = 0.12 * (max(ends) - min(ends))
    return min(ends) - margin, max(ends) + margin


def _bins(low: float, high: float, edge: float) -> Floats:
    """With one edge on the threshold, so that no bin straddles the jump."""
    width = (high - low) / 70
    return edge + width * np.arange(np.floor((low - edge) / width), (high - edge) / width + 1)


def _draw_running_frequency(
    axes: Axes, result: SignResult, sampled: list[tuple[str, Floats]]
) -> None:
    p, most = result.p_null, max(20, *(values.size for _, values in sampled))
    counts = np.geomspace(10, most, 200)
    error = 1.96 * np.sqrt(p * (1 - p) / counts)
    band = "95% band of independent draws"
    axes.fill_between(
        counts, np.maximum(p - error, 0), np.minimum(p + error, 1), color="0.9", label=band
    )
    for (name, values), colour in zip(sampled, cycle(SERIES)):
        running = np.cumsum(values.T.ravel() <= result.threshold) / np.arange(1, values.size + 1)
        shown = np.unique(np.geomspace(min(10, values.size), values.size, 1500).astype(int))
        axes.plot(shown, running[shown - 1], color=colour, lw=1.3, label=name)
    axes.axhline(p, color=BLACK, lw=1, label="exact")
    axes.set(xscale="log", xlim=(10, most), xlabel="draws, over all chains")
    axes.set(ylabel="share of draws in the null", title="Running frequency of the null")
    axes.legend(loc="best")
