"""Finding the columns of a table of estimates, and telling such a table from one of returns."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from postodds.problem.design.panel.estimates import usual_column
from postodds.problem.errors import InputError, quoted

# Beside a scan's usual names: those of R's metafor and meta, Stata, RevMan and broom.
_USUAL = {
    "estimate": ("yi", "te", "es", "effect", "effectsize"),
    "se": ("sei", "sete", "sees"),
    "variance": ("vi", "var", "variance"),
    "low": ("low", "lower", "cilb", "cilow", "cilower", "conflow", "lci", "cistart"),
    "high": ("high", "upper", "ciub", "cihigh", "ciupper", "confhigh", "uci", "ciend"),
    "name": ("study", "studyid", "studlab", "slab", "trial", "id"),
}


class Columns(NamedTuple):
    """None to find them by their usual names. `interval` is the two ends of a 95% interval."""

    estimate: str | None = None
    se: str | None = None
    variance: str | None = None
    t: str | None = None
    interval: Sequence[str] | None = None
    name: str | None = None


def found_columns(table: pd.DataFrame, given: Columns) -> Columns | None:
    """Return the columns of the estimates and of one measure of their errors, or None."""
    errors = [k for k in ("se", "variance", "t", "interval") if getattr(given, k) is not None]
    if len(errors) > 1:
        raise InputError(f"Give one measure of the errors; got {quoted(errors)}.")
    letters, usual = _letters(table), usual_columns(table)
    found = given._replace(
        estimate=given.estimate or usual["estimate"] or usual_column(table, "estimate")
    )
    if errors:
        return found if found.estimate else None
    if not found.estimate:
        is_rubin_s = {"y", "sigma"} <= set(letters)
        return found._replace(estimate=letters["y"], se=letters["sigma"]) if is_rubin_s else None
    if se := usual["se"] or usual_column(table, "se"):
        return found._replace(se=se)
    if usual["variance"]:
        return found._replace(variance=usual["variance"])
    if usual["low"] and usual["high"]:
        return found._replace(interval=(usual["low"], usual["high"]))
    return found._replace(t=t) if (t := usual_column(table, "t")) else None


def _letters(table: pd.DataFrame) -> dict[str, str]:
    return {re.sub(r"[\W_]", "", name.lower()): name for name in table.columns}


def usual_columns(table: pd.DataFrame) -> dict[str, str | None]:
    """Return the column that has a meta-analyst's usual name for each role, if one has."""
    letters = _letters(table)
    return {k: next((letters[n] for n in v if n in letters), None) for k, v in _USUAL.items()}


def evident_estimates(table: pd.DataFrame) -> list[str]:
    """Return the columns of estimates and of their errors, if names and values both show them.

    The names are not enough, since portfolios may be called Low, High and Mean. But returns don't
    stay positive, nor on one side of another series, nor of its sign.
    """
    columns = found_columns(table, Columns())
    if columns is None or table.columns.has_duplicates:
        return []
    roles = [columns.estimate, columns.se, columns.variance, columns.t, *(columns.interval or ())]
    names = [name for name in roles if name is not None]
    values = table[names].apply(pd.to_numeric, errors="coerce").dropna()
    estimate, *errors = values.to_numpy(float).T
    if columns.interval:
        fits = (errors[0] <= estimate) & (estimate <= errors[1])
    elif columns.t:
        fits = errors[0] * estimate >= 0
    else:
        fits = errors[0] >= 0
    return names if len(fits) and fits.all() else []
