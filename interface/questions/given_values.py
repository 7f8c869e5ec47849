"""Checking any model's draws against exact values that the user gives."""

from collections.abc import Mapping
from typing import Any

from postodds.output.warnings import keeps_warnings
from postodds.questions.question import checked_tolerance
from postodds.results.check import Check, conclude
from postodds.validation.diagnostics.mixing import FALSE_ALARM
from postodds.validation.draws.containers import take_weighted
from postodds.validation.verdict.given_values import given_values_checklist


@keeps_warnings
def check_draws(
    draws: Any,
    exact: Mapping[str, Any],
    *,
    burn_in: int = 0,
    tolerance: float = 0.02,
    weights: Any = None,
) -> Check:
    """The verdict on any model's draws, against exact values that you supply.

    `exact` maps a variable, or an entry such as "b[1]", to one of:

    - a frozen `scipy.stats` distribution;
    - a dict with any of `mean`, `sd`, `quantiles` ({level: x}) and `cdf` ({x: probability});
    - a number: the mean, or for draws of 0 and 1 the probability.

    For a variable with several entries, give lists in place of single values. The other
    arguments are as in `SignTest.check`.
    """
    checklist = given_values_checklist(exact, take_weighted(draws, weights).trimmed(burn_in))
    return conclude(checklist, checked_tolerance(tolerance), FALSE_ALARM)
