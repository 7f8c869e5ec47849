"""Figures of a calibration study."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import kstwo

from postodds.plots.style import BLACK, BLUE, GREY, RED, SERIES, new_figure, styled
from postodds.problem.arrays import Floats

_COLUMNS = 4
_VERDICTS = {"agree": BLUE, "inconclusive": "0.8", "disagree": RED}


@styled
def plot_ranks(studies: Mapping[str, Mapping[str, Floats]]) -> Figure:
    columns = min(_COLUMNS, len(studies))
    rows = -(-len(studies) // columns)
    figure = new_figure(max(6.5, 2.9 * columns), 1.5 + 1.9 * rows)
    grid, x = (
        figure.subplots(rows, columns, sharex=True, squeeze=False).ravel(),
        np.linspace(0, 1, 201),
    )
    names, lines = list(dict.fromkeys(name for ranks in studies.values() for name in ranks)), {}
    for axes, (study, ranks) in zip(grid, studies.items(), strict=False):
        for name, values in ranks.items():
            dash, colour = divmod(names.index(name), len(SERIES))
            excess = np.searchsorted(np.sort(values), x, "right") / len(values) - x
            (lines[name],) = axes.plot(
                x, excess, ("-", "--", ":")[dash % 3], color=SERIES[colour], lw=1
            )
        band = kstwo.isf(0.01 / len(ranks), len(values))
        axes.axhspan(-band, band, color="0.92", zorder=0)
        axes.set_title(study, fontsize=9)
        axes.tick_params(labelsize=8)
    for axes in grid[len(studies) :]:
        axes.set_visible(False)
    figure.supylabel("ECDF - uniform CDF", fontsize=10)
    for axes in grid[len(studies) - columns : len(studies)]:
        axes.set_xlabel("fractional rank")
        axes.tick_params(labelbottom=True)
    figure.suptitle(
        "A correct sampler's curves all stay in the band, 99 times in 100",
        x=0.01,
        ha="left",
        fontsize=11,
    )
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=max(4, 2 * columns - 1))
    return figure


@styled
def plot_reliability(table: pd.DataFrame) -> Figure:
    figure = new_figure(5.2, 4.8)
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], color=GREY, lw=1, label="perfect calibration")
    axes.errorbar(
        table.p_null, table.frequency, 2 * table.se, fmt="o", color=BLUE, label="observed, 2 SE"
    )
    axes.set(xlabel="P(null | data)", ylabel="share of data sets in which the null was true")
    axes.set_title(f"The sign test on {table.runs.sum():,} simulated data sets")
    axes.legend(loc="upper left")
    return figure


@styled
def plot_verdicts(table: pd.DataFrame) -> Figure:
    figure, place = new_figure(7.5, 1.5 + 0.25 * len(table)), np.arange(len(table))
    axes, left = figure.subplots(), np.zeros(len(table))
    for word, colour in _VERDICTS.items():
        axes.barh(place, table[word], 0.75, left, color=colour, label=word)
        left += table[word].to_numpy()
    axes.plot(
        table.noticed,
        place,
        "o",
        color=BLACK,
        mfc="white",
        ms=5,
        clip_on=False,
        label="R-hat or ESS objects",
    )
    axes.set_yticks(place, table.index, fontsize=9)
    axes.set(
        xlim=(0, 1),
        ylim=(len(table) - 0.4, -0.6),
        xlabel="share of runs",
        title="Verdicts by study",
    )
    figure.legend(loc="outside lower center", ncols=4)
    return figure
