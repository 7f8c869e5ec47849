"""Figures of how the sign test's answer moves with its prior.

The test's null is that a coefficient is at most a threshold. A scan makes the test for many series,
and its discoveries are those for which it rejects the null.

The prior has a scale, tau, and gives the null the probability pi_null. Each figure is drawn from a
table with a row for each tau and a column for each pi_null, and has a line for each column. The
prior that was actually used is marked by a thicker line, and by a dotted one at its tau.
"""

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from postodds.output.numbers import percent
from postodds.plots.style import GREY, new_figure, styled
from postodds.problem.families.sign import SignPrior


@styled
def plot_p_null(p_null: pd.DataFrame, prior: SignPrior, level: float) -> Figure:
    """Plot one test's P(null) against tau, with a dashed line at `level`."""
    figure = new_figure(7.5, 4.4)
    axes = figure.subplots()
    axes.set(ylabel="P(null | data)", title="P(null) under other priors")
    axes.axhline(level, color=GREY, lw=1, ls="--", label=f"level {level:g}")
    _draw_lines(axes, p_null, prior)
    figure.legend(loc="outside right center")
    return figure


@styled
def plot_discoveries(counts: pd.DataFrame, prior: SignPrior, fdr: float, n_series: int) -> Figure:
    """Plot a scan's number of discoveries against tau."""
    figure = new_figure(7.5, 4.4)
    axes = figure.subplots()
    title = f"Discoveries at a false discovery rate of {percent(fdr)}, under other priors"
    axes.set(ylabel=f"discoveries among {n_series:,} series", title=title)
    _draw_lines(axes, counts, prior)
    figure.legend(loc="outside right center")
    return figure


def _draw_lines(axes: Axes, table: pd.DataFrame, prior: SignPrior) -> None:
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.9, table.shape[1]))
    for (pi_null, line), colour in zip(table.items(), colours, strict=True):
        width = 3 if pi_null == prior.pi_null else 1.4
        axes.plot(line, color=colour, lw=width, label=f"pi_null {pi_null:.3g}")
    axes.axvline(prior.tau, color=GREY, lw=1, ls=":", label=f"tau {prior.tau:.3g}")
    axes.set(xscale="log", xlabel="tau, the prior's scale", ylim=(0, None))
    axes.xaxis.set_major_formatter("{x:g}")
