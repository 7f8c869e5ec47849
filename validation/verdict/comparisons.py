"""Comparing draws with one exact value: a probability, a mean or an sd.

Each kind returns a `Comparison` whose interval holds the exact value, for a correct and
converged sampler, in all but a share `alpha` of runs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import betaincinv, stdtrit

from postodds.analytic.numerics.marginal import Marginal
from postodds.problem.arrays import Floats
from postodds.validation.diagnostics.dependence import INDEPENDENT, Dependence, private_rng
from postodds.validation.diagnostics.mixing import (
    Mixing,
    count_flips,
    mixing_of,
    mixing_of_indicator,
)
from postodds.validation.diagnostics.tails import unseen_mean
from postodds.validation.draws.rounding import rounding_step, spread_over
from postodds.validation.verdict.rows import Comparison, Kind

# With fewer changes than this an indicator's own ESS is mostly noise.
FEW_FLIPS = 20

# A shift of 0.02 in probability at a normal's median is a shift of 0.05 sd.
SD_PER_PROBABILITY = 2.5

# Heavier tails make the error of a sampled sd too uncertain, and quantiles take over.
HEAVY_KURTOSIS = 6.0
_CDF_LEVELS = (0.1, 0.5, 0.9)


class Rule(NamedTuple):
    """An interval misses in a share `alpha` of runs.

    Whether it is narrow enough for `tolerance` is judged at `length_alpha`. That is shared by the
    probabilities, means and sds alone, so that adding a comparison asks for no longer run.
    """

    alpha: float
    length_alpha: float
    tolerance: float


class Quantity(Protocol):
    def compare(self, rule: Rule) -> Comparison: ...


@dataclass(frozen=True, eq=False)
class ScalarDraws:
    """Draws of shape (chain, draw), whose diagnostics several comparisons share.

    Ranks and quantiles mean little where draws pile up on a spike, so means are diagnosed there.
    """

    values: Floats
    has_spike: bool = False
    dependence: Dependence = INDEPENDENT
    kind: Kind = Kind.PARAMETER

    @cached_property
    def mixing(self) -> Mixing:
        own = (mixing_of_indicator if self.has_spike else mixing_of)(self.values)
        return Mixing(own.rhat, min(own.ess, self.values.size * self.dependence.distinct_share))

    @cached_property
    def mean(self) -> float:
        return self.dependence.mean(self.values)

    @cached_property
    def steps(self) -> Floats:
        """Those to which the draws of a continuous quantity were rounded. A spike is exact."""
        steps = rounding_step(self.values)
        if steps.any():
            distinct, counts = np.unique(self.values, return_counts=True)
            if self.has_spike or counts.max() > 2 * np.sort(counts)[-2]:
                steps = steps * (self.values != distinct[counts.argmax()])
        return steps

    @cached_property
    def unrounded(self) -> Floats:
        return spread_over(self.values, self.steps, private_rng())

    def too_coarse(self, name: str, sd: float) -> str | None:
        """Why nothing can be judged of draws that move, but only in steps wider than their sd."""
        if not self.steps.any() or count_flips(self.values) < FEW_FLIPS:
            return None
        if not (step := float(np.quantile(self.steps[self.steps > 0], 0.75))) > sd > 0:
            return None
        return (
            f"The draws of {name} come in steps of {step:.2g}, which is too coarse for its spread "
            f"of {sd:.2g}. Store more digits."
        )


@dataclass(frozen=True, eq=False)
class Probability:
    """How often an event happens, by a Clopper-Pearson interval on effective counts.

    An event that seldom changes says little about its own mixing, so it takes the ESS of
    `underlying`. Whether it is certain or stuck, only the exact value can tell.
    """

    name: str
    happens: Floats
    exact: float
    underlying: ScalarDraws
    is_cdf_point: bool = False

    def compare(self, rule: Rule) -> Comparison:
        dependence, tolerance = self.underlying.dependence, rule.tolerance
        own, flips = mixing_of_indicator(self.happens), count_flips(self.happens)
        sampled = min(dependence.mean(self.happens), 1.0)
        ess = own.ess if dependence.is_plain else dependence.ess(self.happens)
        trials = ess
        if flips < FEW_FLIPS:
            ess = min(ess or np.inf, self.underlying.mixing.ess)
            trials = min(ess, self.happens.size * dependence.rare_share)
        ends = clopper_pearson(sampled, trials, rule.alpha)
        low, high = widened(sampled, *ends, dependence.unseen)
        exact = 1.0 if 1 < self.exact < 1 + 1e-12 else self.exact  # A sum can round upwards.
        rare_state_missed = exact > high if sampled < 0.5 else exact < low
        shared = self.underlying.mixing if self.is_cdf_point else own
        if self.is_cdf_point:  # A tail's probability moves less than the median's.
            tolerance *= max(0.6, 2 * np.sqrt(exact * (1 - exact)))
        return Comparison(
            *(self.name, exact, sampled, float(low), float(high)),
            rhat=max((r for r in (own.rhat, shared.rhat) if r is not None), default=None),
            ess=ess,
            coarseness=float(np.ptp(clopper_pearson(sampled, ess, rule.length_alpha)))
            / 2
            / tolerance,
            stuck=not self.is_cdf_point and flips < FEW_FLIPS and bool(rare_state_missed),
            kind=self.underlying.kind,
        )


@dataclass(frozen=True, eq=False)
class Mean:
    """The error uses the larger of the exact and the sampled sd.

    Draws that missed a rare large value would otherwise claim too small an error. Where the tails
    may be heavy, `tails` is the share of the draws that are off any spike.
    """

    name: str
    series: ScalarDraws
    exact: float
    exact_sd: float
    tails: float | None = None

    def compare(self, rule: Rule) -> Comparison:
        # In the draws' own units: a wrong exact value could leave them no digits.
        series, unit = self.series, float(np.ptp(self.series.values)) or 1.0
        least_sd, scaled = self.exact_sd / unit, (series.values - series.mean) / unit
        found = _estimate(scaled, least_sd, series, rule, self.tails)
        ends = series.mean - found.below * unit, series.mean + found.above * unit
        return Comparison(
            *(self.name, self.exact, series.mean, *ends),
            rhat=series.mixing.rhat,
            ess=found.ess,
            coarseness=found.precision / least_sd / (SD_PER_PROBABILITY * rule.tolerance),
            kind=series.kind,
        )


@dataclass(frozen=True, eq=False)
class Spread:
    """The sd, through the mean of squared deviations, whose variance the kurtosis gives.

    A coefficient that is off its spike with probability `presence` must be pinned relative to
    its size when present: no run of sensible length pins a rare term's own sd to 5%. `rounding`
    is the share of the variance that lost digits add, and `tails` is as in `Mean`.
    """

    name: str
    series: ScalarDraws
    exact: float
    kurtosis: float
    presence: float = 1.0
    tails: float | None = None
    rounding: float = 0.0

    def compare(self, rule: Rule) -> Comparison:
        # Draws that ran away would overflow in units of the exact sd.
        series, unit = self.series, max(self.exact, 1e-50 * float(np.ptp(self.series.values)))
        squares = ((series.values - series.mean) / unit) ** 2
        found = _estimate(squares, np.sqrt(max(self.kurtosis - 1, 0)), series, rule, self.tails)
        reach = np.array([0, -found.below - self.rounding, found.above])
        ratios = np.maximum(series.dependence.mean(squares) + reach, 0)
        sampled, low, high = (unit * np.sqrt(ratios)).tolist()
        allowed = 2 * SD_PER_PROBABILITY * rule.tolerance
        return Comparison(
            *(self.name, self.exact, sampled, low, high),
            rhat=series.mixing.rhat,
            ess=found.ess,
            coarseness=np.sqrt(self.presence) * found.precision / allowed,
            kind=series.kind,
        )


def location_and_spread(
    name: str, series: ScalarDraws, exact: Marginal, presence: float = 1.0
) -> list[Quantity]:
    """Mean and sd where tails are light; else the mass below three exact quantiles."""
    is_light = exact.kurtosis * presence <= HEAVY_KURTOSIS * (2 if series.has_spike else 1)
    has_moments = 0 < exact.sd < np.inf and np.isfinite(exact.kurtosis)
    if has_moments and (is_light or not exact.has_exact_cdf):
        return [
            Mean(f"mean of {name}", series, exact.mean, exact.sd),
            Spread(
                f"sd of {name}",
                series,
                exact.sd,
                exact.kurtosis,
                presence,
                rounding=float(np.mean(np.minimum(series.steps / exact.sd, 1) ** 2)) / 12,
            ),
        ]
    return [
        Probability(
            f"P({name} <= {x:.5g})",
            (series.unrounded <= x).astype(float),
            p,
            series,
            is_cdf_point=True,
        )
        for x, p in exact.cdf_points(_CDF_LEVELS)
    ]


class _Estimate(NamedTuple):
    """How far a mean's interval reaches, the half-width that must be small, and the ESS."""

    below: float
    above: float
    precision: float
    ess: float


