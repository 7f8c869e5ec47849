"""What a meta-analyst's table often holds that should not be pooled as it stands."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.errors import quoted, warn

TAKE_LOGS = "If these are odds, risk or hazard ratios, give their logarithms."

_RATIO = re.compile(r"a?(or|rr|hr|irr)|(odds|risk|hazard|rate)\W?ratio|exp\(.*\)", re.IGNORECASE)
_SUMMARY = re.compile(
    r"((sub-?|grand )?total|overall|pooled|summary|combined|[rf]e model|"
    r"(random|fixed|common)[ -]effects?)( (model|estimate|effect))?\s*([(:,].*)?",
    re.IGNORECASE,
)


def are_ratios(
    estimate: "pd.Series[float]", low: "pd.Series[float]", high: "pd.Series[float]"
) -> bool:
    """Whether the intervals are centred on the estimates in logs, and so lean upwards."""
    rows = pd.DataFrame({"estimate": estimate, "low": low, "high": high}).query("high > low")
    if rows.empty or (rows <= 0).any(axis=None):
        return False
    values = rows.to_numpy(float).T
    lean, in_logs = leaning(*values), leaning(*np.log(values))
    is_centred = np.nanmedian(np.abs(in_logs)) < np.nanmedian(lean)
    return bool(is_centred and np.nanmedian(lean) > 0.02 and (lean > 0).mean() > 0.7)


def leaning(estimate: Any, low: Any, high: Any) -> Any:
    """How far each interval's middle lies above its estimate, as a share of its width."""
    return ((high + low) / 2 - estimate) / (high - low)


def warn_of_ratios(column: str, estimate: "pd.Series[float]", by_intervals: bool) -> None:
    if by_intervals or (_RATIO.fullmatch(column.strip()) and (estimate.dropna() > 0).all()):
        warn(
            f"{column!r} seems to hold ratios, for which no effect is 1, but it is pooled as it "
            f"stands and compared with 0. {TAKE_LOGS}"
        )


def warn_of_summaries(names: Sequence[str]) -> None:
    if found := [name for name in names if _SUMMARY.fullmatch(name.strip())]:
        warn(
            f"{quoted(found, 4)} were pooled as estimates. Remove any row that summarises the "
            "others, or they count twice."
        )
