"""The verdict on any set of quantities: agree, disagree or inconclusive, and why."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from postodds.problem.errors import counted
from postodds.validation.diagnostics.mixing import FALSE_ALARM, MAX_RHAT, MIN_ESS, rounded_up
from postodds.validation.verdict.comparisons import Comparison, Quantity
from postodds.validation.verdict.reported import Reported, misreported

type Word = Literal["agree", "disagree", "inconclusive"]

TOLERANCE = 0.02

# A longer run's ESS is uncertain, so the advice carries a margin.
_MARGIN = 1.3
_MOST_ADVISED = 1e7


@dataclass(frozen=True)
class Verdict:
    """`draws_needed` is for each chain, and None where more draws aren't called for."""

    word: Word
    reason: str
    rows: tuple[Comparison, ...]
    draws_needed: int | None = None
    converged: bool = True


def judge(
    quantities: Sequence[Quantity],
    draws: int,
    divergences: int = 0,
    tolerance: float = TOLERANCE,
    false_alarm: float = FALSE_ALARM,
    reported: Iterable[Reported] = (),
) -> Verdict:
    """Compare each quantity, sharing `false_alarm` equally among them (Bonferroni).

    Convergence is judged first, because error bars from unconverged chains mean nothing.
    Precision is judged last, so that wide error bars can't buy an "agree".
    """
    rows = tuple(q.compare(false_alarm / len(quantities), tolerance) for q in quantities)
    if divergences:
        reason = (
            f"The sampler had {counted(divergences, 'divergence')}, so it may have missed part of "
            "the posterior. More draws won't cure that: reparametrise, or use the Gibbs engine."
        )
        return Verdict("inconclusive", reason, rows, converged=False)
    if trouble := _convergence_trouble(rows):
        return replace(_inconclusive(trouble, rows, draws), converged=False)
    if differing := [row for row in rows if row.differs]:
        return Verdict("disagree", _difference(differing), rows)
    if differing := misreported(reported, rows):
        return Verdict("disagree", _difference(differing), (*rows, *differing))
    coarsest = max(rows, key=lambda row: row.coarseness)
    if coarsest.coarseness > 1:
        times = math.ceil(coarsest.coarseness * 10) / 10
        trouble = (
            "Nothing differs, but the run is too short to have seen an error: the interval of "
            f"{coarsest.quantity} is {times} times as wide as allowed."
        )
        return _inconclusive(trouble, rows, draws)
    reason = (
        "The chains converged, every exact value lies within Monte Carlo error of the draws, "
        f"and the run was long enough to pin each probability to {tolerance:g}."
    )
    return Verdict("agree", reason, rows)


def without_exact(verdict: Verdict) -> Verdict:
    """Converged chains can still be wrong, so this is never "agree"."""
    found = "The chains converged." if verdict.converged else verdict.reason
    reason = f"No exact answer is in reach, so only convergence was checked. {found}"
    return replace(verdict, word="inconclusive", reason=reason)


def _convergence_trouble(rows: Sequence[Comparison]) -> str | None:
    if stuck := next((row for row in rows if row.stuck), None):
        return (
            f"The chains look stuck: {stuck.quantity} is {stuck.exact:.3g} exactly but "
            f"{stuck.sampled:.3g} in the draws, whose indicator seldom or never changes."
        )
    fewest = min(rows, key=lambda row: row.ess)
    worst = max(rows, key=lambda row: row.rhat or 0)
    if fewest.ess == 0:
        return f"The draws behind {fewest.quantity} are stuck at one value, or too few to judge."
    if fewest.ess < MIN_ESS:
        return (
            f"The chains have not converged: {fewest.quantity} has an effective sample size of "
            f"{int(fewest.ess)}, and {MIN_ESS} are needed."
        )
    if worst.rhat is not None and worst.rhat >= MAX_RHAT:
        return (
            f"The chains have not converged: {worst.quantity} has an R-hat of {worst.rhat:.3f}, "
            f"and it must be below {MAX_RHAT}."
        )
    return None


def _difference(rows: Sequence[Comparison]) -> str:
    if undefined := [row for row in rows if not math.isfinite(row.exact)]:
        return f"The exact value of {undefined[0].quantity} is {undefined[0].exact}."
    worst = max(
        rows, key=lambda row: abs(row.sampled - row.exact) / (row.high - row.low or math.inf)
    )
    more = len(rows) - 1
    others = f" So {'does 1 other quantity' if more == 1 else f'do {more} others'}." if more else ""
    gap = abs(worst.sampled - worst.exact)
    digits = (
        4 + max(0, int(math.log10(abs(worst.exact) / gap or 1)) - 1) if 0 < gap < math.inf else 4
    )
    return (
        f"The chains converged, but {worst.quantity} differs by more than Monte Carlo error: "
        f"{worst.sampled:.{digits}g} in the draws against {worst.exact:.{digits}g} exactly.{others}"
    )


def _inconclusive(trouble: str, rows: tuple[Comparison, ...], draws: int) -> Verdict:
    growth = max(_growth_needed(row) for row in rows)
    if draws * growth > _MOST_ADVISED:
        advice = "No number of draws can be promised: check that the sampler moves, and run longer."
        return Verdict("inconclusive", f"{trouble} {advice}", rows)
    needed = rounded_up(draws * growth * _MARGIN)
    advice = f"About {needed:,} draws a chain should settle it."
    return Verdict("inconclusive", f"{trouble} {advice}", rows, needed)


def _growth_needed(row: Comparison) -> float:
    """Half-widths fall as the root of the run's length, and R-hat less 1 as its inverse."""
    if row.ess == 0 or (row.stuck and row.rhat is None):
        return math.inf
    excess = ((row.rhat or 1) - 1) / (MAX_RHAT - 1)
    return max(row.coarseness**2, MIN_ESS / row.ess, min(excess, 100), 10 if row.stuck else 1)
