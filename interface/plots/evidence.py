"""An estimate of the evidence, and a comparison of models."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from postodds.plots.style import BLACK, BLUE, GREY, ORANGE, as_label, new_figure, styled
from postodds.problem.arrays import Floats


@styled
def plot_bridge(
    at_draws: Floats, at_normals: Floats, stretches: Floats, log_marginal: float, se: float
) -> Figure:
    """The first two are log ratios of posterior to normal. `stretches` are (estimate, SE)."""
    figure = new_figure(9, 3.9)
    left, right = figure.subplots(1, 2)
    both = np.concatenate([at_draws, at_normals], axis=None)
    low, high = np.quantile(both[np.isfinite(both)], [0.005, 0.995])
    bins = np.linspace(min(low, -1e-6), max(high, 1e-6), 50).tolist()
    for values, colour, label in [
        (at_draws, BLUE, "posterior draws"),
        (at_normals, ORANGE, "normal draws"),
    ]:
        left.hist(values[np.isfinite(values)], bins, color=colour, alpha=0.6, label=label)
    left.set(
        xlabel="log of posterior over normal density", yticks=[], title="The two should overlap"
    )
    place = np.arange(1, len(stretches) + 1)
    right.axhspan(log_marginal - 2 * se, log_marginal + 2 * se, color="0.92", label="all the draws")
    right.axhline(log_marginal, color=GREY, lw=0.8)
    right.errorbar(
        place, stretches[:, 0], 2 * stretches[:, 1], fmt="o", color=BLUE, label="one fifth"
    )
    right.set(xlabel="fifth of the chains", xticks=place, title="Log marginal likelihood, 2 SE")
    right.ticklabel_format(axis="y", useOffset=False)
    figure.legend(loc="outside lower center", ncols=4)
    return figure


@styled
def plot_smc_runs(runs: Floats, log_marginal: float, se: float) -> Figure:
    """Show each run's log estimate beside that of all the runs together."""
    figure = new_figure(7, 3.9)
    axes = figure.subplots()
    place = np.arange(1, len(runs) + 1)
    band = (log_marginal - 2 * se, log_marginal + 2 * se)
    axes.axhspan(*band, color="0.92", label="all the runs, 2 SE")
    axes.axhline(log_marginal, color=GREY, lw=0.8)
    axes.plot(place, runs, "o", color=BLUE, label="one run")
    axes.set(xlabel="run", xticks=place, title="Log marginal likelihood")
    axes.ticklabel_format(axis="y", useOffset=False)
    figure.legend(loc="outside lower center", ncols=2)
    return figure


@styled
def plot_comparison(table: pd.DataFrame) -> Figure:
    has_loo, place = "elpd_loo" in table, np.arange(len(table))
    figure = new_figure(9, 2.2 + 0.4 * len(table))
    left, right = figure.subplots(1, 2, sharey=True)
    errors = 2 * table.probability_se.fillna(0)
    left.barh(place, table.probability, 0.6, xerr=errors, color=BLUE, label="posterior")
    left.plot(table.prior, place, "|", color=BLACK, ms=22, mew=1.5, label="prior")
    names = [
        as_label(str(k), 28) + "\n(not reliable)" * (not ok) for k, ok in table.reliable.items()
    ]
    left.set_yticks(place, names)
    left.set(xlim=(0, 1), ylim=(len(table) - 0.4, -0.6), xlabel="probability, 2 SE")
    right.axvline(0, color=GREY, lw=0.8)
    shift = 0.12 * has_loo
    right.errorbar(
        table.log_bf,
        place - shift,
        xerr=2 * table.se,
        fmt="o",
        color=BLUE,
        label="log Bayes factor",
    )
    if has_loo:
        gaps = table.elpd_loo_diff
        errors = 2 * table.elpd_loo_diff_se.fillna(0)
        right.errorbar(
            gaps, place + shift, xerr=errors, fmt="s", color=ORANGE, label="leave-one-out score"
        )
    right.set_xlabel("difference from the best model, 2 SE")
    figure.legend(loc="outside lower center", ncols=4)
    return figure
