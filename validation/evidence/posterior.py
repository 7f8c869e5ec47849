"""A PyMC model with draws of its posterior, and whether they are that model's."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from postodds.problem.arrays import Floats
from postodds.problem.errors import InputError
from postodds.validation.diagnostics.dependence import Dependence, private_rng
from postodds.validation.diagnostics.mixing import Mixing
from postodds.validation.draws.containers import take_draws
from postodds.validation.draws.draws import APPROXIMATIONS, Draws
from postodds.validation.evidence.density import Density
from postodds.validation.evidence.folds import FOLDS, folds_of
from postodds.validation.evidence.graphs import by_draw, compiled
from postodds.validation.evidence.model_draws import free_values, readings_of
from postodds.validation.evidence.reliability import mixings_of, why_unconverged
from postodds.validation.evidence.sampling import initial_values, sampled, usable_start
from postodds.validation.evidence.scores import Scores, compare_scores
from postodds.validation.verdict.rows import difference

_FEWEST_DRAWS = 10 * FOLDS
# How far a stored log density may wander from ours, as single precision makes it.
_SAME_DENSITY = 0.02
_FALSE_ALARM = 0.001
_RESAMPLE = "Sample this model again, with its present data."
# PyMC's Metropolis and slice steps record these. NUTS and HMC record none of them.
_OTHER_STEPS = {"accepted", "nstep_in", "p_jump", "scaling", "accept"}


class Posterior:
    """A model's density with draws of it. `theta` is (chain, draw, parameter), unconstrained.

    Draws that are `trusted` were made here, so they are not tested for being another model's.
    """

    def __init__(self, density: Density, draws: Draws, trusted: bool) -> None:
        if draws.shape[1] < _FEWEST_DRAWS:
            raise InputError(
                f"Each chain needs at least {_FEWEST_DRAWS} draws; got {draws.shape[1]}."
            )
        self.model = density.model
        self.density = density
        self.draws = draws
        self._is_trusted = trusted
        self.values = free_values(density, draws)
        self.theta = density.centre_angles(density.unconstrained(self.values, draws.shape))

    @classmethod
    def given(
        cls, model: Any, density: Density, draws: Any, burn_in: int = 0, weights: Any = None
    ) -> "Posterior":
        """Take a user's draws. Where they can be read in two ways, the likelier one counts."""
        if not density.model.free_RVs:
            return cls.sampled(density, 0, 0, False)
        readings = readings_of(model, density.model, draws, weights)
        found = [cls(density, reading.trimmed(burn_in), trusted=False) for reading in readings]
        if len(found) == 1:
            return found[0]
        return max(found, key=lambda posterior: float(np.median(posterior.log_density)))

    @classmethod
    def sampled(
        cls,
        density: Density,
        seed: int,
        n_draws: int,
        progress: bool | None,
        thin: int = 1,
        start: Floats | None = None,
    ) -> "Posterior":
        """Sample the model, and keep `n_draws` in each chain, one in every `thin`."""
        if not density.model.free_RVs:  # A point hypothesis has nothing to draw.
            return cls(density, take_draws({"nothing": np.zeros((1, _FEWEST_DRAWS))}), trusted=True)
        start = usable_start(density, seed) if start is None else start
        options = {} if start is None else {"initvals": initial_values(density, start)}
        tree = sampled(density.model, seed, n_draws * thin, progress, **options)
        draws = take_draws(tree).with_weights_settled(list(density.model.named_vars))
        return cls(density, draws.trimmed(0, thin), trusted=True)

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

    def why_out_of_range(self) -> str | None:
        """Say so if the only impossible draws are those that were rounded onto a bound."""
        is_on_a_bound = np.isinf(self.theta)
        is_impossible = ~np.isfinite(self.log_density)
        if not is_on_a_bound.any() or (is_impossible & ~is_on_a_bound.any(axis=2)).any():
            return None
        name = self.density.names[is_on_a_bound.sum(axis=(0, 1)).argmax()].partition(" (")[0]
        return (
            f"{is_on_a_bound.any(axis=2).sum():,} of the draws lie exactly on a bound, most often "
            f"that of {name}. Its posterior is too close to the bound for floating point, as it "
            "can be under a prior such as Gamma(0.001, 0.001), or the draws were rounded. Use a "
            "prior with less mass there, and keep every digit."
        )

    def why_unconverged(self) -> str | None:
        draws = self.draws
        size = self.log_density.size
        return why_unconverged(self.density.names, self.mixings, draws.divergences, size)

    def why_foreign(self) -> str | None:
        """Judge by the log density that the sampler stored, or else by the score identities."""
        if self._is_trusted:
            return None
        if method := self.draws.approximation:
            return (
                f"The draws come from {APPROXIMATIONS[method]}, not from the posterior. {_RESAMPLE}"
            )
        if stored := self._stored_log_densities():
            if any(map(self._is_our_density, stored)):
                return None
            # A step in mid-sweep does not store the density of the draw that the sweep ends at.
            has_several_steps = len(stored) > 1 or bool(_OTHER_STEPS & self.draws.statistics)
            if not has_several_steps:
                return (
                    "The draws are not this model's: the log density that was stored with them "
                    f"belongs to another prior, likelihood or data. {_RESAMPLE}"
                )
        if self.why_not_smooth() or self.why_unconverged():
            return None
        if differing := [row for rows in self.scores(_FALSE_ALARM) for row in rows if row.differs]:
            return f"The draws are not this model's: {difference(differing)} {_RESAMPLE}"
        return None

    def _stored_log_densities(self) -> list[Floats]:
        """Return what each step stored. It can't be compared with a sum over discrete states."""
        name = next((k for k in ("lp", "logp") if k in self.draws.statistics), None)
        if name is None or self.density.discrete or self.density.barren:
            return []
        logs = self.draws.variables[name].to_numpy().reshape(*self.draws.shape, -1)
        return list(np.moveaxis(logs, 2, 0))

    def _is_our_density(self, logs: Floats) -> bool:
        # Some back ends store its negative.
        drift = min(np.std(self.log_density - sign * logs) for sign in (1, -1))
        return bool(drift <= _SAME_DENSITY + 1e-6 * np.abs(logs).mean())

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
        terms = density.without_barren(model.logp(vars=model.observed_RVs, sum=False))
        function = compiled(inputs, terms)
        states = [by_draw(self.values[rv.name], rv.dtype) for rv in density.discrete]
        rows = density.each(function, self.theta, *states)
        return np.reshape([np.concatenate(row, axis=None) for row in rows], (*self.draws.shape, -1))

    @cached_property
    def _gradient(self) -> Floats:
        return self.density.gradient(self.theta)
