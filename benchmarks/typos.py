"""The warning that a few rows decide the answer: on planted typos, and on clean returns."""

import warnings
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import postodds as po
from benchmarks.anomalies import RETURNS, monthly_tables
from benchmarks.measure import Figure

PRIOR: dict[str, Any] = {"tau": 0.5, "pi_null": 0.7}
TYPOS: dict[str, Callable[[float], float]] = {
    "-60": lambda value: -60.0,
    "+60": lambda value: 60.0,
    "-30": lambda value: -30.0,
    "100 times the value": lambda value: 100 * value,
    "10 times the value": lambda value: 10 * value,
}
_ROUNDS = 10


def figures() -> Iterator[Figure]:
    with warnings.catch_warnings(action="ignore", category=po.InputWarning):
        yield from _fat_tails()
        if not RETURNS.exists():
            yield Figure("The warning on the anomalies", None, "needs ../shared/data")
            return
        returns, factors = monthly_tables()
        yield from _clean_anomalies(returns, factors)
        for typo in TYPOS:
            yield _hit_rate(returns, factors, typo)


def _fat_tails(series: int = 2000) -> Iterator[Figure]:
    """A row most easily changes the answer where the alpha is near two standard errors."""
    for months, alpha_in_ses in product((120, 360), (0, 2, 4)):
        rng = np.random.default_rng([months, alpha_in_ses])
        se = 2 * np.sqrt(2 / months)
        returns = 2 * rng.standard_t(4, (months, series)) + alpha_in_ses * se
        share = len(po.scan(returns, errors="independent", **PRIOR).decisive_rows) / series
        name = f"Percent warned of, {months} months with an alpha of {alpha_in_ses} SEs"
        yield Figure(name, 100 * share, f"{series:,} series with t errors of 4 degrees of freedom")


def _clean_anomalies(returns: pd.DataFrame, factors: pd.DataFrame) -> Iterator[Figure]:
    for years, window in [("all years", {}), ("1990 to 2019", {"start": 1990, "end": 2019})]:
        for prior, settings in [("estimated", {}), ("given", PRIOR)]:
            result = po.scan(returns, factors, **window, **settings)
            warned = len(result.decisive_rows)
            name = f"Percent of the anomalies warned of, {years}, prior {prior}"
            detail = f"{warned} of {len(result.table)}"
            yield Figure(name, 100 * warned / len(result.table), detail, at_most=5)


def _hit_rate(returns: pd.DataFrame, factors: pd.DataFrame, typo: str) -> Figure:
    """Each round mistypes one month of every series. It counts where P(null) crosses 0.05."""
    rng = np.random.default_rng(0)
    clean = po.scan(returns, factors, errors="independent", **PRIOR).table.p_null
    hits = []
    for _ in range(_ROUNDS):
        mistyped = returns.copy()
        months = {}
        for name in returns:
            observed = returns[name].dropna()
            place = rng.integers(len(observed))
            months[name] = observed.index[place]
            mistyped.loc[months[name], name] = TYPOS[typo](observed.iloc[place])
        result = po.scan(mistyped, factors, errors="independent", **PRIOR)
        for name, p_null in result.table.p_null.items():
            if (p_null < 0.05) != (clean[name] < 0.05):
                hits.append(str(months[name]) in result.decisive_rows.get(str(name), ()))
    detail = f"{sum(hits):,} of the {len(hits):,} typos that changed the conclusion"
    return Figure(f"Percent of typos named, {typo}", 100 * np.mean(hits), detail, at_least=95)
