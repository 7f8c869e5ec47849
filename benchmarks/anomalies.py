"""The published anomalies and the three factors, for the studies that need real returns."""

import numpy as np
import pandas as pd

import postodds as po
from benchmarks.measure import DATA
from postodds.problem.arrays import Floats

RETURNS = DATA / "anomalies" / "PredictorLSretWide.csv"
FRENCH = DATA / "french" / "F-F_Research_Data_Factors.CSV"
FACTORS = ["Mkt-RF", "SMB", "HML"]


def monthly_tables() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the anomalies' returns and the factors, over the months that both have."""
    returns = po.read_table(RETURNS)
    returns.index = pd.PeriodIndex(returns.pop("date"), freq="M")
    factors = po.read_table(FRENCH, table=1)
    factors.index = pd.PeriodIndex(pd.to_datetime(factors.pop("date"), format="%Y%m"), freq="M")
    months = returns.index.intersection(factors.index)
    return returns.loc[months], factors.loc[months, FACTORS]


def complete_residuals(first_year: int, last_year: int) -> tuple[Floats, Floats]:
    """Return the residuals of the anomalies that are complete in these years, and the factors."""
    returns, factors = monthly_tables()
    years = slice(str(first_year), str(last_year))
    y = returns.loc[years].dropna(axis=1).to_numpy()
    x = factors.loc[years].to_numpy()
    design = np.column_stack([np.ones(len(x)), x])
    residuals = y - design @ np.linalg.lstsq(design, y)[0]
    return residuals.T, x
