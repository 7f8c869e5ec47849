"""The figure of a regression: each coefficient's posterior interval beside the classical one."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from postodds.output.numbers import percent
from postodds.plots.style import BLUE, GREY, ORANGE, as_label, new_figure, styled

_MOST_COEFFICIENTS = 60
# The least-squares interval lies this far below the posterior one, in rows.
_OFFSET = 0.25


@styled
def plot_coefficients(table: pd.DataFrame, ols: pd.DataFrame | None, level: float) -> Figure:
    """Plot the coefficients that lie most clearly away from zero.

    `table` summarises their posteriors and `ols` their least-squares fit, if there is one, as in a
    `RegressionResult`. Coefficients have unlike units, so each is divided by the half-width of its
    own posterior interval. Its label gives its median in the original units.
    """
    half_width = (table.high - table.low) / 2
    clearest = (table["median"] / half_width).abs().nlargest(_MOST_COEFFICIENTS).index
    shown = table[table.index.isin(clearest)]

    figure = new_figure(7.5, 1.7 + 0.3 * len(shown))
    axes = figure.subplots()
    y = np.arange(len(shown))
    fits = [("posterior", shown.rename(columns={"median": "estimate"}), BLUE, "o")]
    if ols is not None:
        fits.append(("least squares", ols.loc[shown.index], ORANGE, "s"))
    for k, (label, fit, colour, marker) in enumerate(fits):
        scaled = fit[["low", "estimate", "high"]].div(half_width[shown.index], axis=0)
        fit_y = y + _OFFSET * k
        axes.hlines(fit_y, scaled.low, scaled.high, color=colour, lw=1.6)
        axes.plot(scaled.estimate, fit_y, marker, color=colour, ms=4.5, label=label)
    axes.axvline(0, color=GREY, lw=0.8)

    labels = [
        f"{as_label(str(name), 28)}  ({median:.3g})" for name, median in shown["median"].items()
    ]
    axes.set_yticks(y + _OFFSET / 2 * (len(fits) - 1), labels)
    title = f"Medians and {percent(level)} intervals"
    if len(shown) < len(table):
        title += f", the {len(shown)} clearest of {len(table):,}"
    axes.set(title=title, ylim=(len(shown) - 0.3, -0.5))
    axes.set_xlabel("coefficient, in half-widths of its posterior interval")
    figure.legend(loc="outside lower center", ncols=2)
    return figure
