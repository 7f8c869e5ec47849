"""Pictures of chains: traces, ranks, autocorrelation and running means."""

from collections.abc import Callable, Mapping, Sequence
from itertools import cycle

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

_POINTS, _BINS = 1500, 20


@styled
def plot_chains(
    series: Mapping[str, Floats], kinds: Sequence[str], burn_in: int, thin: int
) -> Figure:
    figure = new_figure(max(6.5, 3.0 * len(kinds)), 0.9 + 1.8 * len(series))
    grid = figure.subplots(len(series), len(kinds), squeeze=False)
    chains, draws = next(iter(series.values())).shape
    for row, (name, values) in zip(grid, series.items(), strict=True):
        for axes, kind in zip(row, kinds, strict=True):
            _DRAWERS[kind](axes, values, burn_in + thin * np.arange(draws) + 1)
            axes.xaxis.set_major_locator(MaxNLocator(4))
            axes.set_xlabel(axes.get_xlabel() if axes in grid[-1] else "")
        row[0].set_title(as_label(name), fontweight="bold", fontsize=10)
    if 1 < chains <= len(SERIES):
        lines = [
            Line2D([], [], color=c, label=f"chain {k}")
            for k, c in zip(range(chains), cycle(SERIES))
        ]
        figure.legend(handles=lines, loc="outside lower center", ncols=chains)
    return figure


def _trace(axes: Axes, values: Floats, steps: Ints) -> None:
    """Each chain's indicator has a lane of its own, or they would hide each other."""
    shown = slice(None, None, 1 + len(steps) // _POINTS)
    lanes = is_indicator(values)
    heights = 0.7 * values + np.arange(len(values))[:, None] - 0.35 if lanes else values
    axes.plot(
        steps[shown],
        heights[:, shown].T,
        lw=0.5,
        alpha=0.8,
        drawstyle="steps" if lanes else "default",
    )
    axes.set(xlabel="draw", ylabel="0 or 1, by chain" if lanes else "value")
    if lanes:
        axes.yaxis.set_major_locator(MaxNLocator(integer=True))


def _rank(axes: Axes, values: Floats, steps: Ints) -> None:
    """Ties are broken at random, so that a well-mixed indicator is flat too."""
    order = np.random.default_rng(0).permutation(values.size)
    ranks = np.empty(values.size)
    ranks[order] = (rankdata(values.ravel()[order], "ordinal") - 0.5) / values.size
    for own in ranks.reshape(values.shape):
        axes.stairs(*np.histogram(own, _BINS, (0, 1), density=True), baseline=None, lw=1.2)
    axes.axhline(1, color=GREY, lw=0.8, ls="--")
    axes.set(xlabel="rank among all chains", ylabel="density", ylim=(0, max(2, axes.get_ylim()[1])))


def _autocorrelation(axes: Axes, values: Floats, steps: Ints) -> None:
    rho = autocorrelation(values)
    lasting = np.logical_and.accumulate(rho > 0.1, axis=1).sum(axis=1).max()
    axes.plot(rho[:, : max(21, 2 * lasting)].T, lw=1.2)
    axes.axhline(0, color=GREY, lw=0.8)
    axes.set(xlabel="lag", ylabel="autocorrelation", ylim=(min(-0.2, axes.get_ylim()[0]), 1.05))


def _running_mean(axes: Axes, values: Floats, steps: Ints) -> None:
    """The first hundredth would set the scale, and hide the rest."""
    means = values.cumsum(axis=1) / np.arange(1, len(steps) + 1)
    shown = slice(len(steps) // 100, None, 1 + len(steps) // _POINTS)
    axes.plot(steps[shown], means[:, shown].T, lw=1.2)
    axes.axhline(values.mean(), color=GREY, lw=0.8, ls="--")
    axes.set(xlabel="draw", ylabel="running mean")


_DRAWERS: dict[str, Callable[[Axes, Floats, Ints], None]] = {
    "trace": _trace,
    "rank": _rank,
    "autocorrelation": _autocorrelation,
    "running-mean": _running_mean,
}
