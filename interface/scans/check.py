"""Checking every series of a scan, under one false-alarm rate."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from postodds.models.runtime.driver import fresh_seed
from postodds.models.runtime.engines import ENGINES, warn_of_other_engine_options
from postodds.output.layout import Part, Table
from postodds.output.numbers import number
from postodds.problem.arguments import one_of
from postodds.problem.families.sign import SignProblem
from postodds.problem.unused import arguments_given
from postodds.questions.question import checked_tolerance
from postodds.questions.sign import SignTest
from postodds.results.check import Check, check_of
from postodds.results.sign.result import reported_signs
from postodds.validation.diagnostics.mixing import FALSE_ALARM
from postodds.validation.draws.containers import take_draws
from postodds.validation.parallel import Workers, run_many
from postodds.validation.verdict.reported import held_to_reported
from postodds.validation.verdict.rows import Comparison

_WORST_FIRST = ("disagree", "inconclusive", "agree")
_SHOWN = 10


@dataclass(frozen=True, repr=False)
class ScanCheck(Check):
    """One verdict for a whole scan, from `ScanResult.check`.

    It is a `Check` whose verdict is the worst of the verdicts on the series, and it is true only if
    that is "agree". Its `table` has the rows of all their checks, with the name of the series
    before each quantity.

    Attributes
    ----------
    series : dict of str to Check
        Each series' own check, by name.
    verdict : str
        One of ``"agree"``, ``"disagree"`` and ``"inconclusive"``.
    reason : str
        The reason for the verdict, in words.
    converged : bool
        Whether the chains of every series converged.
    engine : str
        The engine that made the draws.
    chains : int
        The number of chains for each series.
    n_draws : int
        The number of draws in each chain.
    seed : int
        The seed of the whole check. Each series' seed is derived from it and the series' name.
    divergences : int
        The number of divergent transitions, over all the series.
    tolerance : float
        The precision that "agree" required.
    tolerance_reached : float or None
        The smallest tolerance that every series' run was long enough for, or None if the chains of
        any series did not converge.
    draws_needed : int or None
        The largest number of draws per chain that an inconclusive series asks for, if any does.
    not_checked : tuple of str
        The series that were not reached because the check was interrupted.
    notes : tuple of str
        Empty, since the notes are in the checks of `series`.
    subset : tuple of str
        Empty, since every column is used.
    cut_short : bool
        Whether Ctrl-C stopped the check. The remaining series are then in `not_checked`.
    warnings : tuple of str
        The message of every `InputWarning` that was issued on the way to this result, from the
        reading of its data onwards, whatever Python's warning filters did with it. The messages
        also head the printed result and its report.
    """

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
    problems: Iterable[SignProblem],
    table: pd.DataFrame,
    engine: str,
    tolerance: float,
    workers: Workers,
    plan: dict[str, Any],
) -> ScanCheck:
    """Each series has a seed from its name, so its draws don't depend on the others."""
    engine, tolerance = one_of("engine", engine, ENGINES), checked_tolerance(tolerance)
    seed, progress = fresh_seed(plan.pop("seed", None)), plan.pop("progress", None)
    warn_of_other_engine_options(engine)
    names = list(table.index)
    tasks = (
        (problem, row, plan | {"seed": _seed(seed, name)})
        for name, problem, row in zip(names, problems, table.to_dict("records"), strict=True)
    )
    work = partial(_check_one, engine, tolerance, FALSE_ALARM / len(names))
    done = run_many(work, tasks, len(names), workers, f"Checking ({engine})", progress)
    return _combined(dict(zip(names, done, strict=False)), names, seed)


def _seed(seed: int, name: str) -> int:
    return int(hashlib.sha256(f"{seed} {name}".encode(errors="replace")).hexdigest()[:12], 16)


def _check_one(
    engine: str,
    tolerance: float,
    false_alarm: float,
    problem: SignProblem,
    row: Mapping[Any, Any],
    plan: dict[str, Any],
) -> Check:
    """The scan has its own least squares, so the `row` of its table is put to the test."""
    test = SignTest._of(problem)
    with arguments_given({}):  # A worker must not repeat the warnings of the whole check.
        draws = test.sample(engine, progress=False, **plan)
    if draws.attrs["interrupted"]:
        raise KeyboardInterrupt
    exact = replace(test._posed.exact(), estimate=row["estimate"], se=row["se"], dof=row["dof"])
    checklist = test._posed.comparisons(exact, take_draws(draws))
    verdict = checklist.verdict(tolerance, false_alarm)
    if verdict.could_agree:
        reported = reported_signs(exact.problem, row, checklist.draws)
        verdict = held_to_reported(verdict, checklist, reported)
    return check_of(verdict, checklist.draws, tolerance)


def _of_series(name: str, row: Comparison) -> Comparison:
    curve = row.curve and row.curve._replace(title=f"{name}: {row.curve.title}")
    return replace(row, quantity=f"{name}: {row.quantity}", curve=curve)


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
    rows = (_of_series(name, row) for name, check in checks.items() for row in check._rows)
    reached = [check.tolerance_reached or np.inf for check in checks.values()]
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
        tolerance_reached=max(reached) if max(reached) < np.inf else None,
        not_checked=tuple(unchecked),
        cut_short=bool(unchecked),
        notes=(),
        _rows=tuple(rows),
        _plan=worst._plan,
        series=checks,
    )
