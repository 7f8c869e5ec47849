"""A regression's posterior, with the classical fit beside it."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from postodds.analytic.conjugate.posterior import ConjugateSolution, classical_posterior
from postodds.analytic.numerics.least_squares import least_squares, weighted_rows
from postodds.analytic.numerics.linear_posterior import LinearPosterior
from postodds.output.displayed import Figures
from postodds.output.json import plain
from postodds.output.layout import Part, Table, rows_of
from postodds.output.numbers import interval, number, share
from postodds.problem.design.design import Design
from postodds.problem.design.new_rows import new_rows
from postodds.problem.design.rank import has_least_squares, require_full_rank
from postodds.problem.errors import InputError, counted, quoted
from postodds.problem.families.conjugate import ConjugateProblem
from postodds.results import inflation
from postodds.results.check import Check
from postodds.results.linear import tables
from postodds.results.linear.sampled_posterior import SampledPosterior
from postodds.results.linear.tables import Distribution, Linear, summary_cells, tails
from postodds.results.result import Result
from postodds.validation.draws.draws import Draws
from postodds.validation.verdict.reported import Reported, Summarised

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class RegressionResult(Result):
    """`prior` holds every setting that was used, defaults included.

    `sigma2` is the error variance's posterior mean. `log_marginal` is log p(y), or None where
    the prior is improper or the answer was sampled. Intervals are equal-tailed, at `level`.
    `method` is "exact" or the engine that drew the sample, whose mixing is in `convergence`.
    """

    prior: Mapping[str, Any]
    method: str
    convergence: Check | None
    level: float
    sigma2: float
    sigma2_interval: tuple[float, float]
    log_marginal: float | None
    _design: Design
    _posterior: Linear
    _coefficients: Distribution

    @property
    def n(self) -> int:
        return self._design.n

    @property
    def dropped_rows(self) -> tuple[Hashable, ...]:
        return self._design.dropped_rows

    @property
    def n_dropped(self) -> int:
        return len(self.dropped_rows)

    @property
    def mean(self) -> "pd.Series[float]":
        """The coefficients' posterior means."""
        return self._table["mean"].copy()

    @property
    def table(self) -> pd.DataFrame:
        """For each coefficient: mean, sd, median, the interval's low and high, and p_positive."""
        return self._table.copy()

    @property
    def ols(self) -> pd.DataFrame:
        """The classical fit: estimate, se, t, p_two_sided, and the confidence interval."""
        beta = self._classical.of(np.eye(len(self._design.columns)))
        estimate, se = beta.loc[:, 0], beta.scale[:, 0]
        low, high = map(beta.quantile, tails(self.level))
        p_value = 2 * stdtr(beta.dof, -np.abs(estimate / se))
        columns = {"estimate": estimate, "se": se, "t": estimate / se, "p_two_sided": p_value}
        return pd.DataFrame(columns | {"low": low, "high": high}, self._table.index)

    def predict(self, new: Any = None, *, weights: Any = None, ols: bool = False) -> pd.DataFrame:
        """For each new row its `mean`, and intervals for that and for a new observation.

        Those are `low` to `high`, and `new_low` to `new_high`. With `ols` they are the classical
        confidence and prediction intervals. `weights` are the new rows', as numbers or a
        column's name; by default they come from the column that weighted the fit.
        """
        posterior = self._classical if ols else self._posterior
        return tables.prediction_table(new_rows(self._design, new, weights), posterior, self.level)

    def plot(self) -> "Figure":
        """Each coefficient's posterior interval beside its classical one."""
        from postodds.plots.regression import plot_coefficients

        return plot_coefficients(self._table, self.ols if self._has_ols else None, self.level)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        names = ("prior", "level", "sigma2", "sigma2_interval", "log_marginal", "warnings")
        public = {name: getattr(self, name) for name in names}
        record = tables.data_record(self._design) | public | tables.method_record(self.convergence)
        record |= tables.term_records(self._design, self._table)
        record["ols"] = self.ols.reset_index().to_dict("records") if self._has_ols else None
        return dict(plain(record))

    @cached_property
    def _table(self) -> pd.DataFrame:
        return tables.coefficient_table(self._design.columns, self._coefficients, self.level)

    @cached_property
    def _has_ols(self) -> bool:
        return has_least_squares(self._design)

    @cached_property
    def _classical(self) -> LinearPosterior:
        require_full_rank(self._design)
        if not self._has_ols:
            raise InputError("There is no least-squares fit to genotypes.")
        return classical_posterior(least_squares(*weighted_rows(self._design)))

    def _reported(self, draws: Draws) -> Iterator[Reported]:
        yield from tables.reported_coefficients(self._table, draws, self.level)
        ends = dict(zip(tails(self.level), self.sigma2_interval, strict=True))
        yield Summarised("sigma^2", draws.squared("sigma"), self.sigma2, None, ends)

    def _facts(self) -> list[tuple[str, str]]:
        facts = [("sigma^2", f"{number(self.sigma2)} {interval(*self.sigma2_interval)}")]
        return facts + (
            [] if self.log_marginal is None else [("log p(y)", f"{self.log_marginal:.4f}")]
        )

    def _heading(self) -> Table:
        how = "exact" if self.convergence is None else tables.how_sampled(self.convergence)
        return tables.facts(self._design, self.prior, ("method", how), *self._facts())

    def _coefficient_rows(self, table: pd.DataFrame) -> Table:
        header = ["term", "mean", "sd", f"{100 * self.level:g}% interval", "P(> 0)"]
        rows = rows_of(table, lambda row: [*summary_cells(row), share(row.p_positive)])
        if self._has_ols:
            header += ["OLS", "SE", "t"]
            fits = rows_of(
                self.ols.loc[table.index],
                lambda row: [number(row.estimate), number(row.se), f"{row.t:.2f}"],
            )
            rows = [row + fit[1:] for row, fit in zip(rows, fits, strict=True)]
        return Table(header, rows)

    def _headline(self) -> str:
        table, level = self._table.iloc[int(self._design.has_intercept) :], f"{100 * self.level:g}%"
        response, clear = self._design.response, table.index[(table.low > 0) | (table.high < 0)]
        if table.empty:
            ends = interval(*self._table[["low", "high"]].iloc[0])
            return f"The mean of {response} lies in {ends} with probability {level}."
        names = f": {quoted(clear, 5)}" if len(clear) else ""
        count = f"{len(clear):,} of {counted(len(table), 'predictor')}"
        return f"For {response}, the {level} interval excludes zero for {count}{names}."

    def _figures(self, draws: Sequence[Any] = ()) -> Figures:
        return {"": ("What the data say about each term", self.plot)}

    def _provenance(self) -> dict[str, str]:
        return tables.provenance(self._design, self.prior, self.convergence)

    def _parts(self) -> list[Part]:
        return [self._headline(), self._heading(), self._coefficient_rows(self._table)]


