"""The scan's default list of discoveries, on simulated panels whose true alphas are known.

The residuals resemble those of published anomalies after three factors: five omitted factors
carry 45% of their variance, and pairs have a mean correlation of 0.04. The panels of a
block bootstrap have the anomalies' serial dependence too.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from postodds.analytic.scan.many_tests import many_tests
from postodds.analytic.scan.panel_fit import fit_panel
from postodds.analytic.scan.retest import retest_if_autocorrelated
from postodds.problem.arrays import Floats
from postodds.problem.design.panel.panel import Panel
from postodds.problem.design.timeline import Timeline
from postodds.validation.families.family import Rng

FDR = 0.05
SERIES, PERCENT_ZERO = (20, 200, 2000), (100, 95, 80, 50, 0)
BLOCK_SERIES = 50
BLOCK_PERCENT_ZERO = (100, 95, 80, 50)
FIGURES = ("false_share", "power", "false_share_bh", "power_bh")

_MONTHS, _FACTORS, _ALPHA_SCALE = 360, 3, 0.5
_OMITTED_SHARES, _MEAN_LOADING = np.array([0.2, 0.1, 0.07, 0.04, 0.04]), 0.33
_BLOCK_MONTHS = 12
# The mean and the sd of the anomalies' lag-1 correlations, from 1990 to 2019.
_MEAN_RHO = 0.07
_RHO_SD = 0.08


def discovery_run(series: int, percent_zero: int, rng: Rng) -> dict[str, Any]:
    """Scan one panel whose months are independent."""
    alpha = planted_alphas(series, percent_zero, rng)
    factors = rng.normal(0.4, 3.5, (_MONTHS, _FACTORS))
    exposure = rng.normal(0, 0.3, (series, _FACTORS)) @ factors.T
    return list_figures(alpha, alpha[:, None] + exposure + _residuals(series, rng), factors)


def block_run(percent_zero: int, rng: Rng) -> dict[str, Any]:
    """Scan one panel from the block bootstrap of a simulated, autocorrelated history."""
    alpha = planted_alphas(BLOCK_SERIES, percent_zero, rng)
    factors = rng.normal(0.4, 3.5, (_MONTHS, _FACTORS))
    history = _residuals(BLOCK_SERIES, rng)
    rho = rng.normal(_MEAN_RHO, _RHO_SD, BLOCK_SERIES)
    for month in range(1, _MONTHS):
        history[:, month] += rho * history[:, month - 1]
    history -= history.mean(axis=1, keepdims=True)
    residuals = block_bootstrap(history, _BLOCK_MONTHS, rng)
    return list_figures(alpha, alpha[:, None] + residuals, factors)


def planted_alphas(series: int, percent_zero: int, rng: Rng) -> Floats:
    """Draw alphas that are zero or positive and half-normal; if none is zero, 30% are negative."""
    signs = np.where(rng.random(series) < (0 if percent_zero else 0.3), -1, 1)
    real = rng.permutation(series) >= series * percent_zero / 100
    return np.where(real, signs * np.abs(rng.normal(0, _ALPHA_SCALE, series)), 0.0)


def block_bootstrap(residuals: Floats, length: int, rng: Rng) -> Floats:
    """Resample the months, which are the columns, in blocks of this length for all series alike.

    A block can wrap from the last month to the first. Every month is then equally likely, so
    residuals with a mean of zero keep an alpha of zero.
    """
    months = residuals.shape[1]
    starts = rng.integers(months, size=math.ceil(months / length))
    chosen = (starts[:, None] + np.arange(length)).ravel()[:months]
    return residuals[:, chosen % months]


def list_figures(alpha: Floats, returns: Floats, factors: Floats) -> dict[str, Any]:
    """Return the false share and the power of the default list, and of Benjamini and Hochberg's.

    An empty list has a false share of 0, and with no positive alpha there is no power.
    """
    names, labels = ([str(k) for k in range(count)] for count in (len(alpha), factors.shape[1]))
    months = Timeline(np.arange(len(factors)))
    panel = Panel(names, returns, labels, factors, None, None, None, 0, {}, months)
    tests = many_tests(fit_panel(panel, None, 0))
    default = tests.discoveries(FDR)
    if default.any() and (retest := retest_if_autocorrelated(panel, tests.found)):
        default &= retest.holds(FDR)
    positive = alpha > 0
    figures: list[float | None] = []
    for listed in (default, tests.discoveries_bh(FDR)):
        figures.append(float(np.mean(~positive[listed])) if listed.any() else 0.0)
        figures.append(float(listed[positive].mean()) if positive.any() else None)
    return dict(zip(FIGURES, figures, strict=True))


def discovery_outcome(
    records: Sequence[dict[str, Any]], is_full: bool, alpha: float
) -> dict[str, Any]:
    """The target is a mean false share within two standard errors of the stated rate, or below.

    A short study misses only where chance, at the level `alpha`, can't explain its excess.
    """
    values = {name: np.array([record[name] for record in records], float) for name in FIGURES}
    runs, excess = len(records), values["false_share"].mean() - FDR
    se = values["false_share"].std() / np.sqrt(max(runs - 1, 1))
    is_clear = excess > -ndtri(alpha) * max(se, np.sqrt(1 / runs) / 2)
    outcome = "too few runs" if excess > 2 * se or runs * FDR < 1 else "met"
    row = {name: each.mean() for name, each in values.items()} | {"false_share_se": se}
    missed = excess > 2 * se and (is_full or is_clear)
    return row | {"runs": runs, "outcome": "missed" if missed else outcome}


def _residuals(series: int, rng: Rng) -> Floats:
    loadings = np.sqrt(_OMITTED_SHARES) * rng.normal(_MEAN_LOADING, 1, (series, 5))
    own = 1 - _OMITTED_SHARES.sum()
    noise = loadings @ rng.normal(size=(5, _MONTHS))
    noise += rng.normal(0, np.sqrt(own), (series, _MONTHS))
    sd = rng.lognormal(np.log(2.7), 0.5, series) / np.sqrt((loadings**2).sum(axis=1) + own)
    return np.asarray(noise * sd[:, None])
