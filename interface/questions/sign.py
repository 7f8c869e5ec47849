"""The sign test, as users meet it.

The constructor builds the *design*, which holds y and X, and the *timeline*, which gives each row's
place in time. With the prior they make the *problem*, and `_posed` joins that to the code that
solves and samples it. `fit`, `summary` and `check` are in `question.py`.
"""

from typing import TYPE_CHECKING, Any, Self

import numpy as np

from postodds.output.warnings import keeps_warnings
from postodds.problem.design.build import build_design, source_table
from postodds.problem.design.design import INTERCEPT
from postodds.problem.design.panel.total_returns import warn_of_total_return
from postodds.problem.design.timeline import likely_timeline, timeline_of
from postodds.problem.families.ar1 import INDEPENDENT, Ar1Problem, checked_errors, with_errors
from postodds.problem.families.sign import SignPrior, SignProblem, pose_sign_problem
from postodds.problem.io.containers import unpacked
from postodds.problem.io.dates import checked_order
from postodds.problem.unused import tracks_arguments
from postodds.questions.origin import Origin, sign_origin
from postodds.questions.question import Question
from postodds.results.sign.result import SignResult, sign_result
from postodds.results.sign.row_names import RowNames
from postodds.validation.families.ar1 import posed_sign_test

if TYPE_CHECKING:
    from xarray import DataTree


