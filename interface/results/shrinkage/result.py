"""The posterior under ridge or spike-and-slab."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from postodds.analytic.numerics.discoveries import bayesian_discoveries
from postodds.output.json import plain
from postodds.output.layout import Part, Table, rows_of
from postodds.output.numbers import interval, number, share
from postodds.problem.design.genomic.markers import described
from postodds.problem.design.rank import has_least_squares
from postodds.problem.errors import InputError, counted, warn
from postodds.problem.families.shrinkage import ShrinkageProblem
from postodds.problem.io.genotypes.read import Genotypes
from postodds.problem.unused import tracks_arguments, warn_unused
from postodds.results import inflation
from postodds.results.check import Check
from postodds.results.conjugate.result import RegressionResult
from postodds.results.linear import tables
from postodds.results.linear.tables import summary_cells
from postodds.results.shrinkage.summary import (
    Summary,
    ridge_summary,
    sampled_summary,
    spike_slab_summary,
)
from postodds.validation.draws.draws import Draws
from postodds.validation.families.shrinkage import indicators_of
from postodds.validation.verdict.reported import Event, Reported, Summarised

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST, _SHOWN = 70, 20
# The ratio of the ends of a vague interval for pi, and the R-hat of chains that overlap.
_VAGUE, _MET = 5, 1.15
_LABELS = {"sigma2": "sigma^2", "sigma2_b": "sigma_b^2", "explained": "share explained"}


@dataclass(frozen=True, repr=False, eq=False)
class ShrinkageResult(RegressionResult):
    """The posterior of a `Regression` under the ridge or the spike-and-slab prior.

    It is a `RegressionResult` that also describes the parameters of the prior. `pip`, `sizes` and
    `discoveries` need spike-and-slab, and raise `InputError` under ridge.

    Under spike-and-slab, `table` has the further columns ``pip``, the posterior inclusion
    probability, and ``discovery``, which marks the `discoveries`. From the Gibbs sampler it also
    has ``pip_rao_blackwell``, the mean of the conditional inclusion probabilities. With genotypes
    it ends with each marker's ``chromosome``, ``position`` and counted ``allele``.

    Attributes
    ----------
    prior : dict
        The prior's ``name`` and every setting that was used, defaults included.
    method : str
        Either ``"exact"``, or the engine that made the draws.
    convergence : Check or None
        How well the chains mixed, or None for an exact result.
    level : float
        The posterior probability inside each equal-tailed credible interval.
    sigma2 : float
        The posterior mean of the error variance.
    sigma2_interval : tuple of float
        The credible interval of the error variance.
    log_marginal : float or None
        The log marginal likelihood, log p(y), as `evidence` gives it, or None if the result was
        sampled. The flat priors of the intercept and the kept terms are given a density of 1, so
        the value means something only beside a model that shares them.
    fdr : float
        The false discovery rate of the discoveries, among the columns and among the groups.
    warnings : tuple of str
        The message of every `InputWarning` that was issued on the way to this result, from the
        reading of its data onwards, whatever Python's warning filters did with it. The messages
        also head the printed result and its report.
    """

    fdr: float
    _problem: ShrinkageProblem
    _summary: Summary

    @property
    def parameters(self) -> pd.DataFrame:
        """A table of the variances and the other parameters that all the effects share.

        The rows are the error variance ``sigma2``, the effects' variance ``sigma2_b``, and the
        share of variance that the effects explain, ``explained``. Spike-and-slab adds the inclusion
        probability ``pi`` and the number of included effects, ``size``. The columns are the
        posterior ``mean``, and the ends ``low`` and ``high`` of the credible interval.
        """
        table = pd.DataFrame.from_dict(
            self._summary.parameters, orient="index", columns=["mean", "low", "high"]
        )
        return table.rename_axis("parameter")

    @property
    def pip(self) -> "pd.Series[float]":
        """Each shrunken column's posterior inclusion probability, as a Series."""
        return pd.Series(self._pip, pd.Index(self._problem.effects.names, name="term"), name="pip")

    @property
    def sizes(self) -> "pd.Series[float]":
        """The posterior probability of each number of included effects, as a Series."""
        self._require_spike()
        return pd.Series(self._summary.sizes, name="probability").rename_axis("size")

    @property
    def groups(self) -> pd.DataFrame:
        """A table with a row for each of the groups of columns that `Regression` was given.

        ``n_columns`` is the size of the group, and ``pip`` is the posterior probability that at
        least one of its columns is included. ``discovery`` marks the groups that are discoveries at
        the rate `fdr`.
        """
        pip, groups = self._summary.groups, self._problem.groups
        columns = {"n_columns": [len(members) for members in groups.values()], "pip": pip}
        return pd.DataFrame(
            columns | {"discovery": bayesian_discoveries(1 - pip, self.fdr)},
            pd.Index(groups, name="group"),
        )

    @property
    def discoveries(self) -> list[str]:
        """The names of the columns that are declared to have an effect, with the likeliest first.

        They are the longest list whose mean probability of exclusion is at most `fdr`, among the
        columns whose inclusion probability is at least 1/2.
        """
        return (
            self.pip[bayesian_discoveries(1 - self._pip, self.fdr)]
            .sort_values(ascending=False)
            .index.tolist()
        )

    @property
    def set_aside(self) -> tuple[str, ...]:
        """The names of the columns that were left out because they are constant."""
        return self._problem.set_aside

    @property
    def n_imputed(self) -> int:
        """The number of missing genotypes, each of which was replaced by its marker's mean."""
        return len(self._problem.effects.gaps)

    @tracks_arguments
    def predict(
        self,
        new: Any = None,
        *,
        weights: Any = None,
        ols: bool = False,
        genotypes: Genotypes | None = None,
        id: Any = None,
    ) -> pd.DataFrame:
        """Predict the response, with intervals for its mean and for a new observation.

        Parameters
        ----------
        new : table, dict or array_like, optional
            The rows to predict, with the predictors in their original units. Columns are matched by
            name, or by position in an array. A dict of single values is one row. By default the
            fitted rows are used. With `genotypes`, this is the table of those individuals'
            covariates, if the model has any.
        weights : float, array_like or str, optional
            The weights of the new rows, or the name of their column. By default they come from the
            column that weighted the fit, and are otherwise 1.
        ols : bool, default False
            Whether to give the classical least-squares predictions instead, with their confidence
            and prediction intervals.
        genotypes : Genotypes, optional
            The individuals to predict, for a model that was fitted to genotypes. They must have all
            the fitted markers.
        id : str or list of str, optional
            The columns of `new` that identify the individuals. By default they are ``IID`` and, if
            there is one, ``FID``.

        Returns
        -------
        pandas.DataFrame
            A row for each new row. ``mean`` is the predicted mean of the response, ``low`` and
            ``high`` bound the interval for that mean, and ``new_low`` and ``new_high`` bound the
            interval for a new observation. A row with missing predictors gets NaN.

        Examples
        --------
        >>> import postodds as po
        >>> pima = po.load_example("pima")
        >>> question = po.Regression("glu ~ bmi + age", pima, prior="ridge", standardize=True)
        >>> question.exact().predict({"bmi": 30, "age": 40}).round(1)
            mean    low   high  new_low  new_high
        0  124.4  121.0  127.7     67.5     181.3
        """
        if ols:
            warn_unused(["genotypes", "id"], "in a least-squares prediction")
            return super().predict(new, weights=weights, ols=True)
        rows = self._problem.new_rows(new, weights, genotypes, id)
        return tables.prediction_table(rows, self._posterior, self.level, self._summary.mean)

    def plot(self) -> "Figure":
        """Return a matplotlib figure of the inclusion probabilities or, under ridge, the effects.

        With genotypes, the markers are drawn along the genome.
        """
        from postodds.plots.genome import plot_genome
        from postodds.plots.selection import plot_inclusion

        markers = self._problem.effects.markers
        if markers is not None:
            values = (
                self._table["mean"][markers.index] if self._problem.hyper.is_ridge else self.pip
            )
            return plot_genome(values, markers, self._problem.groups, self._summary.groups)
        return super().plot() if self._problem.hyper.is_ridge else plot_inclusion(self.pip)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as a dict of plain values, which is what ``--json`` prints."""
        parameters = self.parameters
        record = {**parameters["mean"].to_dict(), "parameters": parameters.to_dict("index")}
        record |= {"set_aside": self.set_aside, "n_imputed": self.n_imputed}
        if not self._problem.hyper.is_ridge:
            record |= {"fdr": self.fdr, "n_discoveries": len(self.discoveries)}
            record |= {"pi_learned": bool(self._problem.hyper.a), "discoveries": self.discoveries}
            record |= {
                "sizes": self._summary.sizes,
                "groups": self.groups.reset_index().to_dict("records"),
            }
        return super().to_dict() | dict(plain(record))

    @property
    def _pip(self) -> Any:
        self._require_spike()
        return self._summary.columns["pip"]

    def _require_spike(self) -> None:
        if self._problem.hyper.is_ridge:
            raise InputError(
                "Under ridge every column is in the model. Inclusion needs the spike-and-slab "
                "prior."
            )

    @cached_property
    def _has_ols(self) -> bool:
        problem = self._problem
        return (
            problem.effects.markers is None
            and not problem.set_aside
            and has_least_squares(self._design)
        )

    @cached_property
    def _table(self) -> pd.DataFrame:
        problem, summary = self._problem, self._summary
        table = tables.coefficient_table(problem.terms, summary.coefficients, self.level)
        columns = dict(summary.columns)
        for place, (name, values) in enumerate(columns.items()):
            table.insert(
                place,
                name,
                pd.Series(values, problem.effects.names).reindex(table.index, fill_value=1.0),
            )
        found = {"discovery": table.index.isin(self.discoveries)} if columns else {}
        table = table.assign(mean=summary.mean, sd=summary.sd, **found)
        markers = problem.effects.markers
        return table if markers is None else table.join(described(markers))

    def _reported(self, draws: Draws) -> Iterator[Reported]:
        yield from super()._reported(draws)
        scalars = {name: draws.scalar(name) for name in ("explained", "pi", "size")}
        scalars["sigma2_b"] = draws.squared("sigma_b")
        for name, (mean, *ends) in self._summary.parameters.items():
            quantiles = dict(zip(tables.tails(self.level), ends, strict=True))
            # The empty model, however unlikely, can take away the mean of sigma_b^2.
            values = scalars.get(name) if np.isfinite(mean) else None
            yield Summarised(_LABELS.get(name, name), values, mean, None, quantiles)
        if self._problem.hyper.is_ridge:
            return
        included, names = indicators_of(self._problem, draws), self._problem.effects.names
        yield from tables.reported_inclusion(self.pip, self.sizes, included)
        for group, chance in self.groups.pip.items() if len(included) == len(names) else ():
            members = [included[names[j]] for j in self._problem.groups[str(group)]]
            yield Event(f"P(any of {group} in)", np.any(members, axis=0), chance)

    def _facts(self) -> list[tuple[str, str]]:
        h, markers = self._problem.hyper, self._problem.effects.markers
        fixed = {"sigma2": not h.v, "sigma2_b": not h.v_b, "pi": not h.a}
        counts = f"{len(self._problem.shrunk):,}, with {counted(self.n_imputed, 'call')} imputed"
        facts = [("markers", counts)] if markers is not None else []
        facts += [("set aside", f"{len(self.set_aside):,} constant")] * bool(self.set_aside)
        for name, (mean, low, high) in self._summary.parameters.items():
            learned = f" {interval(low, high, 3)}" + (", learned" if name in fixed else "")
            facts.append(
                (
                    _LABELS.get(name, name),
                    number(mean) + (", fixed" if fixed.get(name) else learned),
                )
            )
        if self.log_marginal is not None:
            facts.append(("log p(y)", f"{self.log_marginal:.4f}"))
        return facts

    def _headline(self) -> str:
        if self._problem.hyper.is_ridge:
            return super()._headline()
        return (
            f"{len(self.discoveries):,} of {len(self._pip):,} columns are discoveries at a false "
            f"discovery rate of {100 * self.fdr:g}%."
        )

    def _provenance(self) -> dict[str, str]:
        effects = self._problem.effects
        return tables.provenance(
            self._design, self.prior, self.convergence, effects.x, effects.gaps
        )

    def _parts(self) -> list[Part]:
        table, notes = self._table, [note for note in [self._summary.note] if note]
        if len(table) > _MOST:
            effects = table.iloc[self._problem.shrunk]
            strength = effects.get("pip", (effects["mean"] / effects.sd).abs())
            table = pd.concat(
                [table.iloc[self._problem.flat], effects.loc[strength.nlargest(_SHOWN).index]]
            )
            notes.insert(
                0, f"These are the {_SHOWN} clearest of {len(effects):,} effects; --out writes all."
            )
        if self._problem.hyper.is_ridge:
            shown = _with_markers(self._coefficient_rows(table), table)
            return [self._headline(), self._heading(), shown, *notes]
        flat = {self._problem.terms[j] for j in self._problem.flat}
        rows = rows_of(
            table,
            lambda row: [
                "kept" if row.Index in flat else share(row.pip),
                *summary_cells(row),
                "yes" * row.discovery,
            ],
        )
        header = ("term", "P(in)", "mean", "sd", f"{100 * self.level:g}% interval", "discovery")
        shown = _with_markers(Table(header, rows), table)
        return [self._headline(), self._heading(), shown, *notes, *self._group_rows()]

    def _group_rows(self) -> list[Part]:
        top = self.groups.nlargest(_SHOWN // 2, "pip") if self._problem.groups else None
        if top is None:
            return []
        rows = rows_of(top, lambda row: [str(row.n_columns), share(row.pip), "yes" * row.discovery])
        note = "A large group holds some effect almost surely, even before the data are seen."
        pi, largest = self._summary.parameters.get("pi", (0,))[0], top.n_columns.max()
        table = Table(("likeliest groups", "columns", "P(any in)", "discovery"), rows)
        return [
            table,
            *[f"{note} Prefer groups well below 1 / pi columns."] * bool(pi * largest > 1),
        ]


def _with_markers(shown: Table, table: pd.DataFrame) -> Table:
    """Each marker's place and counted allele after its name, where the file has them."""
    if "allele" not in table:
        return shown
    parts = table[["chromosome", "position"]].astype("string").fillna("")
    alleles = table.allele.fillna("").str.replace(r"^(.{7}).{4,}", r"\1...", regex=True)
    cells = {"place": (parts.chromosome + ":" + parts.position).str.strip(":"), "allele": alleles}
    added = {name: column.tolist() for name, column in cells.items() if (column != "").any()}
    rows = [
        [name, *(column[k] for column in added.values()), *rest]
        for k, (name, *rest) in enumerate(shown.rows)
    ]
    return Table([shown.header[0], *added, *shown.header[1:]], rows, labels=1 + len(added))


