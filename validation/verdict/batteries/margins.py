"""Each quantity's whole ECDF against its exact CDF, since other shapes share any mean and sd."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from postodds.problem.arrays import Floats
from postodds.problem.errors import quoted
from postodds.validation.verdict.batteries.shares import DrawBlocks, Findings, Shares
from postodds.validation.verdict.comparisons import ScalarDraws
from postodds.validation.verdict.rows import Comparison, Kind, percent, told_apart

# Every 2.5%, and two more points in each tail.
LEVELS = (0.005, 0.01, *(k / 40 for k in range(1, 40)), 0.99, 0.995)
# How far an exact CDF that comes from a quadrature may be off.
_QUADRATURE = 1e-4
# Rounding to steps of more sds than this hides the shape.
_COARSEST = 0.5


class Margin(NamedTuple):
    """`cdf_points` and `granularity` are as in a `Marginal`.

    Points that `fit_the_digits` lie between the values that the draws can take.
    """

    name: str
    series: ScalarDraws
    cdf_points: Callable[[tuple[float, ...]], list[tuple[float, float]]]
    granularity: float = 0.0
    fit_the_digits: bool = False


@dataclass
class Margins:
    members: list[Margin] = field(default_factory=list)

    def compare(self, alpha: float, least_ess: float) -> Findings:
        first = self.members[0].series
        chains, draws = first.values.shape
        tally = DrawBlocks((chains, draws), first.dependence, least_ess)
        found, coarse = Findings(), []
        for margin in self.members:
            if points := dict(margin.cdf_points(LEVELS)):
                x, exact = np.array(sorted(points.items())).T
                values, step = margin.series.values, 0.0
                if not margin.fit_the_digits:
                    values, step = margin.series.unrounded, _usual_step(margin.series, x)
                coarse += [margin.name] * (step > _COARSEST)
                slack = _QUADRATURE + 0.03 * step**2
                codes = np.searchsorted(x, values.ravel())
                counts = tally.counts(codes, len(x) + 1)
                shares = ecdf_shares(
                    tally, counts, exact, alpha / len(self.members), slack, margin.granularity
                )
                found.rows.append(_row(margin, x, shares))
        found.short_of = (
            f"digits enough to show the shape of {quoted(coarse, 4)}" if coarse else None
        )
        return found


def ecdf_shares(
    tally: DrawBlocks,
    counts: Floats,
    levels: Floats,
    alpha: float,
    slack: float = 0.0,
    granularity: float = 0.0,
) -> Shares:
    """The share below each level, and then that between each two, which shows a narrow bump."""
    below = counts.cumsum(axis=2)
    hits = np.concatenate([below[..., :-1], counts[..., 1:-1]], axis=2)
    exact = np.clip(np.concatenate([levels, np.diff(levels)]), 0, 1)
    error = slack + 4 * np.sqrt(granularity * exact * (1 - exact))
    return tally.shares(hits, below[..., -1:], exact, alpha, error)


def _usual_step(series: ScalarDraws, x: Floats) -> float:
    """Of the draws' rounding, in sds."""
    steps, sd = series.steps[series.steps > 0], (x[3 * len(x) // 4] - x[len(x) // 4]) / 1.35
    return float(np.quantile(steps, 0.9) / sd) if len(steps) and sd > 0 else 0.0


def _row(margin: Margin, x: Floats, shares: Shares) -> Comparison:
    name, series, k = margin.name, margin.series, shares.farthest(len(x))
    share, exact = told_apart(100 * shares.sampled[k], 100 * shares.exact[k], 3)
    if k >= len(x):
        low, high = (percent(shares.exact[k - len(x) + end]) for end in (0, 1))
        label = f"P({name} between its {low} and {high} points)"
        words = (
            f"{share}% of the draws of {name} lie between its {low} and {high} points, against "
            f"{exact}% exactly"
        )
    else:
        label, words = f"P({name} <= its {percent(shares.exact[k])} point)", ""
        if shares.scores[k] > 1 and np.isfinite(shares.exact[k]):
            drawn, point = told_apart(
                series.dependence.quantile(series.values, shares.exact[k]), x[k]
            )
            words = (
                f"{name}'s {percent(shares.exact[k])} point is {drawn} in the draws against "
                f"{point} exactly, and {share}% of the draws lie at or below {point}"
            )
    kind = Kind.MARGIN if series.kind == Kind.PARAMETER else Kind.PIVOT
    return shares.row(k, label, kind, words, shares.curve(name, len(x)))
