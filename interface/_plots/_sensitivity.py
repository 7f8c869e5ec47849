"""The answer against tau, with a line for each pi_null."""

from typing import TYPE_CHECKING

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from scipy.special import expit

from postodds._plots._style import GREY, new_figure, styled

if TYPE_CHECKING:
    from postodds._sensitivity import Sensitivity


@styled
def plot_sensitivity(grid: "Sensitivity") -> Figure:
    figure = new_figure(7.5, 4.4)
    axes = figure.subplots()
    low, high = min(grid.tau), max(grid.tau)
    taus = np.geomspace(*((low, high) if low < high else (low / 2, 2 * high)), 60).tolist()
    if grid.fdr is None:
        heights = expit(grid._log_odds(taus)[0])
        axes.set(ylabel="P(null | data)", title="P(null) under other priors")
        axes.axhline(grid.tip_at, color=GREY, lw=1, ls="--", label=f"level {grid.tip_at:g}")
    else:
        heights = grid._discoveries(taus)
        title = f"Discoveries at a false discovery rate of {100 * grid.fdr:g}%, under other priors"
        axes.set(ylabel=f"discoveries among {len(grid._tests):,} series", title=title)
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.9, len(grid.pi_null)))
    for value, line, colour in zip(grid.pi_null, heights.T, colours, strict=True):
        width = 3 if value == grid.prior.pi_null else 1.4
        axes.plot(taus, line, color=colour, lw=width, label=f"pi_null {value:.3g}")
    axes.axvline(grid.prior.tau, color=GREY, lw=1, ls=":", label=f"tau {grid.prior.tau:.3g}")
    axes.set(xscale="log", xlabel="tau, the prior's scale", ylim=(0, None))
    axes.xaxis.set_major_formatter("{x:g}")
    figure.legend(loc="outside right center")
    return figure
