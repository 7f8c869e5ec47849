"""Noticing returns from which the risk-free rate has not been taken.

A long-short strategy's return needs no such subtraction. A long-only portfolio's does, or its alpha
includes the rate. Long-only portfolios are told by their high correlation with the market.
Alpha is the intercept in the regression of a return on factors, such as the market's return.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from postodds.problem.arrays import Floats
from postodds.problem.design.design import Design
from postodds.problem.errors import warn

# The usual names of the risk-free rate ("RF", "risk_free", "T-bill"), of the market factor
# ("Mkt-RF", "market", "I(rm - rf)"), and of an excess return ("excess", "exret", "fund_rf").
RISK_FREE = re.compile(r"r[ _.-]?f|risk[ _.-]?free([ _.-]?rate)?|t[ _.-]?bill", re.IGNORECASE)
_MARKET = re.compile(r"(I\()?(r_?)?(mkt|market|rm)([ _.-]*rf)?\)?", re.IGNORECASE)
_EXCESS = re.compile(r"excess|(^|[\W_])(ex|xs)(ret|[\W_]|$)|[\W_]rf$", re.IGNORECASE)
# Series count as long-only if their median correlation with the market is above this.
_LONG_ONLY_CORRELATION = 0.6


def follow_the_market(series: Floats, factors: Sequence[str], x: Floats) -> bool:
    """Return whether the series are typically as correlated with the market as long-only ones are.

    `series` has a row for each, and about 15 are looked at. `x` has a column for each of the
    `factors`. The answer is no if none of those is named like the market.
    """
    market_columns = [k for k, name in enumerate(factors) if _MARKET.fullmatch(name)]
    if not market_columns:
        return False
    sample = pd.DataFrame(series[:: max(1, len(series) // 15)].T)
    with np.errstate(all="ignore"):
        with_market = sample.assign(market=x[:, market_columns[0]]).corr()["market"]
    correlations = with_market.drop("market").dropna()
    return bool(len(correlations) and correlations.median() > _LONG_ONLY_CORRELATION)


def warn_of_total_return(design: Design, columns: Sequence[str]) -> None:
    """Warn if the response of a test of the intercept seems to include the risk-free rate.

    `columns` are all that the user's table has, and one of them must be named like that rate.
    """
    rates = [name for name in columns if RISK_FREE.fullmatch(name.strip())]
    if not rates or set(rates) & set(design.columns) or _EXCESS.search(design.response):
        return
    mentions_rate = any(re.search(rf"\b{re.escape(name)}\b", design.response) for name in rates)
    if mentions_rate and design.response not in columns:  # A formula such as `fund - RF`.
        return
    if follow_the_market(design.y[None], design.columns, design.x):
        warn(
            f"{design.response!r} follows the market, as a long-only portfolio does. If it is a "
            f"total return, write the formula as '{design.response} - {rates[0]} ~ ...', or its "
            "alpha includes the risk-free rate."
        )
