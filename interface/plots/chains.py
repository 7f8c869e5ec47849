"""Pictures of Markov chains: traces, ranks, autocorrelation and running means.

Throughout, `values` are one variable's draws, of shape (chain, draw), and `steps` are the draws'
numbers in the run, before any burn-in was dropped or the rest thinned.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.stats import rankdata

from postodds.plots.style import GREY, SERIES, as_label, new_figure, styled
from postodds.problem.arrays import Floats, Ints
from postodds.validation.diagnostics.classical import autocorrelation
from postodds.validation.diagnostics.mixing import is_indicator

# A longer chain is thinned to about this many points before it is drawn.
_MOST_POINTS = 1500
_RANK_BINS = 20


@styled
def plot_chains(
    series: Mapping[str, Floats], kinds: Sequence[str], burn_in: int, thin: int
) -> Figure:
    """Plot a row of panels for each variable in `series`, and a column for each kind of picture.

    `kinds` are keys of `_DRAW_BY_KIND`. `burn_in` and `thin` were already applied to the draws, and
    serve only to number them.
    """
    figure = new_figure(max(6.5, 3.0 * len(kinds)), 0.9 + 1.8 * len(series))
    panels = figure.subplots(len(series), len(kinds), squeeze=False)
    n_chains, n_draws = next(iter(series.values())).shape
    steps = burn_in + thin * np.arange(n_draws) + 1
    for row, (name, values) in zip(panels, series.items(), strict=True):
        for axes, kind in zip(row, kinds, strict=True):
            _DRAW_BY_KIND[kind](axes, values, steps)
            axes.xaxis.set_major_locator(MaxNLocator(4))
            if axes not in panels[-1]:
                axes.set_xlabel("")
        row[0].set_title(as_label(name), fontweight="bold", fontsize=10)
    if 1 < n_chains <= len(SERIES):  # With more chains, the colours repeat.
        lines = [Line2D([], [], color=SERIES[k], label=f"chain {k}") for k in range(n_chains)]
        figure.legend(handles=lines, loc="outside lower center", ncols=n_chains)
    return figure


def _draw_trace(axes: Axes, values: Floats, steps: Ints) -> None:
    """Draw each chain's values against the step.

    Chains of zeros and ones would hide each other, so each of those gets a lane of its own.
    """
    shown = slice(None, None, 1 + len(steps) // _MOST_POINTS)
    if is_indicator(values):
        lane = np.arange(len(values))[:, None]
        heights = 0.7 * values + lane - 0.35
        axes.plot(steps[shown], heights[:, shown].T, lw=0.5, alpha=0.8, drawstyle="steps")
        axes.set(xlabel="draw", ylabel="0 or 1, by chain")
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        axes.plot(steps[shown], values[:, shown].T, lw=0.5, alpha=0.8, drawstyle="default")
        axes.set(xlabel="draw", ylabel="value")


def _draw_ranks(axes: Axes, values: Floats, steps: Ints) -> None:
    """Draw a histogram of each chain's ranks among all the draws, which is flat if they mix.

    Ties are broken at random, so that a well-mixed indicator is flat too.
    """
    shuffled = np.random.default_rng(0).permutation(values.size)
    ranks = np.empty(values.size)
    ranks[shuffled] = (rankdata(values.ravel()[shuffled], "ordinal") - 0.5) / values.size
    for chain_ranks in ranks.reshape(values.shape):
        density, edges = np.histogram(chain_ranks, _RANK_BINS, (0, 1), density=True)
        axes.stairs(density, edges, baseline=None, lw=1.2)
    axes.axhline(1, color=GREY, lw=0.8, ls="--")
    top = max(2, axes.get_ylim()[1])
    axes.set(xlabel="rank among all chains", ylabel="density", ylim=(0, top))


def _draw_autocorrelation(axes: Axes, values: Floats, steps: Ints) -> None:
    """Draw each chain's autocorrelation against the lag.

    The axis runs to twice the lag at which the slowest chain first falls to 0.1, and at least to
    20.
    """
    rho = autocorrelation(values)
    lags_before_fall = np.logical_and.accumulate(rho > 0.1, axis=1).sum(axis=1)
    n_lags = max(21, 2 * lags_before_fall.max())
    axes.plot(rho[:, :n_lags].T, lw=1.2)
    axes.axhline(0, color=GREY, lw=0.8)
    bottom = min(-0.2, axes.get_ylim()[0])
    axes.set(xlabel="lag", ylabel="autocorrelation", ylim=(bottom, 1.05))


def _draw_running_mean(axes: Axes, values: Floats, steps: Ints) -> None:
    """Draw each chain's mean so far.

    The first hundredth of the draws is left out, since it would set the scale and hide the rest.
    """
    means = values.cumsum(axis=1) / np.arange(1, len(steps) + 1)
    shown = slice(len(steps) // 100, None, 1 + len(steps) // _MOST_POINTS)
    axes.plot(steps[shown], means[:, shown].T, lw=1.2)
    axes.axhline(values.mean(), color=GREY, lw=0.8, ls="--")
    axes.set(xlabel="draw", ylabel="running mean")


_DRAW_BY_KIND: dict[str, Callable[[Axes, Floats, Ints], None]] = {
    "trace": _draw_trace,
    "rank": _draw_ranks,
    "autocorrelation": _draw_autocorrelation,
    "running-mean": _draw_running_mean,
}
