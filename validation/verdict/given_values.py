"""What a check compares when the user supplies the exact values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arguments import finite, fraction, one_of, positive, probability
from postodds.problem.arrays import Floats
from postodds.problem.errors import InputError, quoted
from postodds.validation.diagnostics.mixing import has_ties, is_indicator
from postodds.validation.diagnostics.tails import tail_shape
from postodds.validation.draws.draws import Draws
from postodds.validation.verdict.batteries.margins import Margin
from postodds.validation.verdict.batteries.states import Partition
from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.comparisons import (
    HEAVY_KURTOSIS,
    Mean,
    Probability,
    Quantity,
    Series,
    Spread,
)

_LEVELS = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)
# A tail with a Pareto k above 1/2 has no variance. Above this, the draws show that clearly.
_NO_VARIANCE = 0.7
_LIGHT_KURTOSIS, _MOST_STATES = 4, 200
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
            found = _quantities(label, series, own)
            checklist.quantities += found
            if hasattr(own, "ppf") and len(found) > 1:
                _add_distribution(checklist, label, series, own)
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


def _quantities(name: str, series: Series, exact: Any) -> list[Quantity]:
    values = series.values
    if hasattr(exact, "ppf"):
        if not (is_indicator(values) and exact.support() == (0, 1) and hasattr(exact, "pmf")):
            return _whole_distribution(name, series, exact)
        exact = exact.mean()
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


def _moments(name: str, series: Series, given: Mapping[str, Any]) -> list[Quantity]:
    """The kurtosis behind an sd's error comes from the draws, and is at least a normal's."""
    dependence, deviations = series.dependence, series.values - series.mean
    if not {"mean", "sd"} & set(given):
        return []
    sampled = dependence.sd(deviations) or 1.0
    sd, found = positive(f"The sd of {name!r}", given.get("sd", sampled)), list[Quantity]()
    kurtosis = max(dependence.mean((deviations / sampled) ** 4), 3.0)
    presence = 1 - np.unique(deviations, return_counts=True)[1].max() / deviations.size
    if kurtosis * presence > 2 * HEAVY_KURTOSIS and deviations.size * presence > 1000:
        distances, size = np.abs(series.values - np.median(series.values)), deviations.size
        shape = tail_shape(distances, 3 * np.sqrt(presence * size), size)[0]
        if shape > _NO_VARIANCE:
            raise InputError(
                f"The draws of {name!r} have tails too heavy (Pareto k {shape:.2f}) for their "
                "moments to be judged. Give quantiles in their place, or the distribution."
            )
    # With light tails the draws' own spread is error enough. Weights have their own allowance.
    tails = presence if kurtosis * presence > _LIGHT_KURTOSIS else None
    if "mean" in given:
        mean = finite(f"The mean of {name!r}", given["mean"])
        found.append(Mean(f"mean of {name}", series, mean, sd, tails))
    if "sd" in given:
        found.append(Spread(f"sd of {name}", series, sd, kurtosis, tails=tails))
    return found


def _masses(name: str, series: Series, given: Mapping[str, Any]) -> list[Quantity]:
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


def _whole_distribution(name: str, series: Series, distribution: Any) -> list[Quantity]:
    """The points of the CDF and the moments, by which the run's length is judged."""
    if not np.isfinite(distribution.ppf(0.5)):
        raise InputError(f"The distribution of {name!r} has invalid parameters.")
    points = np.unique(distribution.ppf(_LEVELS))
    values = series.values if _is_discrete(distribution) else series.unrounded
    found: list[Quantity] = [
        Probability(f"P({name} <= {x:.5g})", _at_most(values, x), p, series, is_cdf_point=True)
        for x, p in zip(points, distribution.cdf(points).tolist(), strict=True)
    ]
    mean, variance, excess = map(float, distribution.stats("mvk"))
    if not (variance > 0 and excess + 3 <= HEAVY_KURTOSIS):
        return found
    sd = variance**0.5
    return [
        Mean(f"mean of {name}", series, mean, sd),
        Spread(f"sd of {name}", series, sd, excess + 3),
        *found,
    ]


def _is_discrete(distribution: Any) -> bool:
    return hasattr(getattr(distribution, "dist", distribution), "pmf")


def _add_distribution(checklist: Checklist, name: str, series: Series, distribution: Any) -> None:
    def cdf_points(levels: tuple[float, ...]) -> list[tuple[float, float]]:
        points = distribution.ppf(levels)
        return list(zip(points.tolist(), distribution.cdf(points).tolist(), strict=True))

    is_discrete = _is_discrete(distribution)
    checklist.margins.append(Margin(name, series, cdf_points, is_discrete=is_discrete))
    if is_discrete:
        ends = distribution.ppf([1e-5, 1 - 1e-5])
        if ends[1] - ends[0] < _MOST_STATES:
            states = np.arange(ends[0], ends[1] + 0.5)
            places = np.minimum(np.searchsorted(states, series.values), len(states) - 1)
            codes = np.where(states[places] == series.values, places, len(states))
            names = [f"{name} = {state:g}" for state in states]
            checklist.states.append(Partition(names, codes, distribution.pmf(states)))
