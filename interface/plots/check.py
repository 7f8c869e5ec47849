"""The figure of a check of draws against an exact answer.

The upper panel shows how far each sampled quantity lies from its exact value. Any lower panels show
how far an empirical distribution function (ECDF) lies from its exact CDF.
"""

import math
import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from postodds.plots.style import BLUE, GREY, RED, as_label, new_figure, styled
from postodds.problem.arrays import Ints
from postodds.validation.verdict.rows import Curve

_MOST_SCORES = 30
_MOST_CURVES = 6
_CURVES_PER_ROW = 3
_BAND_COLOUR = "0.92"


@styled
def plot_check(scores: Mapping[str, float], curves: Sequence[Curve], verdict: str) -> Figure:
    """Plot the quantities that lie farthest from their exact values, and the first few curves.

    A score is the sampled value minus the exact one, in units of the Monte Carlo error that is
    allowed on that side. So a quantity differs if its score is beyond 1 or -1.

    Each of `curves` is an ECDF minus its exact CDF, with the band that chance allows it. `verdict`
    is "agree", "disagree" or "inconclusive", and goes in the title.
    """
    # The clipping gives even an infinite score a place on the axis.
    all_scores = pd.Series(scores).fillna(0).clip(-1e4, 1e4)
    rank = all_scores.abs().rank(method="first", ascending=False)
    shown = all_scores[rank <= _MOST_SCORES]
    labels = [textwrap.fill(as_label(str(name), 80), 48) for name in shown.index]
    line_counts = np.array([label.count("\n") + 1 for label in labels])

    curves = curves[:_MOST_CURVES]
    n_curve_rows = math.ceil(len(curves) / _CURVES_PER_ROW)
    heights = [1.5 + 0.21 * line_counts.sum()]
    if curves:
        heights.append(0.4 + 2.1 * n_curve_rows)
    figure = new_figure(8.4 if curves else 7, sum(heights) + 0.3)
    panels = figure.subfigures(len(heights), squeeze=False, height_ratios=heights).ravel()

    axes = panels[0].subplots()
    _draw_scores(axes, shown, labels, line_counts)
    title = f"Verdict: {verdict}"
    if len(shown) < len(all_scores):
        title += f"; the {len(shown)} farthest of {len(all_scores):,}"
    axes.set_title(title)
    figure.legend(loc="outside lower center", ncols=3)
    if curves:
        _draw_curves(panels[1], curves, n_curve_rows)
    return figure


def _draw_scores(
    axes: Axes, scores: "pd.Series[float]", labels: list[str], line_counts: Ints
) -> None:
    """Draw each score in a row that is as tall as its label has lines."""
    y = line_counts.cumsum() - line_counts / 2
    differs = (scores.abs() > 1).to_numpy()
    axes.axvspan(-1, 1, color=_BAND_COLOUR, label="Monte Carlo error")
    axes.axvline(0, color=GREY, lw=0.8)
    axes.plot(scores[~differs], y[~differs], "o", color=BLUE, label="within it")
    axes.plot(scores[differs], y[differs], "X", color=RED, ms=8, label="beyond it")
    limit = 1.5 * max(1, scores.abs().max())
    if limit > 10:  # On a linear axis, the band would shrink to a line.
        axes.set_xscale("symlog", linthresh=1, linscale=0.5)
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yticks(y, labels, fontsize=9)
    axes.set(xlim=(-limit, limit), ylim=(line_counts.sum() + 0.1, -0.1))
    axes.set_xlabel("(sampled - exact) / allowed Monte Carlo error")


def _draw_curves(panel: SubFigure, curves: Sequence[Curve], n_rows: int) -> None:
    n_columns = min(len(curves), _CURVES_PER_ROW)
    for position, curve in enumerate(curves, start=1):
        _draw_curve(panel.add_subplot(n_rows, n_columns, position), curve)
    panel.supxlabel("exact CDF", fontsize=10)
    panel.supylabel("ECDF - exact CDF", fontsize=10)


def _draw_curve(axes: Axes, curve: Curve) -> None:
    """Draw an ECDF minus its exact CDF, and mark where it leaves the band that chance allows."""
    title, levels, difference, low, high = curve
    outside = (difference < low) | (difference > high)
    axes.fill_between(levels, low, high, color=_BAND_COLOUR, lw=0)
    axes.axhline(0, color=GREY, lw=0.8)
    axes.plot(levels, difference, color=BLUE, lw=1.4)
    axes.plot(levels[outside], difference[outside], "X", color=RED, ms=4, mew=0)
    axes.set_title(textwrap.fill(as_label(title, 100), 36), fontsize=9, fontweight="normal")
    axes.set(xlim=(0, 1))
    axes.tick_params(labelsize=8)
