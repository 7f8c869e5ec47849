"""Holding every number that a result reports against the draws.

A checklist compares chosen quantities tightly. A mistake in a later step, or in a number that it
leaves out, would pass. So each reported number must also lie within Monte Carlo error plus a tenth
of an sd. That margin makes chance negligible, and so takes no share of the false-alarm rate.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from postodds.problem.arrays import Array, Floats
from postodds.validation.diagnostics.dependence import Dependence
from postodds.validation.diagnostics.mixing import count_flips
from postodds.validation.verdict.comparisons import (
    FEW_FLIPS,
    Mean,
    Rule,
    ScalarDraws,
    Spread,
    clopper_pearson,
)
from postodds.validation.verdict.rows import Comparison

_MARGIN, _LEAST_FOR_PROBABILITY, _ALPHA = 0.1, 0.01, 1e-4
_RULE = Rule(_ALPHA, _ALPHA, 1.0)
# Draws with heavier tails than this say too little of their own moments.
_MOST_KURTOSIS = 200
# This many draws with tails this light don't come from a law that lacks a variance.
_LIGHT_KURTOSIS, _ENOUGH_FOR_TAILS = 12, 4000


@dataclass(frozen=True, eq=False)
class Summarised:
    """A quantity's draws, if any, and its reported summaries. `quantiles` are by level."""

    name: str
    values: Floats | None
    mean: float
    sd: float | None = None
    quantiles: Mapping[float, float] = field(default_factory=dict)

    def comparisons(
        self, rows: Mapping[str, Comparison], dependence: Dependence
    ) -> Iterator[Comparison]:
        values, name = self.values, self.name
        if values is None:
            return
        # Where the checklist has these draws' moments, its own intervals apply.
        if (row := rows.get(f"mean of {name}")) and row.sampled == dependence.mean(values):
            yield replace(row, exact=self.mean)
            if self.sd is not None and (row := rows.get(f"sd of {name}")):
                yield replace(row, exact=self.sd)
        if np.ptp(values) == 0:  # Fixed by the prior, or never off its spike.
            fixed = float(values.flat[0])
            ends = sorted([0.999 * fixed, 1.001 * fixed])
            if fixed and not self.sd:
                yield Comparison(name, self.mean, fixed, ends[0], ends[1], None, 0.0, 0.0)
            return
        series = ScalarDraws(values, True, dependence)
        standard = (values - series.mean) / np.ptp(values)
        spread = dependence.sd(standard) or 1e-50
        sd = float(spread * np.ptp(values))
        kurtosis = dependence.mean(np.square(np.square(standard / spread)))
        if kurtosis < _LIGHT_KURTOSIS and values.size >= _ENOUGH_FOR_TAILS:
            for kind, value, sampled in [("mean", self.mean, series.mean), ("sd", self.sd, sd)]:
                if value is not None and not math.isfinite(value):
                    yield Comparison(
                        f"{kind} of {name}", value, sampled, sampled, sampled, None, 0.0, 0.0
                    )
        if kurtosis < _MOST_KURTOSIS:
            yield from self._moments(series, sd)
        for level, x in self.quantiles.items():
            below, up_to = values < x - 1e-6 * sd, values <= x + 1e-6 * sd
            if not dependence.mean(below) <= level <= dependence.mean(up_to):
                happens = below if dependence.mean(below) > level else up_to
                event = Event(f"P({name} <= {x:.5g})", happens, level)
                yield from event.comparisons(rows, dependence)

    def _moments(self, series: ScalarDraws, sd: float) -> Iterator[Comparison]:
        """Rare values that no draw shows can make a true sd any larger, but not smaller."""
        scale = max(sd, self.sd or 0.0)
        if math.isfinite(self.mean) and abs(self.mean - series.mean) > _MARGIN * scale:
            row = Mean(f"mean of {self.name}", series, self.mean, scale).compare(_RULE)
            yield _widened(row, _MARGIN * scale)
        if self.sd is not None and self.sd < (1 - _MARGIN) * sd:
            row = Spread(f"sd of {self.name}", series, sd, 1.0).compare(_RULE)
            yield _widened(replace(row, exact=self.sd), _MARGIN * sd)


@dataclass(frozen=True, eq=False)
class Event:
    """Whether it happens in each draw, and its reported probability."""

    name: str
    happens: Array
    probability: float

    def comparisons(
        self, rows: Mapping[str, Comparison], dependence: Dependence
    ) -> Iterator[Comparison]:
        share = min(dependence.mean(self.happens), 1.0)
        margin = max(_MARGIN * math.sqrt(share * (1 - share)), _LEAST_FOR_PROBABILITY)
        if abs(share - self.probability) <= margin:
            return
        happens = self.happens.astype(float)
        ess = min(row.ess for row in rows.values())
        if count_flips(happens) >= FEW_FLIPS:
            ess = dependence.ess(happens)
        low, high = map(float, clopper_pearson(share, ess, _ALPHA))
        yield _widened(
            Comparison(self.name, self.probability, share, low, high, None, ess, 0.0), margin
        )


type Reported = Summarised | Event


def misreported(
    reported: Iterable[Reported], dependence: Dependence, rows: Sequence[Comparison]
) -> list[Comparison]:
    """`rows` are the checklist's, from chains that have converged."""
    by_name = {row.quantity: row for row in rows}
    comparisons = (row for each in reported for row in each.comparisons(by_name, dependence))
    found = {f"{row.quantity} as reported": row for row in comparisons if row.differs}
    return [replace(row, quantity=name) for name, row in found.items()]


def _widened(row: Comparison, margin: float) -> Comparison:
    return replace(row, low=row.low - margin, high=row.high + margin)
