"""False discoveries on the anomalies' real residuals, resampled in blocks, with planted alphas."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from benchmarks.anomalies import RETURNS, complete_residuals
from benchmarks.measure import Figure
from postodds.validation.calibration.false_discoveries import (
    BLOCK_PERCENT_ZERO,
    FDR,
    block_bootstrap,
    list_figures,
    planted_alphas,
)

PANELS = 200
_ALWAYS_ALLOWED = 0.07


def figures() -> Iterator[Figure]:
    return false_shares(1990, 2019, 12, BLOCK_PERCENT_ZERO)


def false_shares(
    first_year: int, last_year: int, block: int, percents_zero: Iterable[int]
) -> Iterator[Figure]:
    """The target is a false share of at most 7%, or of 5% within two standard errors."""
    study = f"False share, {first_year} to {last_year} in blocks of {block}"
    if not RETURNS.exists():
        yield Figure(study, None, "needs ../shared/data")
        return
    history, factors = complete_residuals(first_year, last_year)
    for percent_zero in percents_zero:
        rng = np.random.default_rng([first_year, last_year, block, percent_zero])
        records = []
        for _ in range(PANELS):
            alpha = planted_alphas(len(history), percent_zero, rng)
            returns = alpha[:, None] + block_bootstrap(history, block, rng)
            records.append(list_figures(alpha, returns, factors))
        runs = pd.DataFrame(records, dtype=float)
        means = runs.mean()
        se = float(runs.false_share.std() / np.sqrt(PANELS))
        detail = (
            f"{len(history)} series, SE {se:.3f}, power {means.power:.3f}; Benjamini-Hochberg has "
            f"a false share of {means.false_share_bh:.3f} and power {means.power_bh:.3f}"
        )
        target = round(max(_ALWAYS_ALLOWED, FDR + 2 * se), 4)
        yield Figure(f"{study}, {percent_zero}% zero", means.false_share, detail, at_most=target)
