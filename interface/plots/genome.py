"""Inclusion probabilities, or effects, along the genome."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from postodds.plots.style import BLUE, ORANGE, SKY, as_label, new_figure, styled
from postodds.problem.arrays import Floats, Ints
from postodds.problem.design.genomic.markers import chromosomes

_NAMED = 3


@styled
def plot_genome(
    values: "pd.Series[float]", markers: pd.DataFrame, groups: Mapping[str, Ints], group_pip: Floats
) -> Figure:
    figure, is_pip = new_figure(11, 4), values.name == "pip"
    axes, chromosome = figure.subplots(), chromosomes(markers).factorize()[0]
    labels = pd.Index(markers.chromosome.groupby(chromosome).first())  # as the file spells them
    has_positions = bool(markers.position.notna().all() and markers.position.nunique() > 1)
    place = (
        _places(markers.position.to_numpy() / 1e6, chromosome)
        if has_positions
        else np.arange(1, len(values) + 1)
    )
    colours, size = np.where(chromosome % 2, SKY, BLUE), 14 if len(values) < 2000 else 5
    axes.scatter(place, values, size, colours, lw=0, rasterized=len(values) > 5000, label="marker")
    if groups:
        ends = np.array(
            [(place[members].min(), place[members].max()) for members in groups.values()]
        )
        axes.hlines(
            group_pip,
            ends[:, 0],
            ends[:, 1],
            color=ORANGE,
            lw=2.5,
            capstyle="round",
            alpha=0.6,
            zorder=0,
            label="any in its group",
        )
        figure.legend(loc="outside lower center", ncols=2)
    named: list[int] = []
    for j in np.argsort(-values.abs().to_numpy())[: 10 * _NAMED].tolist():
        if len(named) < _NAMED and all(
            abs(place[j] - place[k]) > np.ptp(place) / 10 for k in named
        ):
            named.append(j)
            point, name = (place[j], values.iloc[j]), as_label(str(values.index[j]), 20)
            axes.annotate(name, point, (0, 4), textcoords="offset points", ha="center", fontsize=8)
    if len(labels) > 1:
        middles = [np.median(place[chromosome == k]) for k in range(min(len(labels), 40))]
        axes.set_xticks(middles, [as_label(str(label), 14) for label in labels[:40]], fontsize=8)
    axes.set_xlabel(
        "chromosome"
        if len(labels) > 1
        else "position (Mb)"
        if has_positions
        else "marker, in the file's order"
    )
    axes.set_ylabel("posterior inclusion probability" if is_pip else "posterior mean effect")
    axes.set(title=f"{len(values):,} markers", ylim=(0, 1.07) if is_pip else None)
    return figure


def _places(positions: Floats, chromosome: Ints) -> Floats:
    """Chromosomes end to end."""
    lengths = pd.Series(positions).groupby(chromosome).max().to_numpy()
    return np.asarray(positions + (np.cumsum(lengths) - lengths)[chromosome])
