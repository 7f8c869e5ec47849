"""The answer against tau, with a line for each pi_null."""

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from postodds.plots.style import GREY, new_figure, styled


@styled
def plot_p_null(p_null: pd.DataFrame, own: tuple[float, float], level: float) -> Figure:
    """The table has a row for each tau and a column for each pi_null. `own` are those in use."""
    figure = new_figure(7.5, 4.4)
    axes = figure.subplots()
    axes.set(ylabel="P(null | data)", title="P(null) under other priors")
    axes.axhline(level, color=GREY, lw=1, ls="--", label=f"level {level:g}")
    return _with_lines(figure, p_null, *own)


@styled
def plot_discoveries(
    counts: pd.DataFrame, own: tuple[float, float], fdr: float, series: int
) -> Figure:
    figure = new_figure(7.5, 4.4)
    title = f"Discoveries at a false discovery rate of {100 * fdr:g}%, under other priors"
    figure.subplots().set(ylabel=f"discoveries among {series:,} series", title=title)
    return _with_lines(figure, counts, *own)


def _with_lines(figure: Figure, heights: pd.DataFrame, tau: float, pi_null: float) -> Figure:
    axes, colours = figure.axes[0], mpl.colormaps["viridis"](np.linspace(0, 0.9, heights.shape[1]))
    for (value, line), colour in zip(heights.items(), colours, strict=True):
        width = 3 if value == pi_null else 1.4
        axes.plot(line, color=colour, lw=width, label=f"pi_null {value:.3g}")
    axes.axvline(tau, color=GREY, lw=1, ls=":", label=f"tau {tau:.3g}")
    axes.set(xscale="log", xlabel="tau, the prior's scale", ylim=(0, None))
    axes.xaxis.set_major_formatter("{x:g}")
    figure.legend(loc="outside right center")
    return figure
