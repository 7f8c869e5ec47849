"""The series that fall from a scan's list because they don't hold under AR(1) errors."""

from typing import Any

import numpy as np
import pandas as pd

from postodds.analytic.scan.ar1_retest import Ar1Retest
from postodds.output.layout import Part, Table
from postodds.output.numbers import number
from postodds.problem.families.sign import SignPrior


def with_retest(table: pd.DataFrame, retest: Ar1Retest, fdr: float) -> pd.DataFrame:
    """Add the second scan's columns to the table, and take the fallen off its list."""
    found = retest.tests.found
    holds = retest.holds(fdr)
    return table.assign(
        discovery=table.discovery & holds,
        fell_under_ar1=table.discovery & ~holds,
        rho_ar1=retest.by_series(retest.rho),
        t_ar1=retest.by_series(found.estimate / found.se),
        p_null_ar1=retest.by_series(np.exp(retest.tests.log_p_null)),
    )


def fallen_series(table: pd.DataFrame) -> dict[str, str]:
    """Return the reason for each series that fell, by name."""
    if "fell_under_ar1" not in table:
        return {}
    return {str(row.Index): _reason(row) for row in table[table.fell_under_ar1].itertuples()}


def describe_retest(table: pd.DataFrame, prior: SignPrior, most: int) -> list[Part]:
    """Say that there was a second scan, under this prior, and list up to `most` of the fallen."""
    rule = (
        "The residuals are clearly autocorrelated, so a discovery must also be one under AR(1) "
        f"errors (there with {prior}). Giving errors or hac (--errors, --hac) turns this off."
    )
    fallen = list(fallen_series(table).items())
    if not fallen:
        return [f"{rule} No series fell."]
    rows = fallen[:most]
    if len(fallen) > most:
        rows.append((f"... {len(fallen) - most:,} more", ""))
    return [f"{rule} {len(fallen):,} series fell:", Table((), rows, labels=2)]


def _reason(row: Any) -> str:
    if np.isnan(row.p_null_ar1):
        return "Its residuals alternate exactly, so AR(1) errors can't be fitted."
    model = f"Under AR(1) errors, with rho {row.rho_ar1:.2f},"
    if row.t_ar1 < 1:
        return f"{model} t is {number(row.t_ar1, 3)}, and a discovery needs 1."
    return f"{model} P(null) is {number(row.p_null_ar1, 3)}, too high for the list."
