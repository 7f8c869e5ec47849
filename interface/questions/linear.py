"""What `Regression` and `Selection` share: draws of beta and sigma, and what follows from them.

Both are *questions*, which are models with their data and prior; `question.py` has their base
class. The model is y = X beta + errors, where the errors are normal with the sd sigma. In
`self._posed.problem`, the `design` holds y and X, and `terms` names the entries of beta.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from postodds.models.linear.predictive import draw_observations, pointwise_log_likelihood
from postodds.models.runtime.driver import fresh_seed
from postodds.models.runtime.engines import GIBBS_OPTIONS
from postodds.models.shrinkage.engines import UPDATES
from postodds.output.warnings import keeps_warnings
from postodds.problem.arguments import fraction, one_of, true_or_false
from postodds.problem.unused import tracks_arguments
from postodds.questions.origin import Origin, linear_origin
from postodds.questions.question import Question
from postodds.results.check import Check
from postodds.results.linear.sampled_posterior import coefficient_draws
from postodds.results.result import Result
from postodds.validation.draws.draws import Draws

if TYPE_CHECKING:
    from xarray import DataArray, DataTree


@dataclass(frozen=True)
class Results[R]:
    """The two functions that turn a posterior into the result `R` that the user sees.

    They are called as `exact(exact_answer, level)` and `sampled(problem, draws, convergence,
    level)`. `level` is the probability inside each credible interval, and `convergence` is the
    check of how well the chains mixed.
    """

    exact: Callable[[Any, float], R]
    sampled: Callable[[Any, Draws, Check, float], R]


class LinearQuestion[R: Result](Question):
    """A question about a linear model. Its result has the class `R`, whether exact or sampled."""

    _results: Results[R]

    @keeps_warnings
    def exact(self, *, level: float = 0.95, progress: bool | None = None) -> R:
        """Compute the exact posterior, without sampling.

        A problem with too many models to enumerate is refused at once, with an `InputError`.

        Parameters
        ----------
        level : float, default 0.95
            The posterior probability inside each equal-tailed credible interval.
        progress : bool, optional
            Whether to show a progress bar. By default one appears in a terminal or a notebook once
            the work proves slow.

        Returns
        -------
        RegressionResult, ShrinkageResult or SelectionResult
            The posterior. `Selection` gives a `SelectionResult`. `Regression` gives a
            `ShrinkageResult` under ridge and spike-and-slab, and a `RegressionResult` otherwise.

        Examples
        --------
        >>> import postodds as po
        >>> pima = po.load_example("pima")
        >>> result = po.Regression("glu ~ bmi + age", pima).exact(level=0.9)
        >>> result.table.loc["bmi", ["low", "high"]].round(2).tolist()
        [0.72, 1.33]
        """
        level = fraction("level", level)
        return self._results.exact(self._posed.exact(progress), level)

    if TYPE_CHECKING:  # These are the base class's methods, with the type of their results.

        def fit(self, method: str = "auto", *, level: float = 0.95, **plan: Any) -> R: ...

        def summary(self, draws: Any, *, level: float = 0.95) -> R: ...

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
        max_seconds: float | None = None,
        predictive: bool = False,
        log_likelihood: bool = False,
        progress: bool | None = None,
        **options: Any,
    ) -> "DataTree":
        """Draw from the posterior by Markov chain Monte Carlo.

        Parameters
        ----------
        engine : {"gibbs", "pymc"}, default "gibbs"
            The sampler: the package's own Gibbs sampler, or PyMC's samplers on the PyMC model.
        seed : int, optional
            The seed of the random numbers. By default a fresh one is drawn, and recorded in the
            result so that the run can be repeated.
        n_draws : int, optional
            The number of draws kept from each chain. The default is 10,000 for Gibbs and 7,500 for
            PyMC, or fewer for a model with hundreds of columns.
        warmup : int, default 1000
            The number of steps that each chain takes, and discards, before any draw is kept.
        chains : int, default 4
            The number of chains.
        thin : int, optional
            Keep one step in this many. The default depends on the model. With the default
            `n_draws`, it is meant to be enough for a verdict from `check`.
        max_seconds : float, optional
            A limit on the sampling time, in seconds. By default it is 300 for a run that goes on
            until it converges (see the Notes), and other runs have no limit.
        predictive : bool, default False
            Whether to add the group ``posterior_predictive``, which ArviZ's predictive checks need.
            It holds a number for each draw and each row of the data.
        log_likelihood : bool, default False
            Whether to add the group ``log_likelihood``, which ArviZ's leave-one-out
            cross-validation needs. It is equally large.
        progress : bool, optional
            Whether to show a progress bar. By default one appears in a terminal or a notebook once
            the work proves slow.
        **options
            Two further options of the Gibbs samplers for ridge and spike-and-slab. Other priors,
            and `Selection`, take none.

            - `update` is the kind of step. For ridge it is "block", which draws all the effects at
              once and is the default up to 200 columns, or "single". For spike-and-slab it is
              "collapsed", the default, or "textbook".
            - `keep_draws` says whether to keep every draw of every effect. By default a run with
              more than 200 shrunken columns keeps only running summaries of the effects, and the
              draws of the other parameters.

        Returns
        -------
        xarray.DataTree
            The draws, in the form that ArviZ takes. The group ``posterior`` has ``beta``, with the
            dimensions (chain, draw, term), and ``sigma``. If the model has them, it also has the
            indicators ``included``, a learned ``g``, the effects' standard deviation ``sigma_b``,
            the inclusion probability ``pi``, the number of included effects ``size``, and the share
            of variance ``explained``.

        Notes
        -----
        If the exact answer would take more than seconds, and neither `n_draws` nor `thin` is given,
        the Gibbs sampler goes on until its chains converge or `max_seconds` have passed.

        Ctrl-C returns the draws made so far. A run that is stopped in that way, or by the clock, is
        marked as cut short. Every other run can be repeated from its seed.

        Examples
        --------
        >>> import postodds as po
        >>> pima = po.load_example("pima")
        >>> draws = po.Regression("glu ~ bmi + age", pima).sample(seed=1, n_draws=1000)
        >>> draws.posterior["beta"].shape
        (4, 1000, 3)
        """
        engines = self._posed.engines(**options)
        # A cost above 1 means that the exact answer takes more than seconds, so the draws stand in
        # for it. `growth` then says how much longer to run, until the chains converge.
        growth = self._posed.growth if self._posed.cost > 1 else None
        tree = engines.sample(
            engine, seed, n_draws, warmup, chains, thin, progress, max_seconds, growth
        )
        tree = self._with_origin(tree)
        if predictive:
            replicas = self.predictive_draws(tree, seed=int(tree.attrs["seed"]))
            tree["posterior_predictive"] = replicas.to_dataset()
        if log_likelihood:
            tree["log_likelihood"] = self._log_likelihood(tree).to_dataset()
        return tree

    def predictive_draws(
        self, draws: Any, new: Any = None, *, weights: Any = None, seed: int | None = None
    ) -> "DataArray":
        """Draw new observations from the posterior predictive distribution.

        Parameters
        ----------
        draws : draws
            Posterior draws of ``beta`` and ``sigma``, such as those from `sample`. Draws which
            record that they are of other data or another prior are refused.
        new : table, dict or array_like, optional
            The rows to predict, with the predictors in their original units. Columns are matched by
            name, or by position in an array. A dict of single values is one row. By default the
            fitted rows are used.
        weights : float, array_like or str, optional
            The weights of the new rows, or the name of their column. By default they come from the
            column that weighted the fit, and are otherwise 1.
        seed : int, optional
            The seed of the new observations' errors. By default a fresh one is drawn.

        Returns
        -------
        xarray.DataArray
            One new observation for each draw and row, with the dimensions (chain, draw, row). Rows
            with missing predictors are left out.
        """
        problem = self._posed.problem
        rows = problem.new_rows(new, weights)
        beta, sigma = coefficient_draws(problem.terms, self._own_draws(draws))
        # `rows.x` returns the design matrix of a slice of the rows, here of them all.
        observations = draw_observations(
            beta, sigma, rows.x(slice(None)), rows.weights, fresh_seed(seed)
        )
        row_labels = (
            np.arange(len(rows.index)) if new is None else rows.index[rows.complete].to_numpy()
        )
        return _by_row(observations, row_labels)

    def _log_likelihood(self, tree: "DataTree") -> "DataArray":
        """Return the log-likelihood of each fitted row in each draw."""
        problem = self._posed.problem
        design = problem.design
        beta, sigma = coefficient_draws(problem.terms, tree)
        x = problem.new_rows(new=None, weights=None).x(slice(None))  # All the fitted rows.
        values = pointwise_log_likelihood(beta, sigma, x, design.y, design.row_weights)
        return _by_row(values, np.arange(design.n))

    def _origin(self) -> Origin:
        return linear_origin(self._posed.problem)

    def _exact_result(self, level: float, progress: bool | None) -> R:
        return self.exact(level=level, progress=progress)

    def _sampled_result(self, draws: Draws, convergence: Check, level: float) -> R:
        return self._results.sampled(self._posed.problem, draws, convergence, level)

    def _sample_keywords(self) -> list[str]:
        return [*super()._sample_keywords(), *GIBBS_OPTIONS]

    def _check_plan(self, plan: Mapping[str, Any]) -> None:
        """Refuse invalid arguments for `sample`, among them those that only linear models take.

        These are validated even under a prior that has no use for them.
        """
        for name in ("predictive", "log_likelihood", "keep_draws"):
            true_or_false(name, plan.get(name, False))
        if "update" in plan:
            one_of("update", plan["update"], [*UPDATES["ridge"], *UPDATES["spike-slab"]])
        super()._check_plan(plan)


def _by_row(values: Any, rows: Any) -> "DataArray":
    """Label an array of shape (chain, draw, row) as the variable y."""
    import xarray as xr

    coords = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1]), "row": rows}
    return xr.DataArray(values, coords, name="y")