def exact_conjugate(exact: ConjugateSolution, level: float) -> RegressionResult:
    problem, posterior = exact
    inflation.of_conjugate(problem, posterior.variance.mean)
    low, high = map(posterior.variance.quantile, tails(level))
    return RegressionResult(
        prior=plain(problem.about),
        method="exact",
        convergence=None,
        level=level,
        sigma2=posterior.variance.mean,
        sigma2_interval=(low, high),
        log_marginal=posterior.log_marginal,
        _design=problem.design,
        _posterior=posterior,
        _coefficients=posterior.of(np.eye(len(problem.mean))),
    )


def sampled_conjugate(
    problem: ConjugateProblem, draws: Draws, check: Check, level: float
) -> RegressionResult:
    drawn = SampledPosterior.of_draws(problem.terms, draws)
    sigma2 = float(np.mean(drawn.sigma**2))
    inflation.of_conjugate(problem, sigma2)
    low, high = np.quantile(drawn.sigma**2, tails(level)).tolist()
    return RegressionResult(
        prior=plain(problem.about),
        method=check.engine,
        convergence=check,
        level=level,
        sigma2=sigma2,
        sigma2_interval=(low, high),
        log_marginal=None,
        _design=problem.design,
        _posterior=drawn,
        _coefficients=drawn.of(np.eye(len(problem.terms))),
    )
