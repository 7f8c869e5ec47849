"""The verdict on any set of quantities: agree, disagree or inconclusive, and why."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from postodds.validation.diagnostics.mixing import FALSE_ALARM, MAX_RHAT, MIN_ESS, rounded_up
from postodds.validation.verdict.batteries.shares import Battery, Findings
from postodds.validation.verdict.comparisons import SD_PER_PROBABILITY, Quantity, Rule
from postodds.validation.verdict.rows import Comparison, difference

type Word = Literal["agree", "disagree", "inconclusive"]

TOLERANCE, MOST_TOLERANCE = 0.02, 0.25

# Of the false-alarm rate, for the probabilities, means and sds. The batteries have the rest.
_BASIC_SHARE = 0.4

# A longer run's ESS is uncertain, so the advice carries a margin.
_MARGIN = 1.3
_MOST_ADVISED = 1e7


@dataclass(frozen=True)
class Verdict:
    """`draws_needed` is for each chain, and None where more draws aren't called for.

    `tolerance_reached` is the least that the run was long enough for. `has_doubt` is for a rare
    state that was never visited, which may be chance.
    """

    word: Word
    reason: str
    rows: tuple[Comparison, ...]
    draws_needed: int | None = None
    converged: bool = True
    tolerance_reached: float | None = None
    notes: tuple[str, ...] = ()
    not_checked: tuple[str, ...] = ()
    has_doubt: bool = False


def judge(
    quantities: Sequence[Quantity],
    draws: int,
    tolerance: float = TOLERANCE,
    false_alarm: float = FALSE_ALARM,
    *,
    trouble: str | None = None,
    breaches: Sequence[Comparison] = (),
    batteries: Sequence[Battery] = (),
    reported: Callable[[Sequence[Comparison]], list[Comparison]] = lambda rows: [],
) -> Verdict:
    """Compare everything, sharing `false_alarm` among all the intervals (Bonferroni).

    A breach of an identity needs no error bars. Convergence is judged next, because error bars
    from unconverged chains mean nothing; `trouble` is a failure that no longer run would cure.
    Precision is judged last, so that wide error bars can't buy an "agree".
    """
    each = false_alarm / len(quantities)
    rule = Rule(each * (_BASIC_SHARE if batteries else 1), each, tolerance)
    rows = tuple(quantity.compare(rule) for quantity in quantities)
    slow = _convergence_trouble(rows)
    if breaches:
        reason = f"Some draws are impossible: {difference(breaches)}"
        return Verdict("disagree", reason, (*rows, *breaches), converged=not (trouble or slow))
    if trouble:
        return Verdict("inconclusive", trouble, rows, converged=False)
    if slow:
        return replace(_inconclusive(slow, rows, draws), converged=False)
    least_ess, alpha = min(row.ess for row in rows), false_alarm * (1 - _BASIC_SHARE)
    found = [battery.compare(alpha / len(batteries), least_ess) for battery in batteries]
    verdict = _of_converged(rows, found, reported, draws, tolerance)
    # The margin keeps rounding from failing a check at just this tolerance.
    reached = tolerance * max(row.coarseness for row in rows) * (1 + 1e-9)
    return replace(
        verdict,
        tolerance_reached=float(reached) if 0 < reached < math.inf else None,
        notes=tuple(note for each in found for note in each.notes),
        not_checked=tuple(name for each in found for name in each.not_checked),
        has_doubt=any(each.has_doubt for each in found),
    )


def without_exact(verdict: Verdict, has_conditionals: bool) -> Verdict:
    """Converged chains can be wrong though every conditional is right, so this is never "agree"."""
    if verdict.word == "disagree":
        return verdict
    found = "The chains converged." if verdict.word == "agree" else verdict.reason
    checked = "convergence was"
    if has_conditionals and verdict.converged:
        checked = "convergence and the full conditionals were"
        found = "The chains converged, and nothing differs." if verdict.word == "agree" else found
    reason = f"The model is too large for an exact answer, so only {checked} checked. {found}"
    return replace(verdict, word="inconclusive", reason=reason)


def _of_converged(
    basic: tuple[Comparison, ...],
    found: Sequence[Findings],
    reported: Callable[[Sequence[Comparison]], list[Comparison]],
    draws: int,
    tolerance: float,
) -> Verdict:
    rows = (*basic, *(row for each in found for row in each.rows))
    differing = [row for row in rows if row.differs]
    coarsest = max(basic, key=lambda row: row.coarseness)
    # Reported numbers cost a whole result, so they are held to a run that could agree.
    if not differing and coarsest.coarseness <= 1 and (misreported := reported(basic)):
        rows, differing = (*rows, *misreported), misreported
    if not all(row.stuck for row in differing):
        return Verdict("disagree", f"The chains converged, but {difference(differing)}", rows)
    if differing:
        reason = (
            f"The chains seldom or never reach part of the posterior: {difference(differing)} "
            "Either the sampler is slow to get there, or it can't."
        )
        return Verdict("inconclusive", reason, rows)
    if coarsest.coarseness * tolerance > MOST_TOLERANCE:
        reason = (
            f"Nothing differs, but the tails are too heavy for draws to pin the "
            f"{coarsest.quantity}. Exact quantiles, or the whole distribution, could be checked."
        )
        return Verdict("inconclusive", reason, rows)
    if coarsest.coarseness > 1:
        reached = rounded_up(coarsest.coarseness * tolerance * 1e6) / 1e6
        good_news = (
            f"Nothing differs, and the run pins each probability to within {reached:g}, and each "
            f'mean and sd to within {reached * SD_PER_PROBABILITY:.2g} sd. "Agree" needs a '
            f"tolerance of {tolerance:g}, and {coarsest.quantity} is furthest from that."
        )
        return replace(_inconclusive(good_news, basic, draws), rows=rows)
    if lacking := next((each.short_of for each in found if each.short_of), None):
        return Verdict("inconclusive", lacking_reason(lacking), rows)
    reason = (
        "The chains converged, every exact value lies within Monte Carlo error of the draws, "
        f"and the run was long enough to pin each probability to {tolerance:g}."
    )
    return Verdict("agree", reason, rows)


def lacking_reason(lacking: str) -> str:
    return f"What was compared agrees, but the draws lack {lacking}."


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
    return max(
        min(row.coarseness, 1e9) ** 2, MIN_ESS / row.ess, min(excess, 100), 10 if row.stuck else 1
    )
