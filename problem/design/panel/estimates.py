"""Estimates with their standard errors: fitted by a scan, or taken from a published table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from postodds.problem.arguments import finite
from postodds.problem.arrays import Flags, Floats
from postodds.problem.errors import InputError, quoted, warn
from postodds.problem.io.columns import as_table, is_categories, numbers
from postodds.problem.names import find_name

_USUAL_NAMES = {
    "estimate": ("estimate", "alpha", "coef", "coefficient", "return", "mean"),
    "se": ("se", "stderr", "stderror", "standarderror", "sealpha", "alphase"),
    "t": ("t", "tstat", "tstatistic", "tvalue", "tratio", "talpha", "alphat", "tstatalpha"),
    "name": ("name", "acronym", "anomaly", "strategy", "signal", "term"),
    "dof": ("dof", "df"),
}
_NOT_THE_NAME = re.compile(r"\((in )?(%|percent|bps)[^)]*\)|[\W_]")


@dataclass(frozen=True, eq=False)
class EstimateTable:
    """`n` is NaN where unknown. `skipped` gives the reason for each series with no estimate.

    `lag_sums` has a column for each fitted series, which measures its residuals' autocorrelation.
    `largest_residual` is the size of each fitted series' largest Studentised residual.
    """

    names: list[str]
    n: Floats
    dof: Floats
    estimate: Floats
    se: Floats
    skipped: dict[str, str]
    lag_sums: Floats | None = None
    largest_residual: Floats | None = None

    def without(self, reasons: dict[int, str]) -> "EstimateTable":
        keep: Flags = np.ones(len(self.names), bool)
        keep[list(reasons)] = False
        skipped = self.skipped | {self.names[k]: reasons[k] for k in sorted(reasons)}
        if not keep.any():
            name, reason = next(iter(skipped.items()))
            raise InputError(
                f"None of the {len(skipped):,} series can be tested. {name!r}: {reason}"
            )
        names = [name for name, kept in zip(self.names, keep.tolist(), strict=True) if kept]
        n, dof, estimate, se = (v[keep] for v in (self.n, self.dof, self.estimate, self.se))
        lag_sums = None if self.lag_sums is None else self.lag_sums[:, keep]
        largest = None if self.largest_residual is None else self.largest_residual[keep]
        return EstimateTable(names, n, dof, estimate, se, skipped, lag_sums, largest)


def usual_column(table: pd.DataFrame, role: str) -> str | None:
    letters = {_NOT_THE_NAME.sub("", str(name).lower()): str(name) for name in table.columns}
    return next((letters[name] for name in _USUAL_NAMES[role] if name in letters), None)


def published_estimates(
    data: object,
    estimate: str | None,
    se: str | None,
    t: str | None,
    name: str | None,
    dof: str | float | None,
    error_columns: Sequence[str] = (),
) -> tuple[EstimateTable, str]:
    """The estimates, and words for where they came from. With `t` alone, each SE is 1.

    `error_columns` are the user's columns that `se` was derived from, if it is not their own.
    """
    table = as_table(data)
    if table.empty:
        raise InputError("The table has no rows of data.")
    if se is not None and t is not None:
        raise InputError("Give the standard errors or the t-statistics, not both.")
    if t is None:
        estimate = estimate or usual_column(table, "estimate")
        se = se or usual_column(table, "se")
        t = None if se else usual_column(table, "t")
    if t is None and (se is None or estimate is None):
        raise InputError(
            "Name the column of estimates with --estimate, and their standard errors with --se or "
            f"their t-statistics with --t. The columns are {quoted(table.columns, most=12)}."
        )
    if estimate and se:
        compare_percent_signs(data, [find_name(n, list(table.columns)) for n in (estimate, se)])
    names = row_names(table, name)
    given = _numbers(table, estimate or t)
    with np.errstate(all="ignore"):
        errors = _numbers(table, se) if se else np.abs(given / _numbers(table, t))
    if estimate is None:
        errors = np.ones(len(given))
    elif t and (opposed := np.flatnonzero(given * _numbers(table, t) < 0)).size:
        warn(
            f"The estimate and t differ in sign for {quoted((names[k] for k in opposed), most=4)}. "
            "The estimate's sign was kept, as if t were given by its size alone."
        )
    degrees = _degrees(table, dof)
    found = EstimateTable(names, np.full(len(names), np.nan), degrees, given, errors, {})
    used = quoted(filter(None, (estimate, se, t)))
    origin = f"published values in {used}" + (
        "" if estimate else ", in units of the standard error"
    )
    return found.without(_faults(found, error_columns or [str(se or t)])), origin


def compare_percent_signs(data: object, pair: list[str]) -> None:
    bare = getattr(data, "attrs", {}).get("without_percent", ())
    if (pair[0] in bare) != (pair[1] in bare):
        warn(
            f"Only one of {quoted(pair)} has % signs. 2.5% was read as 2.5, and 0.025 as 0.025: "
            "if the other is in decimals, give both one format."
        )


def _numbers(table: pd.DataFrame, name: str | None) -> Floats:
    return numbers(table[find_name(str(name), list(table.columns))]).to_numpy()


def _degrees(table: pd.DataFrame, dof: str | float | None) -> Floats:
    dof = usual_column(table, "dof") if dof is None else dof
    if isinstance(dof, str):
        return _numbers(table, dof)
    return np.full(len(table), np.inf if dof is None or dof == np.inf else finite("dof", dof))


def row_names(table: pd.DataFrame, name: str | None) -> list[str]:
    words = (
        str(label) for label, column in table.items() if is_categories(column) and column.is_unique
    )
    name = name or usual_column(table, "name")
    if name is None and table.index.dtype.kind == "i":
        name = next(words, None)
    if name is None:
        labels = table.index + 1 if isinstance(table.index, pd.RangeIndex) else table.index
    else:
        labels = pd.Index(table[find_name(name, list(table.columns))])
    names = pd.Index([f"row {k + 1}" if pd.isna(v) else str(v) for k, v in enumerate(labels)])
    if names.has_duplicates:
        repeated = names[names.duplicated()].unique()
        raise InputError(
            f"Several rows are named {quoted(repeated, most=4)}. Choose another column with --name."
        )
    return names.tolist()


def _faults(found: EstimateTable, error_columns: Sequence[str]) -> dict[int, str]:
    has_error = np.isfinite(found.se) & (found.se > 0)
    rules = {
        "Its degrees of freedom are missing or below 1.": ~(found.dof >= 1),
        f"It has no positive, finite standard error by {quoted(error_columns)}.": ~has_error,
        "Its estimate or t-statistic is missing.": np.isnan(found.estimate),
    }
    return {int(k): reason for reason, broken in rules.items() for k in np.flatnonzero(broken)}