class SignTest(Question):
    """A Bayesian test of whether a regression coefficient is at most a threshold.

    The null hypothesis is that the tested coefficient is at most `threshold`, and the alternative
    is that it is greater. The coefficient has a half-normal prior on each side of the threshold,
    and may have a point mass (a spike) exactly on it. The other coefficients and log sigma have
    flat priors, and the errors are normal.

    Give the regression as a formula and a table, as column names and a table, or as arrays
    ``(y, X)``. An intercept is added unless the formula removes it. Then call `exact` for the
    answer.

    Parameters
    ----------
    y : str or array_like
        A formula written as in R, such as ``"y ~ a + b"``; the name of the response's column; or
        the response's values.
    data : table or array_like, optional
        The pandas, polars or Arrow table that holds the columns. If `y` is an array, this is the
        matrix of predictors instead, which may be sparse. Rows with missing values are dropped and
        counted.
    x : str, list of str or array_like, optional
        The names of the predictors, if `y` is a column's name. By default there are none. If `y` is
        an array, the matrix of predictors may be given here in place of `data`.
    tau : float
        The scale of both half-normal priors, in the units of the tested coefficient. Choose a
        distance from the threshold that would not surprise you.
    pi_null : float, default 0.5
        The prior probability that the coefficient is at or below the threshold.
    pi_zero : float, default 0.0
        The prior probability that the coefficient equals the threshold. It is part of `pi_null`,
        and so cannot exceed it.
    term : str, optional
        The name of the coefficient to test. By default it is the intercept.
    threshold : float, default 0.0
        The value that the coefficient is tested against, in the coefficient's units.
    hac : int, optional
        The number of lags for a Newey-West standard error, which then replaces the least-squares
        one. This is an approximation that no sampler can check, and it cannot be combined with
        AR(1) errors.
    errors : {"independent", "ar1"}, default "independent"
        With "ar1", each period's error is rho times the previous one plus independent noise, and
        rho has a uniform prior on (-1, 1). Time is taken from the table's dates, or else from the
        order of the rows. A missing period counts as a gap.
    date : str, optional
        The column of dates or of period numbers, if it is not found automatically.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year, if the dates leave it ambiguous.
    weights : str or array_like, optional
        The weights of the rows, or the name of their column. A row's error variance is sigma^2
        divided by its weight, and a row of weight 0 is dropped. They cannot be combined with AR(1)
        errors.

    See Also
    --------
    scan : A sign test for each of many series.

    References
    ----------
    - Casella and Berger (1987). Reconciling Bayesian and frequentist evidence in the one-sided
      testing problem. Journal of the American Statistical Association.
    - Newey and West (1987). A simple, positive semi-definite, heteroskedasticity and
      autocorrelation consistent covariance matrix. Econometrica.

    Examples
    --------
    Do health stocks have a positive alpha, that is, a positive intercept in a regression of their
    excess returns on three factors? The returns, and so `tau`, are in percent a month.

    >>> import postodds as po
    >>> returns = po.load_example("french")
    >>> formula = "Hlth - RF ~ MktRF + SMB + HML"
    >>> result = po.SignTest(formula, returns, tau=0.5, pi_null=0.7, pi_zero=0.5).exact()
    >>> round(result.t, 2), round(result.p_null, 4)
    (3.93, 0.0027)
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
        errors: str = "independent",
        date: str | None = None,
        date_order: str | None = None,
        weights: Any = None,
    ) -> None:
        prior = SignPrior(tau, pi_null, pi_zero)
        data = unpacked(data)
        errors = checked_errors(errors, hac)
        design = build_design(y, data, x, weights=weights)
        table = source_table(y, data, x)
        is_row_kept = np.asarray(design.kept)
        # Independent errors need no dates. So unless the user pointed to some, dates that can't be
        # read are passed over in silence.
        if errors == INDEPENDENT and date is None and date_order is None:
            timeline = likely_timeline(table, is_row_kept)
        else:
            timeline = timeline_of(table, is_row_kept, date, checked_order(date_order))
        problem = pose_sign_problem(design, prior, term, threshold, hac, timeline)
        # In finance the intercept is an alpha only if the risk-free rate has been subtracted.
        if problem.term == INTERCEPT and isinstance(y, str):
            warn_of_total_return(design, list(table.columns))
        self._posed = posed_sign_test(with_errors(problem, errors))
        self._row_names = RowNames.of_table(table, np.flatnonzero(is_row_kept), date, date_order)

    @classmethod
    def _of(
        cls, problem: SignProblem, warnings: tuple[str, ...] = (), row_names: RowNames | None = None
    ) -> Self:
        """Return the test of a problem that is already built, without calling the constructor.

        `scan` uses it for each of its series. By default the rows are named by their numbers.
        """
        test = cls.__new__(cls)
        test._warnings = warnings
        test._posed = posed_sign_test(problem)
        test._row_names = row_names or RowNames(np.arange(problem.design.n), calendar=None)
        return test

    @keeps_warnings
    def exact(self, *, level: float = 0.95) -> SignResult:
        """Compute the exact posterior, by numerical integration.

        It warns if one outlying row, or a few, decide the answer, and names their dates.

        Parameters
        ----------
        level : float, default 0.95
            The posterior probability inside each equal-tailed credible interval.

        Returns
        -------
        SignResult
            The probability of the null, the Bayes factor and the coefficient's posterior.

        Examples
        --------
        >>> import postodds as po
        >>> returns = po.load_example("french")
        >>> result = po.SignTest("Enrgy - RF ~ MktRF", returns, tau=0.5).exact()
        >>> round(result.p_null, 3), round(result.posterior.mean, 2)
        (0.075, 0.19)
        """
        return sign_result(self._posed.exact(), self._row_names, level)

    @tracks_arguments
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
        """Draw from the posterior of the whole regression by Markov chain Monte Carlo.

        Ctrl-C returns the draws made so far. A test with `hac` cannot be sampled.

        Parameters
        ----------
        engine : {"gibbs", "pymc"}, default "gibbs"
            The sampler: the package's own Gibbs sampler, or PyMC's samplers on the PyMC model.
        seed : int, optional
            The seed of the random numbers. By default a fresh one is drawn, and recorded in the
            result so that the run can be repeated.
        n_draws : int, optional
            The number of draws kept from each chain. The default, 10,000 for Gibbs and 7,500 for
            PyMC, is meant to be enough for a verdict from `check`.
        warmup : int, default 1000
            The number of steps that each chain takes, and discards, before any draw is kept.
        chains : int, default 4
            The number of chains.
        thin : int, optional
            Keep one step in this many. By default every step is kept.
        form : {"sheared", "plain", "marginal"}, default "sheared"
            The form of the model for the "pymc" engine, as in `pymc_model`.
        progress : bool, optional
            Whether to show a progress bar. By default one appears in a terminal or a notebook once
            the work proves slow.

        Returns
        -------
        xarray.DataTree
            The draws, in the form that ArviZ takes. The group ``posterior`` has ``beta``, with the
            dimensions (chain, draw, term), ``sigma``, and the indicator ``null``. With a spike it
            has the indicator ``zero``. Under AR(1) errors it has ``rho``, and ``sigma`` is the
            standard deviation of each period's new noise.

        Examples
        --------
        >>> import postodds as po
        >>> returns = po.load_example("french")
        >>> test = po.SignTest("Enrgy - RF ~ MktRF", returns, tau=0.5)
        >>> draws = test.sample(seed=1, n_draws=1000)
        >>> draws.posterior["null"].shape
        (4, 1000)
        """
        engines = self._posed.engines(form=form)
        tree = engines.sample(engine, seed, n_draws, warmup, chains, thin, progress)
        return self._with_origin(tree)

    def pymc_model(self, form: str = "sheared") -> Any:
        """Build the model in PyMC, to inspect, sample or extend.

        Parameters
        ----------
        form : {"sheared", "plain", "marginal"}, default "sheared"
            How the model is written. All three forms have the same posterior.

            - "sheared" has an indicator for the side of the threshold, and moves the other
              coefficients when the indicator flips, so it mixes well.
            - "plain" is the textbook form, whose indicator sticks if the covariates are not
              centred.
            - "marginal" sums the indicator out, so that the No-U-Turn sampler is enough.

        Returns
        -------
        pymc.Model
            The model, with this test's data and prior.
        """
        return self._posed.pymc_model(form=form)

    def _origin(self) -> Origin:
        return sign_origin(self._posed.problem)

    def __repr__(self) -> str:
        problem = self._posed.problem
        null = f"{problem.term} <= {problem.threshold:g}"
        errors = "; AR(1) errors" if isinstance(problem, Ar1Problem) else ""
        return f"<SignTest of {null} for {problem.design.response}; {problem.prior}{errors}>"
