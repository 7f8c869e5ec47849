"""Figures of variable selection."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from postodds.plots.style import BLACK, BLUE, GREY, ORANGE, SKY, as_label, new_figure, styled
from postodds.problem.arguments import whole
from postodds.problem.arrays import Flags, Floats

_MOST_TERMS = 70


@styled
def plot_inclusion(pip: "pd.Series[float]") -> Figure:
    shown = pip.nlargest(_MOST_TERMS)
    figure = new_figure(6.5, 1.3 + (0.28 if len(shown) < 25 else 0.17) * len(shown))
    axes, place = figure.subplots(), np.arange(len(shown))
    axes.barh(place, shown, height=0.7, color=np.where(shown > 0.5, BLUE, SKY))
    axes.axvline(0.5, color=GREY, lw=0.8, ls="--")
    axes.set_yticks(place, [as_label(str(name), 30) for name in shown.index], fontsize=9)
    part = f": the {len(shown)} likeliest of {len(pip):,}" if len(shown) < len(pip) else ""
    axes.set(xlim=(0, 1), ylim=(len(shown) - 0.4, -0.6), title=f"Which terms are in{part}")
    axes.set_xlabel("posterior inclusion probability")
    return figure


@styled
def plot_models(pip: "pd.Series[float]", top: Flags, probability: Floats, most: int) -> Figure:
    top, probability = top[: whole("most", most, 1)], probability[:most]
    order = np.argsort(-pip.to_numpy(), kind="stable")
    terms = order[top.any(axis=0)[order] | (len(pip) <= 30)][:_MOST_TERMS]
    terms = terms if len(terms) else order[:1]
    height, ranks = 0.6 + 0.22 * len(terms), np.arange(1, len(top) + 1)
    figure = new_figure(max(6, min(3 + 0.28 * len(top), 14)), 2.3 + height)
    bars, grid = figure.subplots(2, 1, sharex=True, height_ratios=[1.3, height])
    bars.bar(ranks, probability, color=GREY)
    bars.set(
        ylabel="probability", title=f"The {len(top)} likeliest models hold {probability.sum():.1%}"
    )
    edges = np.arange(len(top) + 1) + 0.5, np.arange(len(terms) + 1) - 0.5
    colours = ListedColormap(["0.93", BLUE])
    grid.pcolormesh(*edges, top[:, terms].T, cmap=colours, vmin=0, vmax=1, edgecolor="white", lw=1)
    labels = [f"{as_label(str(pip.index[t]), 26)}  {pip.iloc[t]:.2f}" for t in terms]
    grid.set_yticks(np.arange(len(terms)), labels, fontsize=9)
    grid.set(
        xlabel="model, by rank (blue: the term is in)", ylabel="term and its inclusion probability"
    )
    grid.set_xticks(ranks[:: 1 + len(top) // 25])
    grid.invert_yaxis()
    return figure


@styled
def plot_coefficient(row: Any, x: Floats, density: Floats) -> Figure:
    """`row` is the coefficient's row of a result's table."""
    figure = new_figure(6.5, 4)
    axes = figure.subplots()
    axes.fill_between(x, density, color=BLUE, alpha=0.3, lw=0)
    axes.plot(x, density, color=BLUE, label=f"in the model: area {row.pip:.3f}")
    axes.axvline(row["mean"], color=BLACK, lw=1, ls=":", label=f"model average {row['mean']:.3g}")
    name = as_label(str(row.name))
    axes.set(
        xlabel=f"coefficient of {name}",
        ylabel="density",
        ylim=(0, None),
        title=f"Posterior of {name}",
    )
    mass = axes.twinx()
    mass.plot(
        [0, 0], [0, 1 - row.pip], color=ORANGE, lw=3, marker="o", markevery=[1], clip_on=False
    )
    axes.plot([], [], color=ORANGE, lw=3, label=f"exactly zero: {1 - row.pip:.3f}")
    mass.set(ylim=(0, 1), ylabel="probability of exactly zero")
    mass.spines["right"].set_visible(True)
    figure.legend(loc="outside lower center", ncols=3)
    return figure
