"""From the records of calibration studies to their figures, and whether they meet their targets.

A study's outcome is "met", "missed" or "too few runs". A study of ranks is held to uniformity, and
a study of the verdict to the targets that `studies.py` gives it.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from postodds.problem.arrays import Floats
from postodds.validation.calibration import evidence_errors
from postodds.validation.calibration.checkpoint import Record
from postodds.validation.calibration.evidence_errors import evidence_outcome
from postodds.validation.calibration.false_discoveries import FIGURES, discovery_outcome
from postodds.validation.calibration.studies import STUDIES
from postodds.validation.diagnostics.mixing import FALSE_ALARM

_WORDS = ("agree", "inconclusive", "disagree")
_COLUMNS = (
    "runs",
    *_WORDS,
    "noticed",
    "smallest_fault",
    "median_fault",
    "quantity",
    "p_value",
    "outcome",
    *FIGURES,
    "false_share_se",
    *evidence_errors.COLUMNS,
)


def outcomes(runs: Mapping[str, Sequence[Record]]) -> pd.DataFrame:
    """Return a table with a row for each study, from its records.

    The studies of ranks share one false-alarm rate, and all the others share another.
    """
    of_ranks = [name for name, records in runs.items() if "ranks" in records[0]]
    rows = {}
    for name, records in runs.items():
        if name in of_ranks:
            rows[name] = _uniformity(records, FALSE_ALARM / len(of_ranks))
            continue
        alpha = FALSE_ALARM / (len(runs) - len(of_ranks))
        is_full = len(records) >= STUDIES[name].full
        if name.startswith("discoveries/"):
            rows[name] = discovery_outcome(records, is_full, alpha)
        elif name.startswith("evidence/"):
            rows[name] = evidence_outcome(records, is_full, alpha)
        else:
            rows[name] = _verdict_rates(records)
            rows[name]["outcome"] = _verdict_outcome(name, records, is_full, alpha)
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(index=list(runs), columns=_COLUMNS)
    return table.rename_axis("study")


def ranks_of(records: Sequence[Record]) -> dict[str, Floats]:
    """Return each quantity's ranks over all the runs."""
    names = records[0]["ranks"]
    return {name: np.array([record["ranks"][name] for record in records]) for name in names}


def reliability(records: Sequence[Record]) -> pd.DataFrame:
    """Return, for each tenth of the range of P(null), its mean and how often the null was true.

    `se` is the standard error of that frequency, if P(null) is right.
    """
    pairs = [(record["p_null"], record["null"]) for record in records]
    runs = pd.DataFrame(pairs, columns=["p_null", "null"])
    runs["variance"] = runs.p_null * (1 - runs.p_null)
    tenths = runs.groupby(np.minimum(np.floor(runs.p_null.to_numpy() * 10), 9))
    columns = {
        "runs": tenths.size(),
        "p_null": tenths.p_null.mean(),
        "frequency": tenths.null.mean(),
        "se": np.sqrt(tenths.variance.sum()) / tenths.size(),
    }
    return pd.DataFrame(columns).reset_index(drop=True)


def _verdict_rates(records: Sequence[Record]) -> dict[str, Any]:
    """Return the share of each verdict, and the sizes of the faults if the runs had any."""
    counts = Counter(record["verdict"] for record in records)
    row: dict[str, Any] = {word: counts[word] / len(records) for word in _WORDS}
    row["runs"] = len(records)
    row["noticed"] = np.mean([record["noticed"] for record in records])
    sizes = [record["size"] for record in records if "size" in record]
    if sizes:
        row["smallest_fault"] = min(sizes)
        row["median_fault"] = np.median(sizes)
    return row


def _verdict_outcome(name: str, records: Sequence[Record], is_full: bool, alpha: float) -> str:
    """Return whether a study of the verdict met its targets.

    A short study, or a control, misses only where chance can't explain its count. A full one has no
    excuse. A rate can be met only by a study long enough to allow one such run.
    """
    n_runs = len(records)
    targets = STUDIES[name].targets
    has_no_excuse = is_full and not name.startswith("control/")
    is_over = False
    for target in targets:
        count = sum(map(target.counts, records))
        if count > target.rate * n_runs + 1e-9:
            is_over = True
            if has_no_excuse or stats.binom.sf(count - 1, n_runs, target.rate) < alpha:
                return "missed"
    allowed_runs = n_runs * targets[0].rate
    return "too few runs" if is_over or 0 < allowed_runs < 1 else "met"


def _uniformity(records: Sequence[Record], alpha: float) -> dict[str, Any]:
    """Return Kolmogorov and Smirnov's test of each rank, and of its distance from the middle.

    The second sees a wrong spread. `p_value` is the smallest, times the number of tests.
    """
    tests = []
    for name, ranks in ranks_of(records).items():
        for values in (ranks, np.abs(2 * ranks - 1)):
            tests.append((float(stats.kstest(values, "uniform").pvalue), name))
    if "p_null" in records[0]:
        # Unequal chances make a count vary less than a binomial, so this is on the safe side.
        tenths = reliability(records)[["runs", "p_null", "frequency"]]
        for n_runs, p_null, frequency in tenths.to_numpy():
            test = stats.binomtest(round(frequency * n_runs), int(n_runs), p_null)
            tests.append((test.pvalue, "P(null)"))
    smallest, quantity = min(tests)
    p_value = min(1.0, smallest * len(tests))
    outcome = "missed" if p_value < alpha else "met"
    return {"runs": len(records), "quantity": quantity, "p_value": p_value, "outcome": outcome}
