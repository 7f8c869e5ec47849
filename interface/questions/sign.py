"""The sign test, as users meet it."""

from typing import TYPE_CHECKING, Any, Self

from postodds.output.warnings import keeps_warnings
from postodds.problem.design.build import build_design
from postodds.problem.design.design import INTERCEPT, Design
from postodds.problem.design.panel.total_returns import warn_of_total_return
from postodds.problem.families.sign import SignPrior, pose_sign_problem
from postodds.problem.io.columns import as_table
from postodds.problem.io.containers import unpacked
from postodds.questions.question import Question
from postodds.results.sign.result import SignResult, sign_result
from postodds.validation.families import sign
from postodds.validation.families.twins import Twins

if TYPE_CHECKING:
    from xarray import DataTree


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
        problem = pose_sign_problem(build_design(y, data, x), prior, term, threshold, hac)
        if problem.term == INTERCEPT and isinstance(y, str):
            warn_of_total_return(problem.design, list(as_table(data).columns))
        self._twins = Twins(sign.FAMILY, problem)

    @classmethod
    def _of(
        cls, design: Design, prior: SignPrior, hac: int | None, warnings: tuple[str, ...] = ()
    ) -> Self:
        test = cls.__new__(cls)
        test._warnings = warnings
        test._twins = Twins(sign.FAMILY, pose_sign_problem(design, prior, None, 0.0, hac))
        return test

    @keeps_warnings
    def exact(self) -> SignResult:
        """The exact answer, by quadrature."""
        return sign_result(self._twins.exact())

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
        return self._twins.engines(form=form).sample(
            engine, seed, n_draws, warmup, chains, thin, progress
        )

    def pymc_model(self, form: str = "sheared") -> Any:
        """The `pymc.Model`, to inspect, sample or extend. All three forms have one posterior.

        "sheared" mixes well. "plain" is the textbook form, whose indicator sticks when the
        covariates are uncentred. "marginal" sums the indicator out and needs NUTS alone.
        """
        return self._twins.pymc_model(form=form)

    def __repr__(self) -> str:
        p = self._twins.problem
        return f"<SignTest of {p.term} <= {p.threshold:g} for {p.design.response}; {p.prior}>"
