"""How far each sampled quantity lies from its exact value."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from postodds.plots.style import BLUE, GREY, RED, as_label, new_figure, styled

_MOST = 30


@styled
def plot_check(table: pd.DataFrame, verdict: str) -> Figure:
    """In units of the error allowed on that side, so that a quantity differs beyond 1."""
    gap = table.sampled - table.exact
    allowed = (table.sampled - table.low).where(gap > 0, table.high - table.sampled)
    scores = (gap / allowed).fillna(0).clip(-1e4, 1e4)
    shown = scores[scores.abs().rank(method="first", ascending=False) <= _MOST]
    figure, place = new_figure(7, 1.7 + 0.23 * len(shown)), np.arange(len(shown))
    axes, far = figure.subplots(), (shown.abs() > 1).to_numpy()
    axes.axvspan(-1, 1, color="0.92", label="Monte Carlo error")
    axes.axvline(0, color=GREY, lw=0.8)
    axes.plot(shown[~far], place[~far], "o", color=BLUE, label="within it")
    axes.plot(shown[far], place[far], "X", color=RED, ms=8, label="beyond it")
    reach = 1.5 * max(1, shown.abs().max())
    if reach > 10:
        axes.set_xscale("symlog", linthresh=1, linscale=0.5)
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yticks(place, [as_label(str(name), 34) for name in shown.index], fontsize=9)
    part = f"; the {len(shown)} farthest of {len(table):,}" if len(shown) < len(table) else ""
    axes.set(xlim=(-reach, reach), ylim=(len(shown) - 0.4, -0.6), title=f"Verdict: {verdict}{part}")
    axes.set_xlabel("sampled less exact, in allowed errors")
    figure.legend(loc="outside lower center", ncols=3)
    return figure
