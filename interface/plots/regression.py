"""Coefficients' posterior intervals beside the classical ones."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from postodds.plots.style import BLUE, GREY, ORANGE, as_label, new_figure, styled

_MOST = 60


@styled
def plot_coefficients(table: pd.DataFrame, ols: pd.DataFrame | None, level: float) -> Figure:
    """Coefficients have unlike units, so each is drawn in its own posterior half-width."""
    unit = (table.high - table.low) / 2
    shown = (table["median"] / unit).abs().nlargest(_MOST).index
    rows = table[table.index.isin(shown)]
    figure, place = new_figure(7.5, 1.7 + 0.3 * len(rows)), np.arange(len(rows))
    axes = figure.subplots()
    fits = [("posterior", rows.rename(columns={"median": "estimate"}), BLUE, "o")]
    fits += [] if ols is None else [("least squares", ols.loc[rows.index], ORANGE, "s")]
    for k, (label, fit, colour, marker) in enumerate(fits):
        scaled, height = (
            fit[["low", "estimate", "high"]].div(unit[rows.index], axis=0),
            place + 0.25 * k,
        )
        axes.hlines(height, scaled.low, scaled.high, color=colour, lw=1.6)
        axes.plot(scaled.estimate, height, marker, color=colour, ms=4.5, label=label)
    axes.axvline(0, color=GREY, lw=0.8)
    labels = [f"{as_label(str(name), 28)}  ({value:.3g})" for name, value in rows["median"].items()]
    axes.set_yticks(place + 0.125 * (len(fits) - 1), labels)
    part = f", the {len(rows)} clearest of {len(table):,}" if len(rows) < len(table) else ""
    axes.set(title=f"Medians and {100 * level:g}% intervals{part}", ylim=(len(rows) - 0.3, -0.5))
    axes.set_xlabel("coefficient, in half-widths of its posterior interval")
    figure.legend(loc="outside lower center", ncols=2)
    return figure
