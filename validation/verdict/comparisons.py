"""Comparing draws with one exact value: a probability, a mean or an sd.

Each kind returns a `Comparison` whose interval holds the exact value, for a correct and
converged sampler, in all but a share `alpha` of runs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import betaincinv, stdtrit

from postodds.analytic.numerics.marginal import Marginal
from postodds.problem.arrays import Floats
from postodds.validation.diagnostics.mixing import (
    Mixing,
    count_flips,
    ess_of_mean,
    mixing_of,
    mixing_of_indicator,
)

# With fewer changes than this an indicator's own ESS is mostly noise.
FEW_FLIPS = 20

# A shift of 0.02 in probability at a normal's median is a shift of 0.05 sd.
_SD_PER_PROBABILITY = 2.5

# Heavier tails make the error of a sampled sd too uncertain, and quantiles take over.
HEAVY_KURTOSIS = 6.0
_CDF_LEVELS = (0.1, 0.5, 0.9)


@dataclass(frozen=True)
class Comparison:
    """One row of a check. `coarseness` is the interval's half-width over the largest allowed."""

    quantity: str
    exact: float
    sampled: float
    low: float
    high: float
    rhat: float | None
    ess: float
    coarseness: float
    stuck: bool = False
    has_exact: bool = True

    @property
    def differs(self) -> bool:
        """Also where a value is NaN, which must never pass for agreement."""
        return self.has_exact and not self.low <= self.exact <= self.high


class Quantity(Protocol):
    def compare(self, alpha: float, tolerance: float) -> Comparison: ...


@dataclass(frozen=True, eq=False)
class Series:
    """Draws of shape (chain, draw), whose diagnostics several comparisons share.

    Ranks and quantiles mean little where draws pile up on a spike, so means are diagnosed there.
    """

    values: Floats
    has_spike: bool = False

    @cached_property
    def mixing(self) -> Mixing:
        return (mixing_of_indicator if self.has_spike else mixing_of)(self.values)


@dataclass(frozen=True, eq=False)
class Probability:
    """How often an event happens, by a Clopper-Pearson interval on effective counts.

    An event that seldom changes says little about its own mixing, so it takes the ESS of
    `underlying`. Whether it is certain or stuck, only the exact value can tell.
    """

    name: str
    happens: Floats
    exact: float
    underlying: Series
    is_cdf_point: bool = False

    def compare(self, alpha: float, tolerance: float) -> Comparison:
        own, flips = mixing_of_indicator(self.happens), count_flips(self.happens)
        sampled, ess = float(self.happens.mean()), own.ess
        if flips < FEW_FLIPS:
            ess = min(own.ess or np.inf, self.underlying.mixing.ess)
        low, high = clopper_pearson(sampled, ess, alpha)
        rare_state_missed = self.exact > high if sampled < 0.5 else self.exact < low
        shared = self.underlying.mixing if self.is_cdf_point else own
        if self.is_cdf_point:  # A tail's probability moves less than the median's.
            tolerance *= max(0.6, 2 * np.sqrt(self.exact * (1 - self.exact)))
        return Comparison(
            *(self.name, self.exact, sampled, low, high),
            rhat=max((r for r in (own.rhat, shared.rhat) if r is not None), default=None),
            ess=ess,
            coarseness=(high - low) / 2 / tolerance,
            stuck=not self.is_cdf_point and flips < FEW_FLIPS and rare_state_missed,
        )


@dataclass(frozen=True, eq=False)
class Mean:
    """The error uses the larger of the exact and the sampled sd.

    Draws that missed a rare large value would otherwise claim too small an error.
    """

    name: str
    series: Series
    exact: float
    exact_sd: float

    def compare(self, alpha: float, tolerance: float) -> Comparison:
        # In the draws' own units: a wrong exact value could leave them no digits.
        values = self.series.values
        sampled, unit = float(values.mean()), float(np.ptp(values)) or 1.0
        least_sd = self.exact_sd / unit
        _, error, ess = _mean_and_error((values - sampled) / unit, least_sd, self.series, alpha)
        half = error * unit
        return Comparison(
            *(self.name, self.exact, sampled, sampled - half, sampled + half),
            rhat=self.series.mixing.rhat,
            ess=ess,
            coarseness=error / least_sd / (_SD_PER_PROBABILITY * tolerance),
        )


@dataclass(frozen=True, eq=False)
class Spread:
    """The sd, through the mean of squared deviations, whose variance the kurtosis gives.

    A coefficient that is off its spike with probability `presence` must be pinned relative to
    its size when present: no run of sensible length pins a rare term's own sd to 5%.
    """

    name: str
    series: Series
    exact: float
    kurtosis: float
    presence: float = 1.0

    def compare(self, alpha: float, tolerance: float) -> Comparison:
        squares = ((self.series.values - self.series.values.mean()) / self.exact) ** 2
        ratio, error, ess = _mean_and_error(
            squares, np.sqrt(max(self.kurtosis - 1, 0)), self.series, alpha
        )
        sampled, low, high = self.exact * np.sqrt(
            np.maximum([ratio, ratio - error, ratio + error], 0)
        )
        return Comparison(
            *(self.name, self.exact, float(sampled), float(low), float(high)),
            rhat=self.series.mixing.rhat,
            ess=ess,
            coarseness=np.sqrt(self.presence) * error / 2 / (_SD_PER_PROBABILITY * tolerance),
        )


def location_and_spread(
    name: str, series: Series, exact: Marginal, presence: float = 1.0
) -> list[Quantity]:
    """Mean and sd where tails are light; else the mass below three exact quantiles."""
    is_light = exact.kurtosis * presence <= HEAVY_KURTOSIS * (2 if series.has_spike else 1)
    has_moments = 0 < exact.sd < np.inf and np.isfinite(exact.kurtosis)
    if has_moments and (is_light or not exact.has_exact_cdf):
        return [
            Mean(f"mean of {name}", series, exact.mean, exact.sd),
            Spread(f"sd of {name}", series, exact.sd, exact.kurtosis, presence),
        ]
    return [
        Probability(
            f"P({name} <= {x:.5g})",
            (series.values <= x).astype(float),
            p,
            series,
            is_cdf_point=True,
        )
        for x, p in exact.cdf_points(_CDF_LEVELS)
    ]


def _mean_and_error(
    values: Floats, least_sd: float, series: Series, alpha: float
) -> tuple[float, float, float]:
    """The mean, its half-width, and the ESS that the convergence rule judges."""
    ess = ess_of_mean(values)
    if ess < 1:
        return float(values.mean()), np.inf, 0.0
    # The ESS is itself an estimate, about as good as one from ess / 10 batches.
    multiplier = -stdtrit(max(ess / 10, 2.0), alpha / 2)
    error = multiplier * max(least_sd, values.std()) / np.sqrt(ess)
    return float(values.mean()), float(error), min(ess, series.mixing.ess)


def clopper_pearson(share: float, trials: float, alpha: float) -> tuple[float, float]:
    hits, misses = share * trials, (1 - share) * trials
    low = betaincinv(hits, misses + 1, alpha / 2) if hits else 0.0
    high = 1 - betaincinv(misses, hits + 1, alpha / 2) if misses else 1.0
    return float(low), float(high)
