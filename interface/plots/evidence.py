"""Figures of an estimated marginal likelihood (the evidence), and of a comparison of models."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from postodds.plots.style import BLACK, BLUE, GREY, ORANGE, as_label, new_figure, styled
from postodds.problem.arrays import Floats


@styled
def plot_bridge(
    at_draws: Floats, at_normals: Floats, stretches: Floats, log_marginal: float, se: float
) -> Figure:
    """Plot two checks of bridge sampling, which compares the posterior with a normal density.

    `at_draws` and `at_normals` are the log ratios of the posterior to the normal density, at the
    posterior draws and at the normal ones. The posterior is normalised by the estimate, so they
    would all be 0 if the two densities were the same.

    `stretches` has a row for each successive fifth of the draws in every chain, with the log
    marginal likelihood from that fifth alone and its standard error. `log_marginal` and `se` come
    from all the draws.
    """
    figure = new_figure(9, 3.9)
    left, right = figure.subplots(1, 2)
    _draw_overlap(left, at_draws, at_normals)
    _draw_stretches(right, stretches, log_marginal, se)
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def _draw_overlap(axes: Axes, at_draws: Floats, at_normals: Floats) -> None:
    log_ratios = np.concatenate([at_draws, at_normals], axis=None)
    low, high = np.quantile(log_ratios[np.isfinite(log_ratios)], [0.005, 0.995])
    # The bins span 0, where the two densities are equal and the histograms should meet. The 1e-6
    # gives them some width even if all the log ratios are 0.
    bins = np.linspace(min(low, -1e-6), max(high, 1e-6), 50).tolist()
    histograms = [(at_draws, BLUE, "posterior draws"), (at_normals, ORANGE, "normal draws")]
    for values, colour, label in histograms:
        axes.hist(values[np.isfinite(values)], bins, color=colour, alpha=0.6, label=label)
    axes.set(xlabel="log of posterior over normal density", yticks=[])
    axes.set_title("The two should overlap")


def _draw_stretches(axes: Axes, stretches: Floats, log_marginal: float, se: float) -> None:
    estimates, errors = stretches.T
    x = np.arange(1, len(stretches) + 1)
    axes.axhspan(log_marginal - 2 * se, log_marginal + 2 * se, color="0.92", label="all the draws")
    axes.axhline(log_marginal, color=GREY, lw=0.8)
    axes.errorbar(x, estimates, 2 * errors, fmt="o", color=BLUE, label="one fifth")
    axes.set(xlabel="fifth of the chains", xticks=x, title="Log marginal likelihood, 2 SE")
    axes.ticklabel_format(axis="y", useOffset=False)


@styled
def plot_smc_runs(runs: Floats, log_marginal: float, se: float) -> Figure:
    """Plot the log estimate of each run of sequential Monte Carlo, beside that of all together."""
    figure = new_figure(7, 3.9)
    axes = figure.subplots()
    x = np.arange(1, len(runs) + 1)
    label = "all the runs, 2 SE"
    axes.axhspan(log_marginal - 2 * se, log_marginal + 2 * se, color="0.92", label=label)
    axes.axhline(log_marginal, color=GREY, lw=0.8)
    axes.plot(x, runs, "o", color=BLUE, label="one run")
    axes.set(xlabel="run", xticks=x, title="Log marginal likelihood")
    axes.ticklabel_format(axis="y", useOffset=False)
    figure.legend(loc="outside lower center", ncols=2)
    return figure


@styled
def plot_comparison(table: pd.DataFrame) -> Figure:
    """Plot each model's probability, and its distance from the best, from a comparison's table."""
    figure = new_figure(9, 2.2 + 0.4 * len(table))
    left, right = figure.subplots(1, 2, sharey=True)
    _draw_probabilities(left, table)
    _draw_differences(right, table)
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def _draw_probabilities(axes: Axes, table: pd.DataFrame) -> None:
    y = np.arange(len(table))
    errors = 2 * table.probability_se.fillna(0)
    axes.barh(y, table.probability, height=0.6, xerr=errors, color=BLUE, label="posterior")
    axes.plot(table.prior, y, "|", color=BLACK, ms=22, mew=1.5, label="prior")
    labels = []
    for name, is_reliable in table.reliable.items():
        label = as_label(str(name), 28)
        labels.append(label if is_reliable else f"{label}\n(not reliable)")
    axes.set_yticks(y, labels)
    axes.set(xlim=(0, 1), ylim=(len(table) - 0.4, -0.6), xlabel="probability, 2 SE")


def _draw_differences(axes: Axes, table: pd.DataFrame) -> None:
    """Draw each model's log Bayes factor against the model with the largest evidence.

    Below it goes its leave-one-out expected log predictive density (`elpd_loo`) less the highest
    such score, if the table has those. So each measure has its own best model, and they may differ.
    """
    y = np.arange(len(table))
    has_loo = "elpd_loo" in table
    shift = 0.12 if has_loo else 0.0
    axes.axvline(0, color=GREY, lw=0.8)
    axes.errorbar(
        table.log_bf, y - shift, xerr=2 * table.se, fmt="o", color=BLUE, label="log Bayes factor"
    )
    if has_loo:
        axes.errorbar(
            table.elpd_loo_diff,
            y + shift,
            xerr=2 * table.elpd_loo_diff_se.fillna(0),
            fmt="s",
            color=ORANGE,
            label="leave-one-out score",
        )
    axes.set_xlabel("difference from the best model, 2 SE")
