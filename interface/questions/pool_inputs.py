"""From a table of estimates, or from returns and factors, to what the hierarchical model pools."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from postodds.analytic.scan.covariance import alpha_correlations, panel_residuals
from postodds.analytic.scan.panel_fit import fit_panel
from postodds.problem.arguments import one_of, positive, whole
from postodds.problem.arrays import Floats
from postodds.problem.design.panel.estimate_columns import Columns
from postodds.problem.design.panel.estimates import EstimateTable
from postodds.problem.design.panel.load import factor_tables, load_panel, loaded
from postodds.problem.design.panel.panel import Panel
from postodds.problem.design.panel.units import checked_units, units_of_each
from postodds.problem.design.pool.correlations import why_not_positive_definite
from postodds.problem.design.pool.doubts import warn_of_repeated_studies
from postodds.problem.design.pool.labelled import labelled_estimates, one_for_each
from postodds.problem.design.pool.lookup import correlation_table, loaded_matrix, looked_up
from postodds.problem.design.pool.table import table_estimates
from postodds.problem.errors import InputError, quoted, warn
from postodds.problem.io.columns import as_table, is_frame
from postodds.problem.names import find_name, refuse_unknown_arguments
from postodds.problem.unused import warn_unused
from postodds.results.sign.autocorrelation import of_pooled_series

CORRELATIONS = ("average", "pairwise", "none")
_PERIODS_A_YEAR = {"daily": 252, "weekly": 52, "monthly": 12, "quarterly": 4, "annual": 1}


class Inputs(NamedTuple):
    """`about` describes them in words."""

    estimate: "pd.Series[float]"
    se: Floats
    corr: Any
    groups: Any
    about: dict[str, str]


class Pooling(NamedTuple):
    """As in `Hierarchical.from_returns`."""

    group: str | None
    groups: Any
    corr: str
    volatility: float | None
    min_rows: int


def of_table(data: Any, columns: Columns, group: str | None, groups: Any, corr: Any) -> Inputs:
    table = as_table(data := loaded(data))
    found, names, source = table_estimates(data, columns)
    if corr is None:
        warn_of_repeated_studies(table.set_axis(names).loc[found.names], group)
    if groups is None and group is not None:
        groups = table[find_name(group, list(table.columns))].set_axis(names)
        group = None
    if is_frame(corr := loaded_matrix(corr)):
        corr = correlation_table(corr, names)
    elif np.shape(corr) == (len(names),) * 2:
        corr = pd.DataFrame(corr, names, names)
    groups = _groups_of(found.names, groups, group)
    return Inputs(_estimates(found), found.se, corr, groups, {"source": source})


def of_returns(returns: Any, factors: Any, options: Pooling, choices: Mapping[str, Any]) -> Inputs:
    method, volatility = one_of("corr", options.corr, CORRELATIONS), options.volatility
    if options.group is not None and options.groups is None:
        raise InputError("--group names a column of the table of groups. Give that with --groups.")
    refuse_unknown_arguments(choices, list(inspect.signature(load_panel).parameters))
    n_tables = len(factor_tables(factors))
    if n_tables and volatility is not None and not choices.get("subtract"):
        checked_units("units", choices.get("units"))
        units_of_each(choices.get("factor_units"), n_tables)
        warn_unused(["units", "factor_units"], "once each series is scaled to one volatility")
        # Scaling takes the returns' units away, so none can clash with the factors'.
        choices = {**choices, "units": "percent", "factor_units": "percent"}
    panel = load_panel(returns, factors, **choices)
    if not n_tables:
        warn_unused(["units"], "without a table of factors, whose units might differ")
    found = fit_panel(panel, None, whole("min_rows", options.min_rows))
    for doubt in [] if found.lag_sums is None else of_pooled_series(found.names, found.lag_sums):
        warn(doubt)
    estimate, place = _estimates(found), {name: k for k, name in enumerate(panel.names)}
    residuals = panel_residuals(panel, [place[name] for name in found.names])
    about, scale = {"source": _described(panel)}, np.ones(len(found.se))
    if volatility is not None:
        periods = _PERIODS_A_YEAR[panel.calendar.frequency] if panel.calendar else 1
        sds = np.sqrt(np.nansum(residuals**2, axis=1) / found.dof * periods)
        scale = positive("volatility", volatility) / sds
        span = "a year" if panel.calendar else "a row"
        about["scaling"] = f"each series to a residual sd of {volatility:g} {span}"
    groups, corr = _groups_of(found.names, options.groups, options.group), None
    if method != "none" and len(estimate) > 1:
        corr, about["errors"] = _correlations(residuals, found.names, groups, method)
    return Inputs(estimate * scale, found.se * scale, corr, groups, about)


def _estimates(found: EstimateTable) -> "pd.Series[float]":
    if found.skipped:
        name, reason = next(iter(found.skipped.items()))
        warn(f"Left out: {quoted(found.skipped)}. For {name!r}: {reason}")
    return pd.Series(found.estimate, found.names)


def _groups_of(names: list[str], groups: Any, column: str | None) -> Any:
    """In the order of the `names`."""
    if is_frame(groups := loaded(groups)):
        return looked_up(groups, names, column, "--group").to_numpy()
    if column is not None:
        warn_unused(["group"], "when groups is not a table, and so has no columns")
    given = labelled_estimates(pd.Series(0.0, names))
    return None if groups is None else one_for_each("groups", groups, given)


def _correlations(
    residuals: Floats, names: Sequence[str], groups: Any, method: str
) -> tuple[Floats, str]:
    codes = pd.factorize(np.zeros(len(names)) if groups is None else groups, use_na_sentinel=False)[
        0
    ]
    corr = alpha_correlations(residuals, codes if method == "average" else None)
    if cause := why_not_positive_definite(corr, tuple(names)):
        remedy = "Average them by group" if method == "pairwise" else "Give wider groups"
        raise InputError(
            f"The series' correlations are not positive definite: {cause}. {remedy}, keep the "
            "dates that all series share with --start and --end, or give --corr none."
        )
    averaged = "averaged" if groups is None else "averaged by group"
    return (
        corr,
        f"correlated as the residuals are, {averaged if method == 'average' else 'pair by pair'}",
    )


def _described(panel: Panel) -> str:
    less = f" - {panel.subtract}" if panel.subtract else ""
    model = f"the alphas of series{less} ~ {' + '.join(panel.factors) or 1}"
    if (calendar := panel.calendar) is None:
        return model
    start, end = (calendar.label(calendar.periods[k]) for k in (0, -1))
    return f"{model}; {calendar.frequency}, {start} to {end}"
