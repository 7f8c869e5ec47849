"""A scan of ragged series against the obvious loop, and how its cost grows."""

import tracemalloc
from collections.abc import Iterator

import numpy as np
import pandas as pd
import statsmodels.api as sm

import postodds as po
from benchmarks.measure import Figure, timed
from benchmarks.sign import quad_evidence

MONTHS = pd.period_range("1975-01", periods=600, freq="M")


def figures() -> Iterator[Figure]:
    factors = pd.DataFrame(np.random.default_rng(0).normal(0.3, 3, (600, 5)), MONTHS, list("abcde"))
    small, large = _returns(10_000, factors), _returns(100_000, factors)

    def scan(returns: pd.DataFrame) -> pd.DataFrame:
        return po.scan(returns, factors, tau=0.5, pi_null=0.7).table

    ours, table = timed(lambda: scan(small), 5)
    peer, p_null = timed(lambda: _loop(small, factors), 1)
    gap = (table.p_null - p_null).abs().median()
    detail = f"{ours:.3f} s against {peer:.1f} s; the median gap in P(null) is {gap:.0e}"
    yield Figure("10,000 series against statsmodels and quad", peer / ours, detail, at_least=30)
    seconds = timed(lambda: scan(large))[0]
    yield Figure("Ten times the series, time", seconds / ours, f"{seconds:.2f} s", at_most=12)
    peaks = []
    for returns in (small, large):
        tracemalloc.start()
        scan(returns)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    detail = f"peaks of {peaks[0]:,.0f} and {peaks[1]:,.0f} MB beyond the input"
    yield Figure("Ten times the series, memory", peaks[1] / peaks[0], detail, at_most=12)


def _returns(count: int, factors: pd.DataFrame) -> pd.DataFrame:
    """Each series starts and ends at its own time, and lacks 2% of the months between."""
    rng = np.random.default_rng(count)
    values = rng.normal(0, 0.3, (count, 5)) @ factors.to_numpy().T
    values += rng.normal(0.2, 0.4, (count, 1)) + 3 * rng.standard_normal((count, 600))
    month = np.arange(600)
    start, end = rng.integers(0, 240, (count, 1)), rng.integers(480, 601, (count, 1))
    values[(month < start) | (month >= end) | (rng.random((count, 600)) < 0.02)] = np.nan
    return pd.DataFrame(values.T, MONTHS, [f"s{k}" for k in range(count)])


def _loop(returns: pd.DataFrame, factors: pd.DataFrame) -> pd.Series:
    """On plain arrays, which spares statsmodels its pandas overhead."""
    x, p_null = sm.add_constant(factors.to_numpy()), []
    for y in returns.to_numpy().T:
        fit = sm.OLS(y, x, missing="drop").fit()
        null, alt = quad_evidence(float(fit.params[0]), float(fit.bse[0]), float(fit.df_resid), 0.5)
        p_null.append(0.7 * null / (0.7 * null + 0.3 * alt))
    return pd.Series(p_null, returns.columns)
