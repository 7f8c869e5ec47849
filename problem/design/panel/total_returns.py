"""Noticing returns from which the risk-free rate has not been taken."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from postodds.problem.arrays import Floats
from postodds.problem.design.design import Design
from postodds.problem.errors import warn

RISK_FREE = re.compile(r"r[ _.-]?f|risk[ _.-]?free([ _.-]?rate)?|t[ _.-]?bill", re.IGNORECASE)
_MARKET = re.compile(r"(I\()?(r_?)?(mkt|market|rm)([ _.-]*rf)?\)?", re.IGNORECASE)
_EXCESS = re.compile(r"excess|(^|[\W_])(ex|xs)(ret|[\W_]|$)|[\W_]rf$", re.IGNORECASE)


def follow_the_market(series: Floats, factors: Sequence[str], x: Floats) -> bool:
    """Such series are long-only, so that their alpha includes the rate unless it was subtracted."""
    market = [k for k, name in enumerate(factors) if _MARKET.fullmatch(name)]
    if not market:
        return False
    sample = pd.DataFrame(series[:: max(1, len(series) // 15)].T)
    with np.errstate(all="ignore"):
        links = sample.assign(market=x[:, market[0]]).corr()["market"].iloc[:-1].dropna()
    return bool(len(links) and links.median() > 0.6)


def warn_of_total_return(design: Design, columns: Sequence[str]) -> None:
    """For a test of the intercept. `columns` are all that the user's table has."""
    rates = [name for name in columns if RISK_FREE.fullmatch(name.strip())]
    if not rates or set(rates) & set(design.columns) or _EXCESS.search(design.response):
        return
    is_plain = design.response in columns
    is_unused = not any(re.search(rf"\b{re.escape(name)}\b", design.response) for name in rates)
    if (is_plain or is_unused) and follow_the_market(design.y[None], design.columns, design.x):
        warn(
            f"{design.response!r} follows the market, as a long-only portfolio does. If it is a "
            f"total return, write the formula as '{design.response} - {rates[0]} ~ ...', or its "
            "alpha includes the risk-free rate."
        )