def _estimate(
    values: Floats, least_sd: float, series: ScalarDraws, rule: Rule, tails: float | None
) -> _Estimate:
    dependence = series.dependence
    if (ess := dependence.ess(values)) < 1:
        return _Estimate(np.inf, np.inf, np.inf, 0.0)
    # The ESS is itself an estimate, about as good as one from ess / 10 batches.
    multipliers = -stdtrit(max(ess / 10, 2.0), [rule.alpha / 2, rule.length_alpha / 2])
    error, precision = multipliers * max(least_sd, dependence.sd(values)) / np.sqrt(ess)
    hidden, mean = np.zeros(2), dependence.mean(values)
    if dependence.unseen:
        hidden += dependence.unseen * np.array([mean - values.min(), values.max() - mean])
    if tails is not None:
        hidden += [unseen_mean(sign * values, ess, tails) for sign in (-1, 1)]
    below, above = (error + hidden).tolist()
    return _Estimate(below, above, max(precision, *hidden), min(ess, series.mixing.ess))


def clopper_pearson(share: Any, trials: Any, alpha: float) -> tuple[Floats, Floats]:
    hits, misses = share * trials, (1 - share) * trials
    low = np.where(hits > 0, betaincinv(hits, misses + 1, alpha / 2), 0.0)
    return low, np.where(misses > 0, 1 - betaincinv(misses, hits + 1, alpha / 2), 1.0)


def widened(share: Any, low: Floats, high: Floats, unseen: Any) -> tuple[Floats, Floats]:
    """Weights that no draw shows could fall on either side of an event."""
    return np.maximum(low - unseen * share, 0), np.minimum(high + unseen * (1 - share), 1)
