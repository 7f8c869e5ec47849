"""From a study's runs to its figures, and whether they meet their targets."""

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
    """The studies of ranks share one false-alarm rate, and so do those of rates."""
    of_ranks = [name for name, records in runs.items() if "ranks" in records[0]]

    def row(name: str, records: Sequence[Record]) -> dict[str, Any]:
        if name in of_ranks:
            return _uniformity(records, FALSE_ALARM / len(of_ranks))
        alpha = FALSE_ALARM / (len(runs) - len(of_ranks))
        if name.startswith("discoveries/"):
            return discovery_outcome(records, len(records) >= STUDIES[name].full, alpha)
        if name.startswith("evidence/"):
            return evidence_outcome(records, len(records) >= STUDIES[name].full, alpha)
        return _rates(name, records, alpha)

    rows = {name: row(name, records) for name, records in runs.items()}
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(index=list(runs), columns=_COLUMNS)
    return table.rename_axis("study")


def ranks_of(records: Sequence[Record]) -> dict[str, Floats]:
    return {name: np.array([r["ranks"][name] for r in records]) for name in records[0]["ranks"]}


def reliability(records: Sequence[Record]) -> pd.DataFrame:
    """For each tenth of the range of P(null): its mean, and how often the null was true."""
    runs = pd.DataFrame([(r["p_null"], r["null"]) for r in records], columns=["p_null", "null"])
    runs["variance"] = runs.p_null * (1 - runs.p_null)
    bins = runs.groupby(np.minimum(runs.p_null.to_numpy() * 10 // 1, 9))
    columns = {"runs": bins.size(), "p_null": bins.p_null.mean(), "frequency": bins.null.mean()}
    return pd.DataFrame(columns | {"se": np.sqrt(bins.variance.sum()) / bins.size()}).reset_index(
        drop=True
    )


def _rates(name: str, records: Sequence[Record], alpha: float) -> dict[str, Any]:
    """A short study misses only where chance can't explain its count. A full one has no excuse.

    A rate can be met only by a study long enough to allow one such run.
    """
    runs, counts = len(records), Counter(record["verdict"] for record in records)
    row: dict[str, Any] = {"runs": runs, **{word: counts[word] / runs for word in _WORDS}}
    row["noticed"] = np.mean([record["noticed"] for record in records])
    limits = [(sum(map(target.counts, records)), target.rate) for target in STUDIES[name].targets]
    if sizes := [record["size"] for record in records if "size" in record]:
        row |= {"smallest_fault": min(sizes), "median_fault": np.median(sizes)}
    over = [(count, rate) for count, rate in limits if count > rate * runs + 1e-9]
    is_full = runs >= STUDIES[name].full and not name.startswith("control/")
    is_clear = any(stats.binom.sf(count - 1, runs, rate) < alpha for count, rate in over)
    if over and (is_full or is_clear):
        return row | {"outcome": "missed"}
    return row | {"outcome": "too few runs" if over or 0 < runs * limits[0][1] < 1 else "met"}


def _uniformity(records: Sequence[Record], alpha: float) -> dict[str, Any]:
    """Kolmogorov and Smirnov's test of each rank, and of its distance from the middle.

    The second sees a wrong spread. `p_value` is the smallest, times the number of tests.
    """
    tests = [
        (float(stats.kstest(values, "uniform").pvalue), name)
        for name, ranks in ranks_of(records).items()
        for values in (ranks, np.abs(2 * ranks - 1))
    ]
    if "p_null" in records[0]:
        # Unequal chances make a count vary less than a binomial, so this is on the safe side.
        tests += [
            (stats.binomtest(round(frequency * runs), int(runs), p_null).pvalue, "P(null)")
            for runs, p_null, frequency in reliability(records).to_numpy()[:, :3]
        ]
    p_value, quantity = min(1.0, min(tests)[0] * len(tests)), min(tests)[1]
    outcome = "missed" if p_value < alpha else "met"
    return {"runs": len(records), "quantity": quantity, "p_value": p_value, "outcome": outcome}
