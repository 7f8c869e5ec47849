"""The pooled estimates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from postodds.analytic.hierarchical.conditionals import drawn_groups
from postodds.analytic.hierarchical.posterior import HierarchicalSolution, PooledPosterior
from postodds.analytic.hierarchical.scale import ScalePosterior
from postodds.output.displayed import Figures
from postodds.output.fingerprint import fingerprint
from postodds.output.json import plain
from postodds.output.layout import Part, Table, rows_of
from postodds.output.numbers import digits_to_resolve, interval, number, share
from postodds.problem.errors import InputError, warn
from postodds.results.hierarchical.doubts import doubts_of
from postodds.results.hierarchical.tables import NEW, effects_table, groups_table, parameters_table
from postodds.results.result import Result
from postodds.validation.diagnostics.dependence import private_rng
from postodds.validation.draws.draws import Draws
from postodds.validation.families.hierarchical import whole_draws
from postodds.validation.verdict.reported import Event, Reported, Summarised

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 40


@dataclass(frozen=True, repr=False, eq=False)
class HierarchicalResult(Result):
    """The pooled estimates of a `Hierarchical` model.

    Attributes
    ----------
    method : str
        Either ``"exact"`` or ``"empirical-bayes"``.
    prior : dict
        The prior's settings, ``mean_sd`` and ``tau_scale``.
    level : float
        The posterior probability inside each equal-tailed credible interval.
    tau : float
        The standard deviation of the estimates' own effects. It is the posterior mean or, under
        empirical Bayes, the value that maximises the likelihood.
    tau_group : float or None
        The same for the groups' effects, or None if there are no groups.
    log_marginal : float
        The log marginal likelihood of the estimates. It is integrated over tau and tau_group or,
        under empirical Bayes, taken at their fitted values.
    warnings : tuple of str
        The message of every `InputWarning` that was issued on the way to this result, from the
        reading of its data onwards, whatever Python's warning filters did with it. The messages
        also head the printed result and its report.
    """

    method: str
    prior: Mapping[str, float]
    level: float
    tau: float
    tau_group: float | None
    log_marginal: float
    _table: pd.DataFrame
    _groups: pd.DataFrame | None
    _parameters: pd.DataFrame
    _pooled: PooledPosterior
    _about: Mapping[str, str]

    @property
    def table(self) -> pd.DataFrame:
        """A table with a row for each estimate, in the order given.

        ``estimate``, ``se`` and, if there are groups, ``group`` repeat the input. ``mean`` and
        ``sd`` summarise the posterior of the true effect theta, ``low`` and ``high`` bound its
        credible interval, and ``p_null`` is the probability that it is at most 0.
        """
        return self._table.copy()

    @property
    def groups(self) -> pd.DataFrame | None:
        """A table with a row for each group, or None if there are no groups.

        ``size`` is the number of estimates in the group. ``mean``, ``sd``, ``low``, ``high`` and
        ``p_null`` are as in `table`, for the group's mean, which is mu plus the group's effect.
        """
        return None if self._groups is None else self._groups.copy()

    @property
    def parameters(self) -> pd.DataFrame:
        """A table of the parameters that the estimates share.

        The rows are ``mu`` unless it is fixed, ``tau``, ``tau_group`` if there are groups, and
        ``new theta``, which predicts the true effect in a new study from a new group. The columns
        are ``mean``, ``sd``, ``low``, ``high`` and ``p_null``, as in `table`. Under empirical
        Bayes, tau and tau_group have only their fitted values, in ``mean``.
        """
        return self._parameters.copy()

    @property
    def positive(self) -> list[str]:
        """The names of the estimates whose credible intervals lie wholly above 0."""
        return self._table.index[self._table.low > 0].tolist()

    @property
    def tau_mean(self) -> float | None:
        """The posterior mean of tau, or None under empirical Bayes."""
        return self.tau if self._scales else None

    @property
    def tau_posterior(self) -> ScalePosterior | None:
        """The posterior of tau as a `ScalePosterior`, or None under empirical Bayes."""
        return self._scales.get("tau")

    @property
    def tau_group_posterior(self) -> ScalePosterior | None:
        """The posterior of tau_group as a `ScalePosterior`.

        It is None if there are no groups, and under empirical Bayes.
        """
        return self._scales.get("tau_group")

    @property
    def log_likelihood(self) -> float | None:
        """The maximum log likelihood that empirical Bayes reached, or None for an exact result."""
        return None if self._scales else self.log_marginal

    def plot(self) -> "Figure":
        """Return a matplotlib figure of the raw and the shrunken estimates, by group."""
        from postodds.plots.hierarchical import plot_pooled

        means = self._parameters.filter(["mu"], axis=0) if self._groups is None else self._groups
        return plot_pooled(self._table, means, self.level)

    def plot_tau(self, *draws: Any) -> "Figure":
        """Plot the prior and the exact posterior of tau, and of tau_group if there are groups.

        This is not available under empirical Bayes, which fixes both.

        Parameters
        ----------
        *draws : draws
            Any sets of draws, such as those from `Hierarchical.sample`, to show with the exact
            posterior.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from postodds.results.hierarchical.figure import scales_figure

        if not isinstance(self._pooled, HierarchicalSolution):
            raise InputError("Empirical Bayes fixes the scales, so they have no posterior to plot.")
        return scales_figure(self._pooled, draws)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as a dict of plain values, which is what ``--json`` prints."""
        names = ("method", "prior", "level", "tau", "tau_group", "tau_mean", "log_marginal")
        record = {name: getattr(self, name) for name in (*names, "log_likelihood", "warnings")}
        record |= {"n": len(self._table), "n_positive": len(self.positive), **self._about}
        tables = {"parameters": self._parameters, "groups": self._groups, "estimates": self._table}
        for name, table in tables.items():
            record[name] = [] if table is None else table.reset_index().to_dict("records")
        return dict(plain(record))

    @property
    def _scales(self) -> Mapping[str, ScalePosterior]:
        return self._pooled.scales if isinstance(self._pooled, HierarchicalSolution) else {}

    def _reported(self, draws: Draws) -> Iterator[Reported]:
        problem, tail = self._pooled.problem, (1 - self.level) / 2
        found = {f"theta[{k}]": each for k, each in draws.vector("theta", problem.names).items()}
        found |= {
            name: each for name in problem.scalars if (each := draws.scalar(name)) is not None
        }
        if values := whole_draws(problem, draws):
            rng, spread = private_rng(), np.hypot(values["tau"], values.get("tau_group", 0.0))
            means = drawn_groups(problem, values, rng).means
            found |= {f"group {k}": each for k, each in zip(problem.groups, means, strict=False)}
            found[NEW] = rng.normal(values.get("mu", 0.0), spread)
        tables = [self._table.rename("theta[{}]".format), self._parameters]
        tables += [] if self._groups is None else [self._groups.rename("group {}".format)]
        for name, row in (pair for table in tables for pair in table.to_dict("index").items()):
            if name in found:
                each, ends = (
                    found[name].reshape(draws.shape),
                    {tail: row["low"], 1 - tail: row["high"]},
                )
                sd = row["sd"] if row["sd"] < np.inf else None
                yield Summarised(str(name), each, row["mean"], sd, ends)
                if name not in problem.scales:
                    yield Event(f"P({name} <= 0)", each <= 0, row["p_null"])

    def _headline(self) -> str:
        count, below = len(self._table), int((self._table.high < 0).sum())
        return (
            f"After pooling, {len(self.positive):,} of the {count:,} estimates have a "
            f"{self._percent} interval above 0, and {below:,} below."
        )

    def _figures(self, draws: Sequence[Any] = ()) -> Figures:
        figures: Figures = {"": ("Raw and shrunken estimates", self.plot)}
        if self._scales:
            figures["tau"] = ("How much the effects vary", lambda: self.plot_tau(*draws))
        return figures

    def _provenance(self) -> dict[str, str]:
        problem = self._pooled.problem
        arrays = [problem.estimate, problem.se, problem.group, problem.corr]
        digest = fingerprint(*(each for each in arrays if each is not None))
        return dict(self._facts()[:-1]) | {"data fingerprint": digest}

    @property
    def _percent(self) -> str:
        return f"{100 * self.level:g}%"

    def _facts(self) -> list[tuple[str, str]]:
        mean_sd, scales = self.prior["mean_sd"], " and ".join(self._pooled.problem.scales)
        prior = f"mu ~ N(0, {mean_sd:g}^2); {scales} " if mean_sd else f"mu = 0; {scales} "
        prior += (
            f"~ half-Cauchy({self.prior['tau_scale']:g})" if self._scales else "by empirical Bayes"
        )
        what = "log marginal likelihood" if self._scales else "log likelihood"
        return [*self._about.items(), ("prior", prior), (what, f"{self.log_marginal:.4f}")]

    def _parts(self) -> list[Part]:
        return self._described(_SHOWN)

    def _parts_in_full(self) -> list[Part]:
        return self._described(len(self._table))

    def _described(self, most: int) -> list[Part]:
        header = ("sd", f"{self._percent} interval", "P(<= 0)")
        parts: list[Part] = [self._headline(), Table((), self._facts(), labels=2)]
        parts.append(Table(("", "mean", *header), rows_of(self._parameters, _cells)))
        if self._groups is not None:
            rows = rows_of(self._groups.head(most), lambda row: [f"{row.size:,}", *_cells(row)])
            parts.append(Table(("group", "size", "mean", *header), rows))
        labels = ["name", *["group"] * (self._groups is not None)]

        def cells(row: Any) -> list[str]:
            return [
                *[row.group for _ in labels[1:]],
                number(row.estimate),
                number(row.se),
                *_cells(row),
            ]

        rows = rows_of(self._table.head(most), cells)
        parts.append(Table((*labels, "estimate", "SE", "shrunken", *header), rows, len(labels)))
        return parts + [f"... and {len(self._table) - most:,} more."] * (len(self._table) > most)


def _cells(row: Any) -> list[str]:
    if np.isnan(row.sd):
        return [number(row.mean), "", "", ""]
    digits = digits_to_resolve(abs(row.mean), row.sd)
    p_null = "" if np.isnan(row.p_null) else share(row.p_null)
    return [number(row.mean, digits), number(row.sd, 3), interval(row.low, row.high, 3), p_null]


def hierarchical_result(
    pooled: PooledPosterior, level: float, about: Mapping[str, str]
) -> HierarchicalResult:
    for doubt in doubts_of(pooled):
        warn(doubt)
    problem, parameters = pooled.problem, parameters_table(pooled, level)
    return HierarchicalResult(
        method="exact" if isinstance(pooled, HierarchicalSolution) else "empirical-bayes",
        prior=asdict(problem.prior),
        level=level,
        tau=float(parameters["mean"]["tau"]),
        tau_group=float(parameters["mean"]["tau_group"]) if problem.groups else None,
        log_marginal=pooled.log_marginal,
        _table=effects_table(pooled, level),
        _groups=groups_table(pooled, level) if problem.groups else None,
        _parameters=parameters,
        _pooled=pooled,
        _about=about,
    )
