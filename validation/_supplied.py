"""What a check compares when the user supplies the exact values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from postodds.analytic._marginal import Marginal
from postodds.problem._arguments import finite, fraction, one_of, positive, probability
from postodds.problem._arrays import Floats, as_floats
from postodds.problem._errors import InputError, quoted
from postodds.validation._checklist import Checklist
from postodds.validation._comparisons import (
    Mean,
    Probability,
    Quantity,
    Series,
    Spread,
    location_and_spread,
)
from postodds.validation._draws import Draws
from postodds.validation._mixing import has_ties, is_indicator

_KEYS = ("mean", "sd", "probability", "quantiles", "cdf")


def supplied_checklist(exact: Mapping[str, Any], draws: Draws) -> Checklist:
    if not isinstance(exact, Mapping) or not exact:
        raise InputError("exact must be a dict with an entry for each variable to check.")
    checklist, means_alone = Checklist(draws), []
    for name, value in exact.items():
        entries = draws.finite_entries(str(name))
        if not entries:
            checklist.not_checked.append(str(name))
        for k, (label, values) in enumerate(entries.items()):
            own = _entry_of(str(name), value, k, len(entries))
            found = _quantities(label, Series(values, has_spike=has_ties(values)), own)
            checklist.quantities += found
            means_alone += [label] * all(isinstance(quantity, Mean) for quantity in found)
    if not checklist.quantities:
        raise InputError(
            f"The draws have none of {quoted(exact)}; they have {quoted(draws.parameters)}."
        )
    if means_alone:
        checklist.notes.append(
            f"Only a mean was given for {quoted(means_alone)}, so a wrong spread would pass."
        )
    return checklist


def _entry_of(name: str, value: Any, k: int, count: int) -> Any:
    """Entry k of an array's exact values. A single value serves every entry."""
    if isinstance(value, Mapping):
        return {key: _entry_of(name, each, k, count) for key, each in value.items()}
    if hasattr(value, "ppf"):
        if np.size(value.ppf(0.5)) > 1:
            raise InputError(f"Give {name!r} a list of distributions, one for each entry.")
        return value
    values = np.ravel(np.asarray(value, object))
    if len(values) not in (1, count):
        raise InputError(
            f"{name!r} has {count:,} entries in the draws, and {len(values):,} exact values."
        )
    own = values[k % len(values)]
    is_number = not (isinstance(own, Mapping) or hasattr(own, "ppf"))
    return (
        float(as_floats(f"The exact value of {name!r}", own))
        if is_number
        else _entry_of(name, own, 0, 1)
    )


def _quantities(name: str, series: Series, exact: Any) -> list[Quantity]:
    values = series.values
    if hasattr(exact, "ppf"):
        if not (is_indicator(values) and exact.support() == (0, 1) and hasattr(exact, "pmf")):
            return location_and_spread(name, series, _marginal(name, exact))
        exact = exact.mean()
    given = dict(exact) if isinstance(exact, Mapping) else {"mean": exact}
    for key in given or [None]:
        one_of(f"Each key of {name!r}", key, _KEYS)
    if (
        is_indicator(values)
        and 0 <= (chance := given.get("probability", given.get("mean", -1))) <= 1
    ):
        return [Probability(f"P({name})", values, chance, series)]
    if "probability" in given:
        probability(f"The probability of {name!r}", given["probability"])
        raise InputError(f"{name!r} has a probability, so its draws must be 0 or 1.")
    return _moments(name, series, given) + _masses(name, series, given)


def _moments(name: str, series: Series, given: Mapping[str, Any]) -> list[Quantity]:
    """The kurtosis behind an sd's error comes from the draws, and is at least a normal's."""
    deviations = series.values - series.values.mean()
    sampled = float(deviations.std()) or 1.0
    sd, found = positive(f"The sd of {name!r}", given.get("sd", sampled)), list[Quantity]()
    if "mean" in given:
        found.append(
            Mean(f"mean of {name}", series, finite(f"The mean of {name!r}", given["mean"]), sd)
        )
    if "sd" in given:
        kurtosis = max(float(np.mean((deviations / sampled) ** 4)), 3.0)
        found.append(Spread(f"sd of {name}", series, sd, kurtosis))
    return found


def _masses(name: str, series: Series, given: Mapping[str, Any]) -> list[Quantity]:
    quantiles, cdf = given.get("quantiles", {}), given.get("cdf", {})
    if not isinstance(quantiles, Mapping) or not isinstance(cdf, Mapping):
        raise InputError(
            f"Give {name!r} quantiles as {{level: x}}, and a cdf as {{x: probability}}."
        )
    points = [(x, fraction("A quantile's level", p)) for p, x in quantiles.items()]
    points += [(x, probability("A value of the cdf", p)) for x, p in cdf.items()]
    return [
        Probability(f"P({name} <= {x:.5g})", _at_most(series.values, x), p, series)
        for x, p in points
    ]


def _at_most(values: Floats, x: float) -> Floats:
    return (values <= finite("A point of the distribution", x)).astype(float)


def _marginal(name: str, distribution: Any) -> Marginal:
    def landmarks(levels: tuple[float, ...]) -> list[tuple[float, float]]:
        return [(float(x), float(distribution.cdf(x))) for x in np.unique(distribution.ppf(levels))]

    if not np.isfinite(distribution.ppf(0.5)):
        raise InputError(f"The distribution of {name!r} has invalid parameters.")
    mean, variance, excess = map(float, distribution.stats("mvk"))
    return Marginal(mean, variance**0.5, excess + 3 if np.isfinite(excess) else np.inf, landmarks)
