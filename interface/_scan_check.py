"""Checking every series of a scan, under one false-alarm rate."""

import hashlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from postodds._check import Check, conclude
from postodds._display import Part, Table, number
from postodds._question import checked_tolerance
from postodds._sign_test import SignTest
from postodds.models._driver import fresh_seed
from postodds.models._engines import ENGINES
from postodds.problem._arguments import one_of
from postodds.problem._design import Design
from postodds.problem._panel import Panel
from postodds.problem._sign import SignPrior
from postodds.validation._draws import take_draws
from postodds.validation._many import Workers, run_many
from postodds.validation._verdict import FALSE_ALARM

_WORST_FIRST = ("disagree", "inconclusive", "agree")
_SHOWN = 10


@dataclass(frozen=True, repr=False)
class ScanCheck(Check):
    """One verdict for a whole scan: the worst of its series', whose own checks are in `series`."""

    series: Mapping[str, Check]

    def _details(self) -> dict[str, Any]:
        return {"series": self._summary().to_dict("records")}

    def _summary(self) -> pd.DataFrame:
        rows = [
            (name, c.verdict, c._rows[0].exact, c._rows[0].sampled, c.seed, c.reason)
            for name, c in self.series.items()
        ]
        return pd.DataFrame(
            rows, columns=["name", "verdict", "p_null", "sampled", "seed", "reason"]
        )

    def _parts(self) -> list[Part]:
        summary = self._summary()
        gap = (summary.p_null - summary.sampled).abs()
        order = np.lexsort((-gap, summary.verdict.map(_WORST_FIRST.index)))[:_SHOWN]
        rows = [
            [name, verdict, number(exact), number(sampled)]
            for name, verdict, exact, sampled in summary.iloc[order, :4].to_numpy()
        ]
        title = f"{self._title()}, for each of {len(summary):,} series. The farthest from exact:"
        table = Table(("series", "verdict", "exact P(null)", "sampled"), rows, labels=2)
        return [title, table, self._headline()]


def check_scan(
    panel: Panel,
    names: list[str],
    prior: SignPrior,
    engine: str,
    tolerance: float,
    workers: Workers,
    plan: dict[str, Any],
) -> ScanCheck:
    """Each series has a seed from its name, so its draws don't depend on the others."""
    engine, tolerance = one_of("engine", engine, ENGINES), checked_tolerance(tolerance)
    seed, progress = fresh_seed(plan.pop("seed", None)), plan.pop("progress", None)
    place, rate = {name: k for k, name in enumerate(panel.names)}, FALSE_ALARM / len(names)
    tasks = (
        (
            panel.design(place[name]),
            prior,
            engine,
            plan | {"seed": _seed(seed, name)},
            tolerance,
            rate,
        )
        for name in names
    )
    done = run_many(_check_one, tasks, len(names), workers, f"Checking ({engine})", progress)
    return _combined(dict(zip(names, done, strict=False)), names, seed)


def _seed(seed: int, name: str) -> int:
    return int(hashlib.sha256(f"{seed} {name}".encode(errors="replace")).hexdigest()[:12], 16)


def _check_one(
    design: Design,
    prior: SignPrior,
    engine: str,
    plan: dict[str, Any],
    tolerance: float,
    rate: float,
) -> Check:
    test = SignTest._of(design, prior, None)
    draws = test.sample(engine, progress=False, **plan)
    if draws.attrs["interrupted"]:
        raise KeyboardInterrupt
    return conclude(test._checklist(take_draws(draws)), tolerance, rate)


def _combined(checks: dict[str, Check], names: list[str], seed: int) -> ScanCheck:
    name, worst = min(checks.items(), key=lambda pair: _WORST_FIRST.index(pair[1].verdict))
    counts, unchecked = Counter(c.verdict for c in checks.values()), names[len(checks) :]
    tally = ", ".join(f"{counts[word]:,} {word}" for word in _WORST_FIRST if counts[word])
    verdict, reason = (
        worst.verdict,
        f"Of {len(names):,} series: {tally}. For {name!r}: {worst.reason}",
    )
    if worst and unchecked:
        verdict, reason = "inconclusive", f"Cut short at {len(checks):,} of {len(names):,} series."
    elif worst:
        reason = (
            f"All {len(names):,} series agree, under one false-alarm rate of {FALSE_ALARM:.0%}."
        )
    rows = (replace(r, quantity=f"{k}: {r.quantity}") for k, c in checks.items() for r in c._rows)
    return ScanCheck(
        verdict=verdict,
        reason=reason,
        converged=all(check.converged for check in checks.values()),
        engine=worst.engine,
        chains=worst.chains,
        n_draws=worst.n_draws,
        seed=seed,
        divergences=sum(check.divergences for check in checks.values()),
        tolerance=worst.tolerance,
        draws_needed=max((c.draws_needed for c in checks.values() if c.draws_needed), default=None),
        not_checked=tuple(unchecked),
        notes=(),
        _rows=tuple(rows),
        _plan=worst._plan,
        series=checks,
    )
