"""How the sign test's answer moves with its prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, log_expit, logit

from postodds.analytic.numerics.discoveries import bayesian_discoveries
from postodds.analytic.sign.evidence import log_bayes_factor
from postodds.analytic.sign.likelihoods import Likelihoods
from postodds.output.displayed import Figures
from postodds.output.json import plain
from postodds.output.layout import Part, Table
from postodds.output.numbers import number, probability
from postodds.problem.arguments import fraction, positive
from postodds.problem.arguments import probability as checked_probability
from postodds.problem.arrays import Flags, Floats
from postodds.problem.errors import InputError
from postodds.problem.families.sign import SignPrior
from postodds.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TAU_MULTIPLES = (0.1, 0.25, 0.5, 1, 2, 4, 10)
_PI_NULLS = (0.1, 0.3, 0.5, 0.7, 0.9, 0.99)
_SHOWN = 12


class Candidates(NamedTuple):
    """Tests under one model of the errors. Only those that are `eligible` can be discoveries."""

    names: "pd.Index[Any]"
    likelihoods: Likelihoods
    eligible: Flags


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Result):
    """The probability of the null over a grid of priors, for one sign test or for a scan.

    It comes from `SignResult.sensitivity` or `ScanResult.sensitivity`. If the prior has a spike,
    the spike keeps its share of the null's prior probability as `pi_null` varies.

    Attributes
    ----------
    tau : tuple of float
        The prior scales in the grid, in the units of the tested coefficient.
    pi_null : tuple of float
        The prior probabilities of the null in the grid.
    tip_at : float
        The level of P(null) that `tipping` refers to.
    fdr : float or None
        The false discovery rate of the scan, or None for a single test.
    prior : SignPrior
        The prior of the original test or scan.
    warnings : tuple of str
        The message of every `InputWarning` that was issued on the way to this result, from the
        reading of its data onwards, whatever Python's warning filters did with it. The messages
        also head the printed result and its report.
    """

    tau: tuple[float, ...]
    pi_null: tuple[float, ...]
    tip_at: float
    fdr: float | None
    prior: SignPrior
    _tests: Candidates
    _retests: tuple[Candidates, ...]

    @property
    def table(self) -> pd.DataFrame:
        """A table with a row for each test and prior.

        The columns are the test's ``name``, the prior's ``tau`` and ``pi_null``, and the posterior
        probability of the null, ``p_null``.
        """
        levels: list[Any] = [self._tests.names, self.tau, self.pi_null]
        index: Any = pd.MultiIndex.from_product(levels, names=["name", "tau", "pi_null"])
        return pd.DataFrame(
            {"p_null": expit(self._log_odds(self.tau)).ravel()}, index
        ).reset_index()

    @property
    def tipping(self) -> pd.DataFrame:
        """A table of the values of `pi_null` above which P(null) exceeds `tip_at`.

        It has a row for each test and a column for each `tau`.
        """
        return pd.DataFrame(expit(self._tipping(self.tip_at)), self._tests.names, self._taus)

    @property
    def n_discoveries(self) -> pd.DataFrame:
        """A table of the number of discoveries under each prior.

        It has a row for each `tau` and a column for each `pi_null`. For a single test, `tip_at`
        takes the place of the false discovery rate. If the scan was `retested`, so is each of these
        lists, under its own prior.
        """
        pi_nulls = pd.Index(self.pi_null, name="pi_null")
        return pd.DataFrame(self._discoveries(self.tau), self._taus, pi_nulls)

    def plot(self) -> "Figure":
        """Return a matplotlib figure of the answer against `tau`, with a line for each `pi_null`.

        The answer is P(null) for a single test, and the number of discoveries for a scan.
        """
        from postodds.plots.sensitivity import plot_discoveries, plot_p_null

        low, high, own = min(self.tau), max(self.tau), (self.prior.tau, self.prior.pi_null)
        taus = np.geomspace(*((low, high) if low < high else (low / 2, 2 * high)), 60).tolist()
        if self.fdr is None:
            p_null = pd.DataFrame(expit(self._log_odds(taus)[0]), taus, list(self.pi_null))
            return plot_p_null(p_null, own, self.tip_at)
        counts = pd.DataFrame(self._discoveries(taus), taus, list(self.pi_null))
        return plot_discoveries(counts, own, self.fdr, len(self._tests.names))

    def to_dict(self) -> dict[str, Any]:
        """Return the result as a dict of plain values, which is what ``--json`` prints.

        Each test's ``p_null`` has a row for each `tau` and a column for each `pi_null`.
        """
        grids = zip(
            self._tests.names,
            expit(self._log_odds(self.tau)),
            self.tipping.to_numpy(),
            strict=True,
        )
        tests = [{"name": name, "p_null": p, "tipping": tips} for name, p, tips in grids]
        counts = {} if self.fdr is None else {"n_discoveries": self._discoveries(self.tau)}
        axes = {"tau": self.tau, "pi_null": self.pi_null, "tip_at": self.tip_at}
        return dict(plain(axes | counts | {"tests": tests, "warnings": self.warnings}))

    @property
    def _taus(self) -> "pd.Index[Any]":
        return pd.Index(self.tau, name="tau")

    def _log_bayes_factors(self, taus: Sequence[float], tests: Candidates | None = None) -> Floats:
        likelihoods = (tests or self._tests).likelihoods
        evidence = likelihoods.evidence(np.array(taus)[:, None])
        return log_bayes_factor(evidence, self.prior.pi_null, self.prior.pi_zero).T

    def _log_odds(self, taus: Sequence[float], tests: Candidates | None = None) -> Floats:
        """Return the log odds of the null, by test, tau and pi_null."""
        return np.asarray(logit(self.pi_null) - self._log_bayes_factors(taus, tests)[:, :, None])

    def _tipping(self, level: float) -> Floats:
        return np.asarray(logit(level) + self._log_bayes_factors(self.tau))

    def _discoveries(self, taus: Sequence[float]) -> Floats:
        listed = self._listed(taus, self._tests)
        for retest in self._retests:
            holds = np.zeros_like(listed)
            holds[self._tests.names.get_indexer(retest.names)] = self._listed(taus, retest)
            listed &= holds
        return np.asarray(listed.sum(axis=0))

    def _listed(self, taus: Sequence[float], tests: Candidates) -> Flags:
        """Mark the discoveries, by test, tau and pi_null."""
        rate = self.fdr or self.tip_at
        p_null = expit(self._log_odds(taus, tests))
        return np.apply_along_axis(bayesian_discoveries, 0, p_null, rate, tests.eligible)

    def _headline(self) -> str:
        odds = self._log_odds(self.tau)
        if self.fdr is None:
            low, high = _from_odds(odds.min()), _from_odds(odds.max())
            return f"Under these priors P(null) runs from {low} to {high}."
        counts = self._discoveries(self.tau)
        return (
            f"Under these priors there are from {counts.min():,} to {counts.max():,} discoveries."
        )

    def _figures(self, draws: Sequence[Any] = ()) -> Figures:
        return {"": ("The answer under other priors", self.plot)}

    def _section_title(self) -> str:
        return "Other priors"

    def _parts(self) -> list[Part]:
        header = ["tau", *(f"pi_null {value:.3g}" for value in self.pi_null[:1])]
        header += [f"{value:.3g}" for value in self.pi_null[1:]]
        return self._one_test(header) if self.fdr is None else self._many_tests(header, self.fdr)

    def _one_test(self, header: list[str]) -> list[Part]:
        levels = sorted({self.tip_at, 0.5})
        odds = np.column_stack(
            [self._log_odds(self.tau)[0], *(self._tipping(v)[0] for v in levels)]
        )
        rows = [
            [number(tau, 3), *map(_from_odds, row)] for tau, row in zip(self.tau, odds, strict=True)
        ]
        title = "P(null) under other priors, and the pi_null at which it crosses each level:"
        return [title, Table([*header, *(f"tips {level:g} at" for level in levels)], rows)]

    def _many_tests(self, header: list[str], fdr: float) -> list[Part]:
        counts = zip(self.tau, self._discoveries(self.tau), strict=True)
        rows = [[number(tau, 3), *(f"{count:,}" for count in row)] for tau, row in counts]
        tips = logit(self.tip_at) + self._log_bayes_factors([self.prior.tau])[:, 0]
        own = logit(np.clip(self.prior.pi_null, 1e-6, 1 - 1e-6))
        nearest = np.sort(np.argsort(np.abs(tips - own))[:_SHOWN])
        fragile = [[self._tests.names[k], _from_odds(tips[k])] for k in nearest]
        return [
            f"Discoveries at a false discovery rate of {100 * fdr:g}%, under other priors:",
            Table(header, rows),
            f"The series whose conclusions change soonest: at tau {self.prior.tau:.3g}, P(null) "
            f"exceeds {self.tip_at:g} once pi_null is above",
            Table(("series", "pi_null"), fragile),
        ]


def sensitivity_of(
    tests: Candidates,
    prior: SignPrior,
    tau: Sequence[float] | None,
    pi_null: Sequence[float] | None,
    tip_at: float,
    fdr: float | None = None,
    retests: tuple[Candidates, ...] = (),
) -> Sensitivity:
    """The default grids include the prior's own. A discovery must hold in all `retests`."""
    taus = (
        [prior.tau * times for times in _TAU_MULTIPLES] if tau is None else np.ravel(tau).tolist()
    )
    nulls = sorted({*_PI_NULLS, prior.pi_null}) if pi_null is None else np.ravel(pi_null).tolist()
    if not taus or not nulls:
        raise InputError("The grids of tau and pi_null each need at least one value.")
    return Sensitivity(
        tau=tuple(positive("tau", value) for value in taus),
        pi_null=tuple(checked_probability("pi_null", value) for value in nulls),
        tip_at=fraction("tip_at", tip_at),
        fdr=fdr,
        prior=prior,
        _tests=tests,
        _retests=retests,
    )


def _from_odds(log_odds: float) -> str:
    return probability(log_expit(log_odds), log_expit(-log_odds), 3)
