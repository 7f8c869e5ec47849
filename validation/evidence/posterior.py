"""A PyMC model with draws of its posterior, and whether they are that model's."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from postodds.problem.arrays import Floats
from postodds.problem.errors import InputError
from postodds.validation.diagnostics.dependence import Dependence, private_rng
from postodds.validation.diagnostics.mixing import Mixing
from postodds.validation.draws.draws import APPROXIMATIONS, Draws
from postodds.validation.evidence.density import Density
from postodds.validation.evidence.folds import FOLDS, folds_of
from postodds.validation.evidence.graphs import by_draw, compiled
from postodds.validation.evidence.model_draws import draws_of, free_values, pymc_model_of, sampled
from postodds.validation.evidence.reliability import mixings_of, why_unconverged
from postodds.validation.evidence.scores import Scores, compare_scores
from postodds.validation.verdict.wording import difference

_FEWEST_DRAWS = 10 * FOLDS
# How far a stored log density may wander from ours, as single precision makes it.
_SAME_DENSITY = 0.02
_FALSE_ALARM = 0.001
_RESAMPLE = "Sample this model again, with its present data."


class Posterior:
    """Without `draws` it samples. `theta` is (chain, draw, parameter), unconstrained."""

    def __init__(
        self,
        model: Any,
        draws: Any,
        seed: int = 0,
        n_draws: int = 1000,
        progress: bool | None = None,
        burn_in: int = 0,
        weights: Any = None,
    ) -> None:
        self.model = pymc_model_of(model)
        self.density = Density(self.model)
        self._is_own = draws is None
        if not self.model.free_RVs:  # A point hypothesis has nothing to draw.
            draws = {"nothing": np.zeros((1, _FEWEST_DRAWS))}
        elif draws is None:
            draws = sampled(self.model, seed, n_draws, progress)
        self.draws: Draws = draws_of(model, self.model, draws, weights).trimmed(burn_in)
        if self.draws.shape[1] < _FEWEST_DRAWS:
            raise InputError(
                f"Each chain needs at least {_FEWEST_DRAWS} draws; got {self.draws.shape[1]}."
            )
        self.values = free_values(self.density, self.draws)
        self.theta = self.density.unconstrained(self.values, self.draws.shape)

    @cached_property
    def log_density(self) -> Floats:
        is_finite = np.isfinite(self.theta).all(axis=2)
        logs = self.density(np.where(is_finite[..., None], self.theta, 0.0))
        return np.where(is_finite, logs, -np.inf)

    @cached_property
    def dependence(self) -> Dependence:
        return Dependence.of(self.draws, [rv.name for rv in self.density.continuous])

    @cached_property
    def mixings(self) -> list[Mixing]:
        return mixings_of(self.theta)

    def why_impossible(self) -> str | None:
        impossible = ~np.isfinite(self.log_density)
        if not impossible.any():
            return None
        chain, draw = np.argwhere(impossible)[0]
        entries = np.flatnonzero(~np.isfinite(self.theta[chain, draw])).tolist()
        where = f", in {self.density.names[entries[0]].partition(' (')[0]}" if entries else ""
        return (
            f"{impossible.sum():,} of the draws are impossible under the model, first at chain "
            f"{chain}, draw {draw}{where}."
        )

    def why_unconverged(self) -> str | None:
        draws = self.draws
        size = self.log_density.size
        return why_unconverged(self.density.names, self.mixings, draws.divergences, size)

    def why_foreign(self) -> str | None:
        """By the log density that the sampler stored, or else by the score identities."""
        if self._is_own:
            return None
        if method := self.draws.approximation:
            return (
                f"The draws come from {APPROXIMATIONS[method]}, not from the posterior. {_RESAMPLE}"
            )
        stored = next((k for k in ("lp", "logp") if k in self.draws.statistics), None)
        if stored and not self.density.discrete:
            logs = self.draws.variables[stored].to_numpy().reshape(self.draws.shape)
            # Some back ends store its negative.
            drift = min(np.std(self.log_density - sign * logs) for sign in (1, -1))
            if drift <= _SAME_DENSITY + 1e-6 * np.abs(logs).mean():
                return None
            return (
                "The draws are not this model's: the log density that was stored with them belongs "
                f"to another prior, likelihood or data. {_RESAMPLE}"
            )
        if self.why_not_smooth() or self.why_unconverged():
            return None
        if differing := [row for rows in self.scores(_FALSE_ALARM) for row in rows if row.differs]:
            return f"The draws are not this model's: {difference(differing)} {_RESAMPLE}"
        return None

    def why_not_smooth(self) -> str | None:
        """The score identities need a gradient, and a density that doesn't end at a wall."""
        if not self.density.names:
            return "it has no continuous variable"
        try:
            if not np.isfinite(self._gradient).all():
                return "its gradient is not finite at some of the draws"
        except (NotImplementedError, TypeError):
            return "it has no gradient"
        root = folds_of(self.theta)[0].root
        nearby = self.theta + 0.1 * private_rng().standard_normal(self.theta.shape) @ root.T
        if not np.isfinite(self.density(nearby)).all():
            return "its density drops to 0 at a bound that no transform removes"
        return None

    def scores(self, alpha: float) -> Scores:
        found = compare_scores(
            self.density.names, self.theta, self._gradient, self.dependence, alpha
        )
        own = [
            replace(row, rhat=self.mixings[k // 2].rhat, ess=self.mixings[k // 2].ess)
            for k, row in enumerate(found.own)
        ]
        least = min(mixing.ess for mixing in self.mixings)
        return Scores(own, [replace(row, ess=least) for row in found.joint])

    def pointwise_log_likelihood(self) -> Floats:
        """(chain, draw, observation), given each draw's own discrete values."""
        model, density = self.model, self.density
        inputs = [model.rvs_to_values[rv] for rv in (*density.continuous, *density.discrete)]
        function = compiled(inputs, model.logp(vars=model.observed_RVs, sum=False))
        states = [by_draw(self.values[rv.name], rv.dtype) for rv in density.discrete]
        rows = density.each(function, self.theta, *states)
        return np.reshape([np.concatenate(row, axis=None) for row in rows], (*self.draws.shape, -1))

    @cached_property
    def _gradient(self) -> Floats:
        return self.density.gradient(self.theta)
