"""How far each sampled quantity lies from its exact value, and each ECDF from its exact CDF."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from postodds.plots.style import BLUE, GREY, RED, as_label, new_figure, styled
from postodds.problem.arrays import Ints
from postodds.validation.verdict.rows import Curve

_MOST, _MOST_CURVES, _COLUMNS = 30, 6, 3
_BAND = "0.92"


@styled
def plot_check(scores: Mapping[str, float], curves: Sequence[Curve], verdict: str) -> Figure:
    """`scores` are in units of the error allowed on that side, so a quantity differs beyond 1."""
    every = pd.Series(scores).fillna(0).clip(-1e4, 1e4)
    shown = every[every.abs().rank(method="first", ascending=False) <= _MOST]
    curves = curves[:_MOST_CURVES]
    rows = -(-len(curves) // _COLUMNS)
    labels = [textwrap.fill(as_label(str(name), 80), 48) for name in shown.index]
    lines = np.array([label.count("\n") + 1 for label in labels])
    heights = [1.5 + 0.21 * lines.sum()] + [0.4 + 2.1 * rows] * bool(curves)
    figure = new_figure(8.4 if curves else 7, sum(heights) + 0.3)
    top, *bottom = figure.subfigures(len(heights), squeeze=False, height_ratios=heights).ravel()
    axes = top.subplots()
    _draw_scores(axes, shown, labels, lines)
    part = f"; the {len(shown)} farthest of {len(every):,}" if len(shown) < len(every) else ""
    axes.set_title(f"Verdict: {verdict}{part}")
    figure.legend(loc="outside lower center", ncols=3)
    for panel in bottom:
        columns = min(len(curves), _COLUMNS)
        for k, curve in enumerate(curves):
            _draw_curve(panel.add_subplot(rows, columns, k + 1), curve)
        panel.supxlabel("exact CDF", fontsize=10)
        panel.supylabel("ECDF - exact CDF", fontsize=10)
    return figure


def _draw_scores(axes: Axes, scores: "pd.Series[float]", labels: list[str], lines: Ints) -> None:
    """Each score has a row as tall as its label's `lines`."""
    place, far = lines.cumsum() - lines / 2, (scores.abs() > 1).to_numpy()
    axes.axvspan(-1, 1, color=_BAND, label="Monte Carlo error")
    axes.axvline(0, color=GREY, lw=0.8)
    axes.plot(scores[~far], place[~far], "o", color=BLUE, label="within it")
    axes.plot(scores[far], place[far], "X", color=RED, ms=8, label="beyond it")
    reach = 1.5 * max(1, scores.abs().max())
    if reach > 10:
        axes.set_xscale("symlog", linthresh=1, linscale=0.5)
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yticks(place, labels, fontsize=9)
    axes.set(xlim=(-reach, reach), ylim=(lines.sum() + 0.1, -0.1))
    axes.set_xlabel("(sampled - exact) / allowed Monte Carlo error")


def _draw_curve(axes: Axes, curve: Curve) -> None:
    title, levels, difference, low, high = curve
    far = (difference < low) | (difference > high)
    axes.fill_between(levels, low, high, color=_BAND, lw=0)
    axes.axhline(0, color=GREY, lw=0.8)
    axes.plot(levels, difference, color=BLUE, lw=1.4)
    axes.plot(levels[far], difference[far], "X", color=RED, ms=4, mew=0)
    axes.set_title(textwrap.fill(as_label(title, 100), 36), fontsize=9, fontweight="normal")
    axes.set(xlim=(0, 1))
    axes.tick_params(labelsize=8)