def exact_shrinkage(fdr: float, exact: Any, level: float) -> ShrinkageResult:
    summarise = ridge_summary if exact.problem.hyper.is_ridge else spike_slab_summary
    return _result(exact.problem, summarise(exact, level), level, fdr, float(exact.log_marginal))


def sampled_shrinkage(
    fdr: float, problem: ShrinkageProblem, draws: Draws, check: Check, level: float
) -> ShrinkageResult:
    summary = sampled_summary(problem, draws, check, level)
    if not check.converged and problem.hyper.a:
        _explain_a_slow_pi(check, *summary.parameters.get("pi", (1.0,) * 3)[1:])
    return _result(problem, summary, level, fdr, None)


def _explain_a_slow_pi(check: Check, low: float, high: float) -> None:
    """Chains that have not even met span a wide range too, which says nothing of the data."""
    slowest, have_met = check.table.ess.idxmin(), check.table.rhat.max() < _MET
    if slowest in ("mean of pi", "mean of sigma_b") and have_met and high > _VAGUE * low:
        warn(
            f"The data hardly tell many small effects from fewer large ones: pi ranges over "
            f"{interval(low, high, 2)}, and the chains cross that slowly. The inclusion "
            "probabilities move with it. Fix pi (--pi), or state what you believe (--pi-prior)."
        )


def _result(
    problem: ShrinkageProblem,
    summary: Summary,
    level: float,
    fdr: float,
    log_marginal: float | None,
) -> ShrinkageResult:
    sigma2, low, high = summary.parameters.get("sigma2", (np.nan,) * 3)
    result = ShrinkageResult(
        prior=plain(problem.about),
        method=summary.method,
        convergence=summary.convergence,
        level=level,
        sigma2=sigma2,
        sigma2_interval=(low, high),
        log_marginal=log_marginal,
        _design=problem.design,
        _posterior=summary.posterior,
        _coefficients=summary.coefficients,
        fdr=fdr,
        _problem=problem,
        _summary=summary,
    )
    inflation.of_shrinkage(problem, sigma2, result._has_ols)
    return result
