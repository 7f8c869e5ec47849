"""What a meta-analyst's table often holds that should not be pooled as it stands."""

import re
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.errors import quoted, warn
from postodds.problem.names import matching_names

TAKE_LOGS = "If these are odds, risk or hazard ratios, give their logarithms."

_RATIO = re.compile(r"a?(or|rr|hr|irr)|(odds|risk|hazard|rate)\W?ratio|exp\(.*\)", re.IGNORECASE)
_STUDY = re.compile(
    r"(study|trial|paper)[\W_]?(id|name|label)?|studlab|slab|authors?|id", re.IGNORECASE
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


def warn_of_repeated_studies(table: pd.DataFrame, group: str | None) -> None:
    """Warn if a study has several rows, unless the column `group` already groups them by study."""
    labels = [name for name in table.columns if _STUDY.fullmatch(name.strip())]
    # Authors may write several studies, so a column of studies has the better say.
    labels.sort(key=lambda name: name.lower().startswith(("author", "id")))
    if not labels or (group is not None and matching_names(group, labels)):
        return
    label = labels[0]
    rows = table[table[label].notna()]
    is_repeat = rows.duplicated([label, *matching_names("year", list(table.columns))])
    if is_repeat.any():
        warn(
            f"The values of {label!r} repeat, as {quoted(rows[label][is_repeat].unique(), 3)} do, "
            "but each row was pooled as an independent study. If the table holds several outcomes "
            "or analyses, keep one. For several estimates of one outcome from a study, give "
            f'--group "{label}" or --corr.'
        )
