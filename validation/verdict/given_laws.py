"""What a check compares when the user supplies a whole distribution, as SciPy's frozen ones."""

from functools import partial
from typing import Any

import numpy as np

from postodds.problem.arrays import Floats
from postodds.problem.errors import InputError
from postodds.validation.diagnostics.mixing import is_indicator
from postodds.validation.draws.rounding import rounding_step
from postodds.validation.verdict.batteries.margins import LEVELS, Margin
from postodds.validation.verdict.batteries.states import Partition
from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.comparisons import (
    HEAVY_KURTOSIS,
    Mean,
    Probability,
    ScalarDraws,
    Spread,
)
from postodds.validation.verdict.identities import add_identity

# The points of the CDF by which the run's length is judged.
_LEVELS = (0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99)
_MOST_STATES = 200
# Rounding that puts more mass than this on one value hides the shape.
_LARGEST_STEP = 0.2


def add_distribution(checklist: Checklist, name: str, series: ScalarDraws, law: Any) -> None:
    if not np.isfinite(law.ppf(0.5)):
        raise InputError(f"The distribution of {name!r} has invalid parameters.")
    values, is_discrete = series.values, hasattr(getattr(law, "dist", law), "pmf")
    if is_discrete and is_indicator(values) and law.support() == (0, 1):
        checklist.quantities.append(Probability(f"P({name})", values, law.mean(), series))
        return
    (low, high), steps = law.support(), np.zeros(1) if is_discrete else rounding_step(values)
    outside = (values + 0.501 * steps < low) | (values - 0.501 * steps > high)
    add_identity(checklist, f"{name} is outside [{low:g}, {high:g}]", outside)
    cdf_points = partial(_cdf_points, law, values, None if is_discrete else steps)
    _add_moments(checklist, name, series, law, steps.max())
    for x, p in dict(cdf_points(_LEVELS)).items():
        at_most = (values <= x).astype(float)
        quantity = Probability(f"P({name} <= {x:.5g})", at_most, p, series, is_cdf_point=True)
        checklist.quantities.append(quantity)
    checklist.margins.append(Margin(name, series, cdf_points, fit_the_digits=True))
    if is_discrete:
        _add_states(checklist, name, values, law)
    elif np.diff([0, *(p for _, p in cdf_points(LEVELS)), 1]).max() > _LARGEST_STEP:
        checklist.missing_answer = f"digits enough to show the shape of {name!r}"


def _add_moments(
    checklist: Checklist, name: str, series: ScalarDraws, law: Any, step: float
) -> None:
    mean, variance, excess = map(float, law.stats("mvk"))
    if not (variance > 0 and excess + 3 <= HEAVY_KURTOSIS):
        return
    sd = variance**0.5
    if step <= 0.1 * sd:
        checklist.quantities += [
            Mean(f"mean of {name}", series, mean, sd),
            Spread(f"sd of {name}", series, sd, excess + 3),
        ]


def _cdf_points(
    law: Any, values: Floats, steps: Floats | None, levels: tuple[float, ...]
) -> list[tuple[float, float]]:
    """A point within a draw's step of rounding moves to its end, where the ECDF is right."""
    x = law.ppf(levels)
    if steps is not None:
        if steps.any():
            distinct, first = np.unique(values, return_index=True)
            steps = steps.ravel()[first]
            nearest = np.searchsorted((distinct[1:] + distinct[:-1]) / 2, x)
            within = np.abs(x - distinct[nearest]) <= steps[nearest]
            x = np.where(within, (distinct + steps / 2)[nearest], x)
        # Where even doubles are too coarse, as next to a pole of the density, no point serves.
        blur = 8 * np.spacing(np.abs(x)) + 1e-300
        x = x[law.cdf(x + blur) - law.cdf(x - blur) < 1e-5]
    return list(zip(x.tolist(), law.cdf(x).tolist(), strict=True))


def _add_states(checklist: Checklist, name: str, values: Floats, law: Any) -> None:
    distinct = np.unique(values)
    impossible = np.isin(values, distinct[law.logpmf(distinct) == -np.inf])
    add_identity(checklist, f"{name} has a value of probability 0", impossible)
    low, high = law.ppf([1e-5, 1 - 1e-5])
    if high - low < _MOST_STATES:
        states = np.arange(low, high + 0.5)
        places = np.minimum(np.searchsorted(states, values), len(states) - 1)
        codes = np.where(states[places] == values, places, len(states))
        names = [f"{name} = {state:g}" for state in states]
        checklist.states.append(Partition(names, codes, law.pmf(states)))
