"""Posterior intervals, in a panel for each parameter, since parameters have unlike units."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from postodds.plots.style import BLUE, ORANGE, as_label, new_figure, styled

# A panel shows at most this many of a vector's entries.
_MOST_ENTRIES = 40


@styled
def plot_parameters(tables: Mapping[str, pd.DataFrame], level: float) -> Figure:
    """Plot each entry's mean, median and interval. `tables` hold each parameter's rows."""
    # A panel's axis and its labels take the room of about two rows.
    heights = [min(len(table), _MOST_ENTRIES) + 2 for table in tables.values()]
    figure = new_figure(7.5, 0.9 + 0.27 * sum(heights))
    panels = figure.subplots(len(tables), squeeze=False, height_ratios=heights)[:, 0]
    for axes, (name, table) in zip(panels, tables.items(), strict=True):
        shown = table.head(_MOST_ENTRIES)
        places = np.arange(len(shown))
        axes.hlines(places, shown["low"], shown["high"], color=BLUE, lw=1.6)
        axes.plot(shown["median"], places, "o", color=BLUE, ms=4.5, label="median")
        axes.plot(shown["mean"], places, "|", color=ORANGE, ms=9, label="mean")
        axes.set_yticks(places, [as_label(str(entry), 28) for entry in shown.index])
        axes.set_ylim(len(shown) - 0.5, -0.5)
        if len(shown) < len(table):
            axes.set_xlabel(f"the first {len(shown)} of the {len(table):,} entries of {name}")
    panels[0].set_title(f"Posterior {100 * level:g}% intervals")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
