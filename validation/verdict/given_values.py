"""What a check compares when the user supplies the exact values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arguments import finite, fraction, one_of, positive, probability
from postodds.problem.arrays import Floats
from postodds.problem.errors import InputError, quoted
from postodds.validation.diagnostics.mixing import has_ties, is_indicator
from postodds.validation.draws.draws import Draws
from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.comparisons import (
    Mean,
    Probability,
    Quantity,
    ScalarDraws,
    Spread,
)
from postodds.validation.verdict.given_laws import add_distribution

_LIGHT_KURTOSIS = 4
_KEYS = ("mean", "sd", "probability", "quantiles", "cdf")


def given_values_checklist(exact: Mapping[str, Any], draws: Draws) -> Checklist:
    if not isinstance(exact, Mapping) or not exact:
        raise InputError("exact must be a dict with an entry for each variable to check.")
    names = [str(name) for name in exact]
    draws = draws.with_weights_settled(names)
    checklist, means_alone = Checklist(draws, names=names), []
    for name, value in exact.items():
        entries = draws.finite_entries(str(name))
        if not entries:
            checklist.not_checked.append(str(name))
            checklist.missing_answer = f"{str(name)!r}"
        if isinstance(value, Mapping):
            value = {key: _aligned(str(name), each, draws) for key, each in value.items()}
        value = _aligned(str(name), value, draws)
        for k, (label, values) in enumerate(entries.items()):
            own = _entry_of(str(name), value, k, len(entries))
            series = checklist.series(values, has_spike=has_ties(values))
            if hasattr(own, "ppf"):
                add_distribution(checklist, label, series, own)
                continue
            found = _quantities(label, series, own)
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
    if sum(len(draws.entries(name)) for name in names) > 1:
        checklist.notes.append(
            "Each variable was compared alone, so a wrong dependence would pass."
        )
    return checklist


def _aligned(name: str, value: Any, draws: Draws) -> Any:
    """Values with labels of their own are matched by them, and not by position."""
    import xarray as xr

    if isinstance(value, xr.DataArray) and value.indexes:
        dims = draws.variables[name].dims[2:] if name in draws.variables else ()
        value = (value.transpose(*dims) if set(dims) == set(value.dims) else value).to_series()
    if not isinstance(value, pd.Series) or _has_no_labels(value.index):
        return value
    entries = draws.entries(name)
    places = (label if isinstance(label, tuple) else (label,) for label in value.index)
    by_label = {
        f"{name}[{','.join(map(str, place))}]": each
        for place, each in zip(places, value, strict=True)
    }
    if missing := [label for label in entries if label not in by_label]:
        raise InputError(
            f"The exact values are labelled {quoted(value.index)}, and have none for "
            f"{quoted(missing)}. To match by position, give a list."
        )
    return [by_label[label] for label in entries]


def _has_no_labels(index: "pd.Index[Any]") -> bool:
    return isinstance(index, pd.RangeIndex) and index.step > 0


def _entry_of(name: str, value: Any, k: int, count: int) -> Any:
    """Entry k of an array's exact values. A single value serves every entry."""
    if isinstance(value, Mapping):
        return {key: _entry_of(name, each, k, count) for key, each in value.items()}
    if hasattr(value, "ppf"):
        if callable(value) or np.ndim(value.ppf(0.5)):
            raise InputError(
                f"Give {name!r} a distribution with one value of each parameter, such as "
                "norm(0, 1), or a list of them."
            )
        return value
    values = np.ravel(np.asarray(value, object))
    if len(values) not in (1, count):
        raise InputError(
            f"{name!r} has {count:,} entries in the draws, and {len(values):,} exact values."
        )
    own = values[k % len(values)]
    is_number = not (isinstance(own, Mapping) or hasattr(own, "ppf"))
    return finite(f"The exact value of {name!r}", own) if is_number else _entry_of(name, own, 0, 1)


def _quantities(name: str, series: ScalarDraws, exact: Any) -> list[Quantity]:
    values = series.values
    given = dict(exact) if isinstance(exact, Mapping) else {"mean": exact}
    for key in given or [None]:
        if one_of(f"Each key of {name!r}", key, _KEYS) not in ("quantiles", "cdf"):
            finite(f"The {key} of {name!r}", given[key])
    if (
        is_indicator(values)
        and 0 <= (chance := given.get("probability", given.get("mean", -1))) <= 1
    ):
        return [Probability(f"P({name})", values, chance, series)]
    if "probability" in given:
        probability(f"The probability of {name!r}", given["probability"])
        raise InputError(f"{name!r} has a probability, so its draws must be 0 or 1.")
    return _moments(name, series, given) + _masses(name, series, given)


def _moments(name: str, series: ScalarDraws, given: Mapping[str, Any]) -> list[Quantity]:
    """The kurtosis behind an sd's error comes from the draws, and is at least a normal's."""
    dependence, unit = series.dependence, float(np.ptp(series.values)) or 1.0
    deviations = (series.values - series.mean) / unit
    if not {"mean", "sd"} & set(given):
        return []
    sampled = dependence.sd(deviations) or 1.0
    sd, found = positive(f"The sd of {name!r}", given.get("sd", sampled * unit)), list[Quantity]()
    kurtosis = max(dependence.mean((deviations / sampled) ** 4), 3.0)
    presence = 1 - np.unique(deviations, return_counts=True)[1].max() / deviations.size
    # With light tails the draws' own spread is error enough. Weights have their own allowance.
    tails = presence if kurtosis * presence > _LIGHT_KURTOSIS else None
    if "mean" in given:
        mean = finite(f"The mean of {name!r}", given["mean"])
        found.append(Mean(f"mean of {name}", series, mean, sd, tails))
    if "sd" in given:
        found.append(Spread(f"sd of {name}", series, sd, kurtosis, tails=tails))
    return found


def _masses(name: str, series: ScalarDraws, given: Mapping[str, Any]) -> list[Quantity]:
    quantiles, cdf = given.get("quantiles", {}), given.get("cdf", {})
    if not isinstance(quantiles, Mapping) or not isinstance(cdf, Mapping):
        raise InputError(
            f"Give {name!r} quantiles as {{level: x}}, and a cdf as {{x: probability}}."
        )
    if tied := [x for x in quantiles.values() if (series.values == x).mean() > 0.002]:
        raise InputError(
            f"Many draws of {name!r} equal its quantile {tied[0]:g}, which then fixes no "
            "probability. Give a cdf instead."
        )
    points = [(x, fraction("A quantile's level", p)) for p, x in quantiles.items()]
    points += [(x, probability("A value of the cdf", p)) for x, p in cdf.items()]
    return [
        Probability(f"P({name} <= {x:.5g})", _at_most(series.values, x), p, series)
        for x, p in points
    ]


def _at_most(values: Floats, x: float) -> Floats:
    return (values <= finite("A point of the distribution", x)).astype(float)
