"""Comparing draws with one exact value: a probability, a mean or an sd.

`Probability`, `Mean` and `Spread` each hold an exact value and the draws that estimate it. Their
`compare` returns a `Comparison`, or *row* of the check's table, whose interval holds the exact
value in all but a share `alpha` of the runs of a correct and converged sampler. The intervals count
the draws by their effective sample size (ESS). Through a `Dependence`, they also allow for weighted
draws, and for copies of a draw such as resampling makes.

Each comparison also has a *coarseness*: its interval's half-width over the largest that the
tolerance allows. A run is long enough for "agree" when no coarseness is above 1.

Draws have the shape (chain, draw). A *spike* is a single value of positive probability, as 0 is
for a coefficient that may be out of the model. A variable's *presence* is its probability of being
off its spike.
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

# A *flip* is a draw that differs from the one before. With fewer flips than this, the ESS of a
# series of zeros and ones is mostly noise.
FEW_FLIPS = 20

# This turns a tolerance on a probability into one on a mean. A normal's density at its median is
# 0.4 / sd, so a shift of 0.02 in probability there is a shift of 0.05 sd.
SD_PER_PROBABILITY = 2.5

# Heavier tails make the error of a sampled sd too uncertain. The CDF is then compared in its place,
# at these levels.
HEAVY_KURTOSIS = 6.0
_CDF_LEVELS = (0.1, 0.5, 0.9)


class Rule(NamedTuple):
    """How wide the intervals are made, and how narrow they must turn out.

    An interval misses the exact value in a share `alpha` of runs. `tolerance` is the largest
    half-width that a probability's interval may have.

    That half-width is computed at another rate, `length_alpha`: the check's false-alarm rate
    divided among the probabilities, means and sds alone. So adding another kind of comparison,
    which lowers `alpha`, doesn't call for a longer run.
    """

    alpha: float
    length_alpha: float
    tolerance: float


class Quantity(Protocol):
    """Anything that gives one row of a check."""

    def compare(self, rule: Rule) -> Comparison: ...


@dataclass(frozen=True, eq=False)
class ScalarDraws:
    """The draws of one scalar, with the diagnostics that its several comparisons share.

    `kind` is the kind of the rows that are made from them.
    """

    values: Floats
    has_spike: bool = False
    dependence: Dependence = INDEPENDENT
    kind: Kind = Kind.PARAMETER

    @cached_property
    def mixing(self) -> Mixing:
        """R-hat, and an ESS that is at most the effective number of distinct draws.

        Ranks and quantiles mean little where draws pile up on a spike, so the mean is diagnosed
        there instead.
        """
        mixing = mixing_of_indicator(self.values) if self.has_spike else mixing_of(self.values)
        n_distinct = self.values.size * self.dependence.distinct_share
        return Mixing(mixing.rhat, min(mixing.ess, n_distinct))

    @cached_property
    def mean(self) -> float:
        return self.dependence.mean(self.values)

    @cached_property
    def steps(self) -> Floats:
        """The step to which each draw was rounded when stored. It is 0 on a spike, which is exact.

        A value that is over twice as common as any other is taken for a spike too.
        """
        steps = rounding_step(self.values)
        if steps.any():
            distinct, counts = np.unique(self.values, return_counts=True)
            if self.has_spike or counts.max() > 2 * np.sort(counts)[-2]:
                spike = distinct[counts.argmax()]
                steps = steps * (self.values != spike)
        return steps

    @cached_property
    def unrounded(self) -> Floats:
        """The draws, each moved at random within its step of rounding."""
        return spread_over(self.values, self.steps, private_rng())

    def too_coarse(self, name: str, sd: float) -> str | None:
        """Return a complaint if the draws move, but only in steps wider than `sd`; else None."""
        if not self.steps.any() or count_flips(self.values) < FEW_FLIPS:
            return None
        step = float(np.quantile(self.steps[self.steps > 0], 0.75))
        if step > sd > 0:
            return (
                f"The draws of {name} come in steps of {step:.2g}, which is too coarse for its "
                f"spread of {sd:.2g}. Store more digits."
            )
        return None


@dataclass(frozen=True, eq=False)
class Probability:
    """An event's probability, compared by a Clopper-Pearson interval on effective counts.

    `happens` is 1 in the draws where the event happens, and 0 in the rest. An event that seldom
    changes says little about its own mixing, so it takes the ESS of the related variable
    `underlying`. Whether it is certain or stuck, only the exact value can tell.

    `is_cdf_point` marks the event `underlying <= x`, which stands in for a mean or an sd.
    """

    name: str
    happens: Floats
    exact: float
    underlying: ScalarDraws
    is_cdf_point: bool = False

    def compare(self, rule: Rule) -> Comparison:
        dependence = self.underlying.dependence
        mixing = mixing_of_indicator(self.happens)
        seldom_changes = count_flips(self.happens) < FEW_FLIPS
        sampled = min(dependence.mean(self.happens), 1.0)
        exact = 1.0 if 1 < self.exact < 1 + 1e-12 else self.exact  # A sum can round upwards.

        ess = mixing.ess if dependence.is_plain else dependence.ess(self.happens)
        trials = ess
        if seldom_changes:
            # An event that never changes has an ESS of 0, which is no bound.
            ess = min(ess or np.inf, self.underlying.mixing.ess)
            # A rare event might carry the largest weight, which lowers the count further.
            trials = min(ess, self.happens.size * dependence.rare_share)
        low, high = clopper_pearson(sampled, trials, rule.alpha)
        low, high = widened(sampled, low, high, dependence.unseen)
        rare_state_missed = exact > high if sampled < 0.5 else exact < low

        rhats = [mixing.rhat]
        tolerance = rule.tolerance
        if self.is_cdf_point:
            rhats.append(self.underlying.mixing.rhat)
            # A shift of the variable moves a tail's probability less than the median's, so the
            # tolerance shrinks there. The multiplier is 1 at the median, and 0.6 at the levels 0.1
            # and 0.9.
            tolerance *= max(0.6, 2 * np.sqrt(exact * (1 - exact)))
        half_width = float(np.ptp(clopper_pearson(sampled, ess, rule.length_alpha))) / 2

        return Comparison(
            quantity=self.name,
            exact=exact,
            sampled=sampled,
            low=float(low),
            high=float(high),
            rhat=max((rhat for rhat in rhats if rhat is not None), default=None),
            ess=ess,
            coarseness=half_width / tolerance,
            stuck=not self.is_cdf_point and seldom_changes and bool(rare_state_missed),
            kind=self.underlying.kind,
        )


@dataclass(frozen=True, eq=False)
class Mean:
    """A mean, compared by a t interval.

    The error uses the larger of the exact and the sampled sd. Draws that missed a rare large value
    would otherwise claim too small an error.

    `tails` is None where the tails are known to be light. Otherwise it is the share of the draws
    that are off any spike, and the interval is widened for what the tails may hide.
    """

    name: str
    series: ScalarDraws
    exact: float
    exact_sd: float
    tails: float | None = None

    def compare(self, rule: Rule) -> Comparison:
        series = self.series
        # The draws are scaled by their own mean and range. Scaling by the exact values would lose
        # the draws' digits if those were far off.
        unit = float(np.ptp(series.values)) or 1.0
        exact_sd = self.exact_sd / unit
        deviations = (series.values - series.mean) / unit
        error = _error_of_mean(deviations, exact_sd, series, rule, self.tails)
        return Comparison(
            quantity=self.name,
            exact=self.exact,
            sampled=series.mean,
            low=series.mean - error.below * unit,
            high=series.mean + error.above * unit,
            rhat=series.mixing.rhat,
            ess=error.ess,
            coarseness=error.half_width / exact_sd / (SD_PER_PROBABILITY * rule.tolerance),
            kind=series.kind,
        )


@dataclass(frozen=True, eq=False)
class Spread:
    """An sd, compared through the mean of the squared deviations.

    In units of the exact variance, those squares have a mean of 1 and a variance of `kurtosis` - 1.

    For a coefficient that is off its spike with probability `presence`, the tolerance is relative
    to its size when present, which is about its sd over sqrt(presence). No run of sensible length
    estimates a rare term's own sd to 5%.

    `rounding` is the share of the variance that rounding of the stored draws adds, and `tails` is
    as in `Mean`.
    """

    name: str
    series: ScalarDraws
    exact: float
    kurtosis: float
    presence: float = 1.0
    tails: float | None = None
    rounding: float = 0.0

    def compare(self, rule: Rule) -> Comparison:
        series = self.series
        # The unit is the exact sd, unless draws that ran away would overflow in it.
        unit = max(self.exact, 1e-50 * float(np.ptp(series.values)))
        squares = ((series.values - series.mean) / unit) ** 2
        sd_of_squares = np.sqrt(max(self.kurtosis - 1, 0))
        error = _error_of_mean(squares, sd_of_squares, series, rule, self.tails)

        offsets = np.array([0, -error.below - self.rounding, error.above])
        variances = np.maximum(series.dependence.mean(squares) + offsets, 0)
        sampled, low, high = (unit * np.sqrt(variances)).tolist()
        # A variance's relative error is twice that of its sd.
        allowed = 2 * SD_PER_PROBABILITY * rule.tolerance
        return Comparison(
            quantity=self.name,
            exact=self.exact,
            sampled=sampled,
            low=low,
            high=high,
            rhat=series.mixing.rhat,
            ess=error.ess,
            coarseness=np.sqrt(self.presence) * error.half_width / allowed,
            kind=series.kind,
        )


def location_and_spread(
    name: str, series: ScalarDraws, exact: Marginal, presence: float = 1.0
) -> list[Quantity]:
    """Return the quantities that pin down a variable's location and spread.

    They are its mean and sd if its tails are light, or if its exact CDF is only approximate.
    Otherwise they are the masses below three exact quantiles.
    """
    # A spike raises the kurtosis by about 1 / presence, without making the tails any heavier.
    most_kurtosis = 2 * HEAVY_KURTOSIS if series.has_spike else HEAVY_KURTOSIS
    is_light = exact.kurtosis * presence <= most_kurtosis
    has_moments = 0 < exact.sd < np.inf and np.isfinite(exact.kurtosis)
    if has_moments and (is_light or not exact.has_exact_cdf):
        # Rounding to a step h adds h^2 / 12 to a variance.
        rounding = float(np.mean(np.minimum(series.steps / exact.sd, 1) ** 2)) / 12
        return [
            Mean(f"mean of {name}", series, exact.mean, exact.sd),
            Spread(f"sd of {name}", series, exact.sd, exact.kurtosis, presence, rounding=rounding),
        ]

    masses: list[Quantity] = []
    for x, mass in exact.cdf_points(_CDF_LEVELS):
        at_most = (series.unrounded <= x).astype(float)
        label = f"P({name} <= {x:.5g})"
        masses.append(Probability(label, at_most, mass, series, is_cdf_point=True))
    return masses


class _MeanError(NamedTuple):
    """The Monte Carlo error of a mean.

    The interval reaches `below` and `above` the estimate. `half_width` is what the tolerance
    limits, and is taken at the rule's `length_alpha`.
    """

    below: float
    above: float
    half_width: float
    ess: float


def _error_of_mean(
    values: Floats, least_sd: float, series: ScalarDraws, rule: Rule, tails: float | None
) -> _MeanError:
    """Return the error of the mean of `values`, which are a function of the draws in `series`.

    Their sd is taken to be at least `least_sd`. `tails` is as in `Mean`.
    """
    dependence = series.dependence
    ess = dependence.ess(values)
    if ess < 1:
        return _MeanError(np.inf, np.inf, np.inf, 0.0)

    # The ESS is itself an estimate, about as good as one from ess / 10 batches.
    dof = max(ess / 10, 2.0)
    t_quantiles = -stdtrit(dof, [rule.alpha / 2, rule.length_alpha / 2])
    error, half_width = t_quantiles * max(least_sd, dependence.sd(values)) / np.sqrt(ess)

    # How far the mean could move, down and up, through weights or values that no draw shows.
    hidden = np.zeros(2)
    mean = dependence.mean(values)
    if dependence.unseen:
        hidden += dependence.unseen * np.array([mean - values.min(), values.max() - mean])
    if tails is not None:
        hidden += [unseen_mean(sign * values, ess, tails) for sign in (-1, 1)]

    below, above = (error + hidden).tolist()
    return _MeanError(below, above, max(half_width, *hidden), min(ess, series.mixing.ess))


def clopper_pearson(share: Any, trials: Any, alpha: float) -> tuple[Floats, Floats]:
    """Return the ends of the binomial interval for a `share` of `trials`, which may be arrays.

    The ends are quantiles of beta distributions, so the counts need not be whole numbers.
    """
    hits = share * trials
    misses = (1 - share) * trials
    low = np.where(hits > 0, betaincinv(hits, misses + 1, alpha / 2), 0.0)
    high = np.where(misses > 0, 1 - betaincinv(misses, hits + 1, alpha / 2), 1.0)
    return low, high


def widened(share: Any, low: Floats, high: Floats, unseen: Any) -> tuple[Floats, Floats]:
    """Return the interval of an event's `share`, widened for weights that the run missed.

    Weighted draws may have missed rare large weights, which hold a fraction `unseen` of all the
    weight. That could lie wholly inside the event, or wholly outside it.
    """
    return np.maximum(low - unseen * share, 0), np.minimum(high + unseen * (1 - share), 1)
