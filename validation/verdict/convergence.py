"""Where no exact answer is in reach: how well the chains mix, and nothing more."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from postodds.problem.arrays import Floats
from postodds.validation.diagnostics.indicators import LeastAgreed, is_settled, least_agreed
from postodds.validation.draws.draws import Draws
from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.comparisons import Rule, ScalarDraws
from postodds.validation.verdict.rows import Comparison


@dataclass(frozen=True, eq=False)
class Unreferenced:
    """A quantity with no exact value. Its interval is two Monte Carlo standard errors each way."""

    name: str
    series: ScalarDraws

    def compare(self, rule: Rule) -> Comparison:
        values, mixing = self.series.values, self.series.mixing
        mean, dependence = self.series.mean, self.series.dependence
        error = 2 * dependence.sd(values) / np.sqrt(max(dependence.ess(values), 1))
        return Comparison(
            *(self.name, np.nan, mean, mean - error, mean + error),
            mixing.rhat,
            mixing.ess,
            0.0,
            has_exact=False,
        )


@dataclass(frozen=True, eq=False)
class _RunningMean:
    """Its interval spans the chains' means. No ESS can be had, so `count` draws stand for it."""

    worst: LeastAgreed
    count: float

    def compare(self, rule: Rule) -> Comparison:
        name, shares, rhat = self.worst
        sampled = (shares.mean(), shares.min(), shares.max())
        return Comparison(
            f"P({name} in), the least agreed",
            np.nan,
            *sampled,
            rhat,
            self.count,
            0.0,
            has_exact=False,
        )


def convergence_checklist(
    draws: Draws,
    continuous: Mapping[str, Floats | None],
    indicators: Mapping[str, Floats],
    names: Sequence[str] = (),
) -> Checklist:
    checklist = Checklist(draws, has_exact=False, names=names)
    for name, values in continuous.items():
        if values is None:
            checklist.not_checked.append(name)
        else:
            checklist.quantities.append(Unreferenced(f"mean of {name}", checklist.series(values)))
    for name, values in indicators.items():
        if not is_settled(values):
            checklist.quantities.append(
                Unreferenced(f"P({name} in)", checklist.series(values, has_spike=True))
            )
    return checklist


def add_least_agreed(checklist: Checklist) -> None:
    """For a wide run, which has no draws of its indicators."""
    if worst := least_agreed(checklist.draws):
        checklist.quantities.append(_RunningMean(worst, float(np.prod(checklist.draws.shape))))
