"""What every kind of question shares: how a run is planned, and how draws are checked."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from postodds.models.runtime.driver import fresh_seed
from postodds.models.runtime.engines import ENGINES
from postodds.output.warnings import keeps_warnings
from postodds.problem.arguments import finite, one_of, whole
from postodds.problem.errors import InputError, quoted, unwarned
from postodds.problem.unused import warn_unused
from postodds.results.check import Check, check_of
from postodds.results.result import Result
from postodds.validation.diagnostics.mixing import FALSE_ALARM
from postodds.validation.draws.draws import Draws
from postodds.validation.families.posed import PosedProblem
from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.reported import held_to_reported
from postodds.validation.verdict.verdict import MOST_TOLERANCE, Verdict

if TYPE_CHECKING:
    from xarray import DataTree

# The arguments of `sample` that only add groups to the draws that it returns.
_EXTRA_GROUPS = ("predictive", "log_likelihood")


class Question(ABC):
    _posed: PosedProblem[Any, Any]
    _warnings: tuple[str, ...] = ()

    @abstractmethod
    def exact(self) -> Result: ...

    def sample(
        self,
        engine: str = "gibbs",
        *,
        seed: int | None = None,
        n_draws: int | None = None,
        warmup: int = 1000,
        chains: int = 4,
        thin: int | None = None,
        progress: bool | None = None,
    ) -> "DataTree":
        """Draw from the posterior with the "gibbs" or the "pymc" engine."""
        return self._posed.engines().sample(engine, seed, n_draws, warmup, chains, thin, progress)

    @keeps_warnings
    def check(
        self,
        draws: Any = "gibbs",
        *,
        names: Mapping[str, str] | None = None,
        burn_in: int = 0,
        tolerance: float = 0.02,
        weights: Any = None,
        **plan: Any,
    ) -> Check:
        """Test whether a sampler's draws agree with the exact posterior.

        Parameters
        ----------
        draws : draws or {"gibbs", "pymc"}, default "gibbs"
            The draws of any sampler: a DataTree, a Dataset, a dict of arrays of shape
            (chain, draw, ...), a table, or paths as for `read_draws`. Given the name of an engine,
            the method samples with that engine first.
        names : dict of str to str, optional
            A map from the names in the draws to this package's names, such as
            ``{"a": "Intercept", "b": "slopes", "tau": "precision"}``. The Notes list the names.
        burn_in : int, default 0
            The number of draws to drop from the start of each chain.
        tolerance : float, default 0.02
            The precision that "agree" requires. Each probability must be pinned to within
            `tolerance`, and each mean and standard deviation to within 2.5 times that, as a share
            of the standard deviation. It can be at most 0.25.
        weights : array_like or str, optional
            The weights of the draws, as from importance sampling: an array of shape (chain, draw),
            one weight for each row of a table, or the name of a variable. By default any weights
            that the draws hold, such as ``.log_weight``, are used.
        **plan
            Arguments for `sample`, such as `seed`, `n_draws`, `warmup`, `chains` and `thin`. They
            are allowed only if `draws` names an engine.

        Returns
        -------
        Check
            The verdict, which is "agree", "disagree" or "inconclusive", with its reason and the
            comparisons behind it.

        Notes
        -----
        The prior of this question must be the one that the sampler used. If the problem is too
        large for an exact answer, only convergence and the full conditional distributions are
        tested, and the verdict is never "agree".

        In a regression, `names` can map a variable to:

        - the name of a term, ``beta`` for all the coefficients, or ``slopes`` for all but the
          intercept;
        - ``sigma``, ``sigma2`` or ``precision`` for the standard deviation, variance or precision
          of the errors;
        - ``sigma_b``, ``sigma2_b`` or ``precision_b`` for the same of the shrunken effects;
        - ``included``, ``null``, ``zero``, ``rho``, ``pi`` or ``g``, if the model has them.

        A hierarchical model has the names ``theta``, ``mu``, ``tau`` and ``tau_group``.

        Examples
        --------
        >>> import postodds as po
        >>> pima = po.load_example("pima")
        >>> question = po.Regression("glu ~ bmi + age", pima)
        >>> question.check("gibbs", seed=1).verdict
        'agree'
        """
        tolerance = checked_tolerance(tolerance)
        if isinstance(draws, str) and (draws in ENGINES or not _may_be_a_path(draws)):
            engine = one_of("engine", draws, ENGINES)
            if weights is not None:
                raise InputError("weights belong to draws made elsewhere; an engine's have none.")
            draws = self._posterior_draws(engine, plan)
        elif plan:
            raise InputError(f"These draws are already made, so {quoted(plan)} can't apply.")
        translated = self._posed.translated(draws, names, burn_in, weights)
        return self._check_translated(translated, tolerance)

    @keeps_warnings
    def check_evidence(
        self,
        *,
        seed: int | None = None,
        n_draws: int = 1000,
        tolerance: float = 0.02,
        progress: bool | None = None,
    ) -> Check:
        """Test the exact marginal likelihood against bridge sampling of the PyMC model.

        The estimate is that of `evidence`. The sign test checks its Bayes factor, from one model
        for each side of the threshold. Inclusion indicators are summed out, so at most ten terms
        may be free to leave the model.

        Parameters
        ----------
        seed : int, optional
            The seed of the random numbers. By default a fresh one is drawn, and recorded in the
            result so that the run can be repeated.
        n_draws : int, default 1000
            The number of draws in each of the four chains.
        tolerance : float, default 0.02
            The precision that "agree" requires. The estimated logarithm must be pinned to within 4
            times `tolerance`, which moves a model's probability by at most `tolerance`.
        progress : bool, optional
            Whether to show a progress bar. By default one appears in a terminal or a notebook once
            the work proves slow.

        Returns
        -------
        Check
            The verdict, with the exact and the estimated values in its table.
        """
        from postodds.validation.families.cross_check import cross_check

        seed, tolerance = fresh_seed(seed), checked_tolerance(tolerance)
        plan = (seed, whole("n_draws", n_draws, 1), tolerance, FALSE_ALARM, progress)
        verdict, draws = cross_check(self._posed, *plan)
        return replace(check_of(verdict, draws, tolerance), engine="pymc", seed=seed)

    def _posterior_draws(self, engine: str, plan: Mapping[str, Any]) -> "DataTree":
        """Sample for a method that doesn't return the draws, and so needs no further groups."""
        warn_unused(_EXTRA_GROUPS, "where no draws are returned. See sample")
        needed = {name: value for name, value in plan.items() if name not in _EXTRA_GROUPS}
        return self.sample(engine, **needed)

    @keeps_warnings
    def _check_translated(self, draws: Draws, tolerance: float) -> Check:
        """Check draws that already bear this family's names."""
        tolerance = checked_tolerance(tolerance)
        _, verdict = self._judge(draws, tolerance, FALSE_ALARM)
        return check_of(verdict, draws, tolerance)

    def _judge(
        self, draws: Draws, tolerance: float, false_alarm: float
    ) -> tuple[Checklist, Verdict]:
        checklist = self._posed.checklist(draws)
        verdict = checklist.verdict(tolerance, false_alarm)
        if verdict.could_agree:
            with unwarned():
                result = self.exact()
            verdict = held_to_reported(verdict, checklist, result._reported(draws))
        return checklist, verdict


def _may_be_a_path(text: str) -> bool:
    return not text.isalnum() or Path(text).exists()


def checked_tolerance(tolerance: float) -> float:
    if not 0 < finite("tolerance", tolerance) <= MOST_TOLERANCE:
        raise InputError(
            f"tolerance must be above 0 and at most {MOST_TOLERANCE}; got {tolerance:g}."
        )
    return float(tolerance)
