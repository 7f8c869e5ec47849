"""The sign test, as users meet it."""

from typing import TYPE_CHECKING, Any, Self

from postodds._question import Question
from postodds._sign_result import SignResult, solve_sign
from postodds._warnings import keeps_warnings
from postodds.models._families import Problem
from postodds.models._sign import sign_engines
from postodds.problem._arguments import whole
from postodds.problem._build_design import build_design
from postodds.problem._columns import as_table
from postodds.problem._containers import unpacked
from postodds.problem._design import INTERCEPT, Design
from postodds.problem._errors import InputError
from postodds.problem._sign import SignPrior, pose_sign_problem
from postodds.problem._total_returns import warn_of_total_return

if TYPE_CHECKING:
    from xarray import DataTree

    from postodds.validation._checklist import Checklist
    from postodds.validation._draws import Draws


class SignTest(Question):
    """How probable is it that a regression coefficient is at most a threshold?

    Give the regression as `("y ~ a + b", table)`, as `("y", table, x=["a", "b"])` or as
    arrays `(y, X)`. An intercept is added unless the formula removes it, and rows with
    missing values are dropped and counted.

    The tested coefficient is the intercept, or `term`. Its prior is a half-normal of scale
    `tau`, in its own units, on each side of `threshold`. `pi_null` is the prior mass at or
    below the threshold, of which `pi_zero` sits exactly on it. The other coefficients and
    log sigma are flat. `hac` asks for Newey-West errors with that many lags.
    """

    @keeps_warnings
    def __init__(
        self,
        y: Any,
        data: Any = None,
        *,
        x: Any = None,
        tau: float,
        pi_null: float = 0.5,
        pi_zero: float = 0.0,
        term: str | None = None,
        threshold: float = 0.0,
        hac: int | None = None,
    ) -> None:
        prior, data = SignPrior(tau, pi_null, pi_zero), unpacked(data)
        self._problem = pose_sign_problem(build_design(y, data, x), prior, term, threshold)
        if self._problem.term == INTERCEPT and isinstance(y, str):
            warn_of_total_return(self._problem.design, list(as_table(data).columns))
        self._hac = None if hac is None else checked_lags(hac, self._problem.design.n)

    @classmethod
    def _of(
        cls, design: Design, prior: SignPrior, hac: int | None, warnings: tuple[str, ...] = ()
    ) -> Self:
        test = cls.__new__(cls)
        test._warnings = warnings
        test._problem, test._hac = pose_sign_problem(design, prior, None, 0.0), hac
        return test

    @keeps_warnings
    def exact(self) -> SignResult:
        """The exact answer, by quadrature."""
        return solve_sign(self._problem, self._hac)

    def sample(
        self,
        engine: str = "gibbs",
        *,
        seed: int | None = None,
        n_draws: int | None = None,
        warmup: int = 1000,
        chains: int = 4,
        thin: int | None = None,
        form: str = "sheared",
        progress: bool | None = None,
    ) -> "DataTree":
        """Draw from the full model with the "gibbs" or the "pymc" engine.

        The posterior group has `beta` (chain, draw, term), `sigma`, the indicator `null`, and
        `zero` where there is a spike. `n_draws` is the number kept from each chain; the default
        is enough for a verdict. `form` is as in `pymc_model`. Ctrl-C returns what was drawn.
        """
        self._require_independent_errors()
        return sign_engines(self._problem, form).sample(
            engine, seed, n_draws, warmup, chains, thin, progress
        )

    def pymc_model(self, form: str = "sheared") -> Any:
        """The `pymc.Model`, to inspect, sample or extend. All three forms have one posterior.

        "sheared" mixes well. "plain" is the textbook form, whose indicator sticks when the
        covariates are uncentred. "marginal" sums the indicator out and needs NUTS alone.
        """
        self._require_independent_errors()
        return sign_engines(self._problem, form).recipe().build()

    def __repr__(self) -> str:
        p = self._problem
        return f"<SignTest of {p.term} <= {p.threshold:g} for {p.design.response}; {p.prior}>"

    @property
    def _posed(self) -> Problem:
        return self._problem

    def _checklist(self, draws: "Draws") -> "Checklist":
        from postodds.validation._sign import sign_checklist

        self._require_independent_errors()
        return sign_checklist(self._problem, draws)

    def _require_independent_errors(self) -> None:
        if self._hac is not None:
            raise InputError(NO_HAC_SAMPLER)


NO_HAC_SAMPLER = (
    "Newey-West errors are an approximation with no model of the raw rows behind it, so "
    "there is nothing to sample or check. Leave out hac to check the plain test."
)


def checked_lags(hac: int, n: int) -> int:
    if whole("hac", hac) >= n:
        raise InputError(f"hac must be fewer lags than the {n:,} rows; got {hac}.")
    return int(hac)
