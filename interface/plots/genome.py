"""A Manhattan plot: each marker's inclusion probability, or its effect, along the genome.

A marker is a genetic variant that serves as a predictor, and its effect is its regression
coefficient. Its "pip" is its posterior probability of being included in the model.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from postodds.plots.style import BLUE, ORANGE, SKY, as_label, new_figure, styled
from postodds.problem.arrays import Floats, Ints
from postodds.problem.design.genomic.markers import chromosomes

_MOST_NAMED_PEAKS = 3
# The peaks are sought among this many of the largest values.
_CANDIDATE_PEAKS = 30
_MOST_NAMED_CHROMOSOMES = 40


@styled
def plot_genome(
    values: "pd.Series[float]", markers: pd.DataFrame, groups: Mapping[str, Ints], group_pip: Floats
) -> Figure:
    """Plot a value for each marker, with the chromosomes laid end to end.

    `values` are inclusion probabilities if the Series is named "pip", and otherwise mean effects.
    `markers` has each one's `chromosome` and `position`. `groups` lists the markers of each group,
    and `group_pip` is the probability that any of a group's markers is included.
    """
    figure = new_figure(11, 4)
    axes = figure.subplots()
    chromosome_index, _ = chromosomes(markers).factorize()
    has_positions = bool(markers.position.notna().all() and markers.position.nunique() > 1)
    if has_positions:
        megabases = markers.position.to_numpy() / 1e6
        x = _end_to_end(megabases, chromosome_index)
    else:
        x = np.arange(1.0, len(values) + 1)

    axes.scatter(
        x,
        values,
        s=14 if len(values) < 2000 else 5,
        c=np.where(chromosome_index % 2, SKY, BLUE),
        lw=0,
        rasterized=len(values) > 5000,
        label="marker",
    )
    if groups:
        _draw_groups(axes, x, groups, group_pip)
        figure.legend(loc="outside lower center", ncols=2)
    _name_peaks(axes, x, values)

    # These are the chromosomes' names as the file spells them.
    names = pd.Index(markers.chromosome.groupby(chromosome_index).first())
    if len(names) > 1:
        labels = [as_label(str(name), 14) for name in names[:_MOST_NAMED_CHROMOSOMES]]
        middles = [np.median(x[chromosome_index == k]) for k in range(len(labels))]
        axes.set_xticks(middles, labels, fontsize=8)
        axes.set_xlabel("chromosome")
    elif has_positions:
        axes.set_xlabel("position (Mb)")
    else:
        axes.set_xlabel("marker, in the file's order")

    is_pip = values.name == "pip"
    axes.set_ylabel("posterior inclusion probability" if is_pip else "posterior mean effect")
    axes.set(title=f"{len(values):,} markers", ylim=(0, 1.07) if is_pip else None)
    return figure


def _end_to_end(positions: Floats, chromosome_index: Ints) -> Floats:
    """Return the positions on one axis, on which each chromosome starts where the last ended."""
    lengths = pd.Series(positions).groupby(chromosome_index).max().to_numpy()
    starts = np.cumsum(lengths) - lengths
    return np.asarray(positions + starts[chromosome_index])


def _draw_groups(axes: Axes, x: Floats, groups: Mapping[str, Ints], group_pip: Floats) -> None:
    """Draw a bar across each group's markers, at the probability that any of them is included."""
    axes.hlines(
        group_pip,
        [x[members].min() for members in groups.values()],
        [x[members].max() for members in groups.values()],
        color=ORANGE,
        lw=2.5,
        capstyle="round",
        alpha=0.6,
        zorder=0,
        label="any in its group",
    )


def _name_peaks(axes: Axes, x: Floats, values: "pd.Series[float]") -> None:
    """Name the markers with the largest values, keeping the names a tenth of the axis apart."""
    least_gap = np.ptp(x) / 10
    largest_first = np.argsort(-values.abs().to_numpy())
    named: list[int] = []
    for marker in largest_first[:_CANDIDATE_PEAKS].tolist():
        if len(named) == _MOST_NAMED_PEAKS:
            break
        if all(abs(x[marker] - x[other]) > least_gap for other in named):
            named.append(marker)
            name = as_label(str(values.index[marker]), 20)
            point = (x[marker], values.iloc[marker])
            axes.annotate(name, point, (0, 4), textcoords="offset points", ha="center", fontsize=8)
