"""The exact answer to one sign test."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from postodds.analytic.ar1.residuals import lag_sums
from postodds.analytic.ar1.rho import RhoPosterior
from postodds.analytic.ar1.solution import Ar1Solution
from postodds.analytic.influence.decisive import decisive_rows
from postodds.analytic.numerics.discoveries import clear_of_threshold
from postodds.analytic.sign.posterior import SignPosterior
from postodds.analytic.sign.solution import SignSolution
from postodds.output.displayed import Figures
from postodds.output.fingerprint import data_provenance
from postodds.output.json import plain
from postodds.output.layout import Part, Table
from postodds.output.numbers import digits_to_resolve, from_log, interval, number, probability
from postodds.output.warnings import keeps_warnings
from postodds.problem.arguments import fraction
from postodds.problem.design.design import INTERCEPT
from postodds.problem.errors import InputError, warn
from postodds.problem.families.ar1 import AR1, INDEPENDENT
from postodds.problem.families.sign import SignPrior, SignProblem
from postodds.results import inflation
from postodds.results.result import Result
from postodds.results.sign.autocorrelation import PUT_DOWN_TO_RHO, is_put_down_to_rho, of_one_series
from postodds.results.sign.influence import named_rows, of_one_test
from postodds.results.sign.row_names import RowNames
from postodds.results.sign.sensitivity import Candidates, Sensitivity, sensitivity_of
from postodds.results.sign.sliders import sliders_of
from postodds.validation.draws.draws import Draws
from postodds.validation.families.sign import tested_draws
from postodds.validation.verdict.reported import Event, Reported, Summarised

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HAC_NOTE = (
    "The Newey-West standard error stands in for the least-squares one in the Student-t "
    "likelihood. That is an approximation, and no sampler can check it."
)


@dataclass(frozen=True, repr=False, eq=False)
class SignResult(Result):
    """The exact answer to a `SignTest`.

    The null hypothesis is that the tested coefficient is at most the threshold, and the alternative
    is that it is greater. Under AR(1) errors, `estimate`, `se`, `t` and `p_value` are those of
    generalised least squares. They ignore the uncertainty in rho, which the posterior probabilities
    allow for.

    Attributes
    ----------
    response : str
        The name of the response.
    term : str
        The name of the tested coefficient.
    threshold : float
        The value that the coefficient was tested against.
    prior : SignPrior
        The prior that was used, with the attributes `tau`, `pi_null` and `pi_zero`.
    hac : int or None
        The number of lags of the Newey-West standard error, if that was used.
    n : int
        The number of rows that were used.
    dropped_rows : tuple
        The labels of the rows that were dropped for a missing value.
    dof : int
        The residual degrees of freedom.
    estimate : float
        The least-squares estimate of the coefficient.
    se : float
        The standard error of the estimate. With `hac` it is the Newey-West one.
    t : float
        The t-statistic: the estimate minus the threshold, divided by the standard error.
    p_value : float
        The classical one-sided p-value for the same null hypothesis.
    p_null : float
        The posterior probability of the null, which is the sum of `p_negative` and `p_zero`.
    p_negative : float
        The posterior probability that the coefficient is below the threshold.
    p_zero : float
        The posterior probability that it equals the threshold. It is 0 unless `pi_zero` is above 0.
    p_alt : float
        The posterior probability that it is above the threshold.
    log_p_null : float
        The natural logarithm of `p_null`, which stays finite where that underflows to 0.
    log_p_alt : float
        The natural logarithm of `p_alt`, likewise.
    log_bf_alt_null : float
        The log Bayes factor of the alternative against the whole null, any spike included.
    posterior : SignPosterior
        The posterior distribution of the coefficient, with its `mean`, `sd`, `pdf`, `cdf`,
        `quantile`, `interval` and `likelihood`.
    decisive_rows : tuple of str
        The dates, or else the numbers, of up to five outlying rows without which the conclusion
        would differ. It is empty unless a warning says so.
    level : float
        The posterior probability inside each equal-tailed credible interval.
    log_marginal : float or None
        The log marginal likelihood, log p(y), as `evidence` gives it. The flat priors of the other
        coefficients and of log sigma are given a density of 1, so the value means something only
        beside a model that shares them. It is None with `hac`, which has no likelihood for y.
    warnings : tuple of str
        The message of every `InputWarning` that was issued on the way to this result, from the
        reading of its data onwards, whatever Python's warning filters did with it. The messages
        also head the printed result and its report.
    """

    response: str
    term: str
    threshold: float
    prior: SignPrior
    hac: int | None
    n: int
    dropped_rows: tuple[Hashable, ...]
    dof: int
    estimate: float
    se: float
    t: float
    p_value: float
    p_null: float
    p_negative: float
    p_zero: float
    p_alt: float
    log_p_null: float
    log_p_alt: float
    log_bf_alt_null: float
    posterior: SignPosterior
    decisive_rows: tuple[str, ...]
    level: float
    log_marginal: float | None
    _exact: SignSolution

    @property
    def n_dropped(self) -> int:
        """The number of rows that were dropped."""
        return len(self.dropped_rows)

    @property
    def errors(self) -> str:
        """The model of the errors, ``"independent"`` or ``"ar1"``."""
        return AR1 if self._ar1 else INDEPENDENT

    @property
    def rho_posterior(self) -> RhoPosterior | None:
        """The posterior of rho as a `RhoPosterior`, or None for independent errors."""
        return self._ar1.rho if self._ar1 else None

    @property
    def rho(self) -> float | None:
        """The posterior mean of the errors' autocorrelation, or None for independent errors."""
        return self._ar1.rho.mean if self._ar1 else None

    @property
    def log_bf_ar1(self) -> float | None:
        """The log Bayes factor of AR(1) against independent errors, or None without AR(1)."""
        return self._ar1.log_bf_ar1 if self._ar1 else None

    @property
    def ols(self) -> pd.DataFrame:
        """A table of every coefficient's ordinary least-squares ``estimate`` and its ``se``.

        The standard errors are the classical ones, also with `hac` or AR(1) errors.
        """
        index = pd.Index(self._exact.problem.design.columns, name="term")
        return pd.DataFrame({"estimate": self._exact.fit.estimate, "se": self._exact.fit.se}, index)

    @property
    def table(self) -> pd.DataFrame:
        """The result as a table of one row, indexed by the response, which ``--out`` writes.

        - ``term``, ``threshold``, ``hac``, ``errors``, ``n``, ``n_dropped``, ``dof``, ``estimate``,
          ``se``, ``t``, ``p_value``, ``p_null``, ``p_negative``, ``p_zero``, ``p_alt``,
          ``log_p_null``, ``log_p_alt``, ``log_bf_alt_null``, ``level`` and ``log_marginal`` are the
          attributes of those names.
        - ``tau``, ``pi_null`` and ``pi_zero`` are the prior's settings.
        - ``mean``, ``sd``, ``low`` and ``high`` are the coefficient's posterior mean, standard
          deviation and credible interval.
        - Under AR(1) errors, ``rho``, ``rho_sd``, ``rho_low`` and ``rho_high`` are the same for
          rho, and there is also ``log_bf_ar1``.
        """
        row = pd.DataFrame([self.to_dict()])
        return row.drop(columns=["warnings", "decisive_rows"]).set_index("response")

    @keeps_warnings
    def sensitivity(
        self,
        tau: Sequence[float] | None = None,
        pi_null: Sequence[float] | None = None,
        *,
        tip_at: float = 0.05,
    ) -> Sensitivity:
        """Find how P(null) changes over a grid of priors.

        Parameters
        ----------
        tau : sequence of float, optional
            The prior scales to try, in the units of the tested coefficient. By default they are
            0.1, 0.25, 0.5, 1, 2, 4 and 10 times the prior's own.
        pi_null : sequence of float, optional
            The prior probabilities of the null to try. By default they are 0.1, 0.3, 0.5, 0.7, 0.9,
            0.99 and the prior's own.
        tip_at : float, default 0.05
            The level of P(null) for which the tipping points are found. A tipping point is the
            value of `pi_null` at which P(null) crosses this level.

        Returns
        -------
        Sensitivity
            P(null) under each prior of the grid, and the tipping point for each `tau`.
        """
        eligible = clear_of_threshold(np.array([self.estimate - self.threshold]), np.array(self.se))
        test = Candidates(pd.Index([self.response], name="name"), self._exact.likelihood, eligible)
        return sensitivity_of(test, self.prior, tau, pi_null, tip_at)

    def plot(self, *draws: Any) -> "Figure":
        """Plot the prior, the likelihood and the exact posterior of the tested coefficient.

        Parameters
        ----------
        *draws : draws
            Any sets of draws, such as those from `SignTest.sample`, to compare with the exact
            posterior. A second panel then shows the running share of the draws in the null.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from postodds.results.sign.figure import sign_figure

        return sign_figure(self._exact, draws)

    def plot_rho(self, *draws: Any) -> "Figure":
        """Plot the exact posterior of rho, for a test with AR(1) errors.

        Parameters
        ----------
        *draws : draws
            Any sets of draws, such as those from `SignTest.sample`, to show with the exact
            posterior.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from postodds.results.sign.figure import rho_figure

        if self._ar1 is None:
            raise InputError("Independent errors have no rho. Ask with errors='ar1'.")
        return rho_figure(self._ar1, draws)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as a dict of plain values, which is what ``--json`` prints."""
        skipped = ("prior", "posterior", "dropped_rows", "level", "log_marginal")
        fields = {k: v for k, v in vars(self).items() if k not in skipped and not k.startswith("_")}
        summary = self._moments() | {"n_dropped": self.n_dropped, "errors": self.errors}
        last = {"level": self.level, "log_marginal": self.log_marginal}
        return dict(plain(fields | asdict(self.prior) | summary | self._of_rho() | last))

    @property
    def _ar1(self) -> Ar1Solution | None:
        return self._exact if isinstance(self._exact, Ar1Solution) else None

    def _of_rho(self) -> dict[str, float]:
        if (ar1 := self._ar1) is None:
            return {}
        low, high = ar1.rho.interval(self.level)
        summary = {"rho": ar1.rho.mean, "rho_sd": ar1.rho.sd, "rho_low": low, "rho_high": high}
        return summary | {"log_bf_ar1": ar1.log_bf_ar1}

    def _reported(self, draws: Draws) -> Iterator[Reported]:
        row = vars(self) | self._moments() | self._of_rho()
        return reported_signs(self._exact.problem, row, draws, self.level)

    def _moments(self) -> dict[str, float]:
        low, high = self.posterior.interval(self.level)
        return {"mean": self.posterior.mean, "sd": self.posterior.sd, "low": low, "high": high}

    def _headline(self) -> str:
        what = "the intercept" if self.term == INTERCEPT else f"the coefficient of {self.term}"
        return (
            f"The probability that {what} for {self.response} is at most {self.threshold:g} is "
            f"{probability(self.log_p_null, self.log_p_alt)}."
        )

    def _figures(self, draws: Sequence[Any] = ()) -> Figures:
        figures: Figures = {"": ("From prior to posterior", lambda: self.plot(*draws))}
        if self._ar1:
            figures["rho"] = ("The errors' autocorrelation", lambda: self.plot_rho(*draws))
        return figures

    def _sliders(self) -> dict[str, Any]:
        return sliders_of(self.prior, self.sensitivity)

    def _provenance(self) -> dict[str, str]:
        problem = self._exact.problem
        data = data_provenance(problem.design, *[problem.times] * bool(self._ar1))
        return data | dict(self._error_rows()[:1]) | {"prior": str(self.prior)}

    def _parts(self) -> list[Part]:
        design, edge = self._exact.problem.design, f"{self.threshold:g}"
        answer = f"P({self.term} <= {edge} | data) = {probability(self.log_p_null, self.log_p_alt)}"
        errors = "" if self.hac is None else f" (Newey-West, {self.hac} lags)"
        errors += " (generalised least squares)" * bool(self._ar1)
        rows = [
            ("model", design.describe_model()),
            ("data", f"{design.describe_rows()}, {self.dof:,} degrees of freedom"),
            ("prior", str(self.prior)),
            ("estimate", f"{number(self.estimate)}, SE {number(self.se)}{errors}, t {self.t:.3f}"),
            ("one-sided p-value", one_sided_p_value(self.t, self.dof)),
            ("Bayes factor alt:null", from_log(self.log_bf_alt_null)),
            *self._spike_rows(edge),
            ("posterior", f"mean {number(self.posterior.mean)}, sd {number(self.posterior.sd)}"),
            (f"{100 * self.level:g}% interval", interval(*self.posterior.interval(self.level))),
            *self._error_rows(),
        ]
        return [answer, Table((), rows, labels=2), *([] if self.hac is None else [HAC_NOTE])]

    def _error_rows(self) -> list[tuple[str, str]]:
        if (ar1 := self._ar1) is None:
            return []
        rho, ends = ar1.rho, interval(*ar1.rho.interval(self.level), 3)
        mean = number(rho.mean, digits_to_resolve(abs(rho.mean), rho.sd, 3))
        return [
            ("errors", f"AR(1) by {ar1.problem.timeline}"),
            ("rho", f"mean {mean}, sd {number(rho.sd, 3)}, {100 * self.level:g}% interval {ends}"),
            ("Bayes factor of AR(1)", f"{from_log(ar1.log_bf_ar1)} against independent errors"),
        ]

    def _spike_rows(self, edge: str) -> list[tuple[str, str]]:
        logs = self._exact.log_sides
        return [
            (f"P({sign} {edge})", probability(logs[k], np.logaddexp.reduce(np.delete(logs, k))))
            for k, sign in enumerate("<=>")
            if self.prior.pi_zero
        ]


def reported_signs(
    problem: SignProblem, row: Mapping[Any, Any], draws: Draws, level: float = 0.95
) -> Iterator[Reported]:
    """`row` is a result's, or a scan's, which lacks some of the probabilities."""
    low, high = (1 - level) / 2, (1 + level) / 2
    if "rho" in row:
        ends = {low: row["rho_low"], high: row["rho_high"]} if "rho_low" in row else {}
        yield Summarised("rho", draws.scalar("rho"), row["rho"], row.get("rho_sd"), ends)
    if problem.term not in draws.vector("beta", problem.terms):
        return
    ends, (tested, side) = {low: row["low"], high: row["high"]}, tested_draws(problem, draws)
    yield Summarised(problem.term, tested, row["mean"], row["sd"], ends)
    events = {"null": side <= 0, "negative": side < 0, "zero": side == 0, "alt": side > 0}
    for name, happens in events.items():
        if f"p_{name}" in row:
            yield Event(f"P({name})", happens, row[f"p_{name}"])
        if f"log_p_{name}" in row:
            yield Event(f"P({name})", happens, np.exp(row[f"log_p_{name}"]))


def one_sided_p_value(t: float, dof: float, digits: int = 4) -> str:
    p = float(stdtr(dof, -t))
    return number(p, digits) if p > 1e-300 else "< 1e-300"


def _doubts(exact: SignSolution) -> Iterator[str]:
    problem, posterior = exact.problem, exact.posterior
    subject, has_both_sides = f"The estimate of {problem.term!r}", 0 < problem.prior.pi_null < 1
    if isinstance(exact, Ar1Solution):
        rho = np.tanh(exact.whitened.z)
        if has_both_sides and is_put_down_to_rho(exact.likelihood, rho, problem.prior)[0]:
            yield f"{subject} {PUT_DOWN_TO_RHO}"
        return
    misfit = ((posterior.mean - exact.estimate) ** 2 + posterior.sd**2) / exact.se**2
    if has_both_sides and inflation.of_sign_tests(misfit, exact.dof):
        yield f"{subject} {inflation.NARROW_TAU}"
    if problem.hac is None:
        yield from of_one_series(lag_sums(exact.fit.residuals, problem.times))


def sign_result(exact: SignSolution, row_names: RowNames, level: float = 0.95) -> SignResult:
    level = fraction("level", level)
    problem, fit, posterior = exact.problem, exact.fit, exact.posterior
    design, prior, estimate, se = problem.design, problem.prior, exact.estimate, exact.se
    below, at, above = exact.log_sides.tolist()
    for doubt in _doubts(exact):
        warn(doubt)
    rows: tuple[str, ...] = ()
    if decisive := decisive_rows(exact):
        rows = named_rows(decisive, row_names)
        warn(of_one_test(decisive, rows))
    return SignResult(
        response=design.response,
        term=problem.term,
        threshold=problem.threshold,
        prior=prior,
        hac=problem.hac,
        n=design.n,
        dropped_rows=design.dropped_rows,
        dof=fit.dof,
        estimate=estimate,
        se=se,
        t=exact.t,
        p_value=float(stdtr(fit.dof, -exact.t)),
        p_null=float(np.exp(exact.log_p_null)),
        p_negative=float(np.exp(below)),
        p_zero=float(np.exp(at)),
        p_alt=float(np.exp(above)),
        log_p_null=exact.log_p_null,
        log_p_alt=above,
        log_bf_alt_null=exact.log_bayes_factor,
        posterior=posterior,
        decisive_rows=rows,
        level=level,
        log_marginal=float(exact.log_marginal) if problem.hac is None else None,
        _exact=exact,
    )
