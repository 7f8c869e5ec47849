"""The exact answer to one sign test."""

from collections.abc import Hashable, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from postodds import _inflation
from postodds._display import (
    Displayed,
    Figures,
    Part,
    Table,
    from_log,
    interval,
    number,
    probability,
)
from postodds._fingerprint import data_provenance
from postodds._json import plain
from postodds._sensitivity import Sensitivity, sensitivity_of
from postodds._warnings import keeps_warnings
from postodds.analytic._least_squares import LeastSquares, least_squares
from postodds.analytic._sign_evidence import log_bayes_factor, log_side_probabilities, sign_evidence
from postodds.analytic._sign_posterior import SignPosterior
from postodds.problem._design import INTERCEPT
from postodds.problem._errors import warn
from postodds.problem._sign import SignPrior, SignProblem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HAC_NOTE = (
    "The Newey-West standard error stands in for the least-squares one in the Student-t "
    "likelihood. That is an approximation, and no sampler can check it."
)


@dataclass(frozen=True, repr=False, eq=False)
class SignResult(Displayed):
    """The exact answer. `p_null` is P(coefficient <= threshold | data), any spike included.

    `p_negative`, `p_zero` and `p_alt` are the probabilities below, at and above the threshold.
    `log_p_null` and `log_p_alt` stay finite where the probabilities underflow. `p_value` is
    the classical one-sided p-value against the same null.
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
    _problem: SignProblem
    _fit: LeastSquares
    _log_sides: tuple[float, ...]

    @property
    def n_dropped(self) -> int:
        return len(self.dropped_rows)

    @property
    def ols(self) -> pd.DataFrame:
        """Least-squares estimates and classical standard errors of every term."""
        index = pd.Index(self._problem.design.columns, name="term")
        return pd.DataFrame({"estimate": self._fit.estimate, "se": self._fit.se}, index)

    @property
    def table(self) -> pd.DataFrame:
        """The result as one row, which `--out` writes."""
        return pd.DataFrame([self.to_dict()]).drop(columns="warnings").set_index("response")

    @keeps_warnings
    def sensitivity(
        self,
        tau: Sequence[float] | None = None,
        pi_null: Sequence[float] | None = None,
        *,
        tip_at: float = 0.05,
    ) -> Sensitivity:
        """P(null) over a grid of priors, and the pi_null at which it crosses `tip_at`."""
        test = {"estimate": self.estimate - self.threshold, "se": self.se, "dof": self.dof}
        tests = pd.DataFrame(test, pd.Index([self.response], name="name"))
        return sensitivity_of(tests, self.prior, tau, pi_null, tip_at)

    def plot(self, *draws: Any) -> "Figure":
        """Prior, likelihood and exact posterior; with draws, also their running null frequency."""
        from postodds._plots._sign import plot_sign

        return plot_sign(self, [self._translated(each) for each in draws])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        skipped = ("prior", "posterior", "dropped_rows")
        fields = {k: v for k, v in vars(self).items() if k not in skipped and not k.startswith("_")}
        low, high = self.posterior.interval()
        summary = {"mean": self.posterior.mean, "sd": self.posterior.sd, "low": low, "high": high}
        return dict(plain(fields | asdict(self.prior) | summary | {"n_dropped": self.n_dropped}))

    def _translated(self, draws: Any) -> Any:
        from postodds.validation._draws import take_draws
        from postodds.validation._renaming import renamed

        return renamed(take_draws(draws), None, self._problem.design.columns, ())[0]

    def _headline(self) -> str:
        what = "the intercept" if self.term == INTERCEPT else f"the coefficient of {self.term}"
        return (
            f"The probability that {what} for {self.response} is at most {self.threshold:g} is "
            f"{probability(self.log_p_null, self.log_p_alt)}."
        )

    def _figures(self, draws: Sequence[Any] = ()) -> Figures:
        return {"": ("From prior to posterior", lambda: self.plot(*draws))}

    def _provenance(self) -> dict[str, str]:
        return data_provenance(self._problem.design) | {"prior": str(self.prior)}

    def _parts(self) -> list[Part]:
        design, edge = self._problem.design, f"{self.threshold:g}"
        answer = f"P({self.term} <= {edge} | data) = {probability(self.log_p_null, self.log_p_alt)}"
        errors = "" if self.hac is None else f" (Newey-West, {self.hac} lags)"
        rows = [
            ("model", design.describe_model()),
            ("data", f"{design.describe_rows()}, {self.dof:,} degrees of freedom"),
            ("prior", str(self.prior)),
            ("estimate", f"{number(self.estimate)}, SE {number(self.se)}{errors}, t {self.t:.3f}"),
            ("one-sided p-value", one_sided_p_value(self.t, self.dof)),
            ("Bayes factor alt:null", from_log(self.log_bf_alt_null)),
            *self._spike_rows(edge),
            ("posterior", f"mean {number(self.posterior.mean)}, sd {number(self.posterior.sd)}"),
            ("95% interval", interval(*self.posterior.interval())),
        ]
        return [answer, Table((), rows, labels=2), *([] if self.hac is None else [HAC_NOTE])]

    def _spike_rows(self, edge: str) -> list[tuple[str, str]]:
        logs = np.array(self._log_sides)
        return [
            (f"P({sign} {edge})", probability(logs[k], np.logaddexp.reduce(np.delete(logs, k))))
            for k, sign in enumerate("<=>")
            if self.prior.pi_zero
        ]


def one_sided_p_value(t: float, dof: float, digits: int = 4) -> str:
    p = float(stdtr(dof, -t))
    return number(p, digits) if p > 1e-300 else "< 1e-300"


def solve_sign(problem: SignProblem, hac: int | None) -> SignResult:
    design, prior, j = problem.design, problem.prior, problem.index
    fit = least_squares(design.x, design.y)
    estimate = float(fit.estimate[j])
    se = float(fit.se[j]) if hac is None else fit.newey_west_se(j, hac)
    evidence = sign_evidence(estimate - problem.threshold, se, fit.dof, prior.tau)
    below, at, above = log_side_probabilities(evidence, prior.pi_null, prior.pi_zero).tolist()
    null = float(evidence.log_p_null(prior.pi_null, prior.pi_zero))
    t = (estimate - problem.threshold) / se
    posterior = SignPosterior(estimate, se, fit.dof, prior, problem.threshold)
    misfit = ((posterior.mean - estimate) ** 2 + posterior.sd**2) / se**2
    if 0 < prior.pi_null < 1 and _inflation.of_sign_tests(misfit, fit.dof):
        warn(f"The estimate of {problem.term!r} {_inflation.NARROW_TAU}")
    return SignResult(
        response=design.response,
        term=problem.term,
        threshold=problem.threshold,
        prior=prior,
        hac=hac,
        n=design.n,
        dropped_rows=design.dropped_rows,
        dof=fit.dof,
        estimate=estimate,
        se=se,
        t=t,
        p_value=float(stdtr(fit.dof, -t)),
        p_null=float(np.exp(null)),
        p_negative=float(np.exp(below)),
        p_zero=float(np.exp(at)),
        p_alt=float(np.exp(above)),
        log_p_null=null,
        log_p_alt=above,
        log_bf_alt_null=float(log_bayes_factor(evidence, prior.pi_null, prior.pi_zero)),
        posterior=posterior,
        _problem=problem,
        _fit=fit,
        _log_sides=(below, at, above),
    )
