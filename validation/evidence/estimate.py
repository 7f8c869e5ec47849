"""A model's marginal likelihood by bridge sampling, with its error and all that qualifies it."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from postodds.problem.arrays import Floats
from postodds.validation.evidence.bridge import bridge
from postodds.validation.evidence.comparability import DataAndPriors, Estimate
from postodds.validation.evidence.density import Density
from postodds.validation.evidence.likelihoods import require_whole_data
from postodds.validation.evidence.mode_search import (
    PRIOR_DRAWS,
    TEMPER,
    modes_of,
    search_starts,
    why_apart,
    why_missed,
    with_minor_modes,
)
from postodds.validation.evidence.model_draws import pymc_model_of
from postodds.validation.evidence.modes import Modes
from postodds.validation.evidence.plan import MAX_SECONDS, N_DRAWS, Plan
from postodds.validation.evidence.posterior import Posterior
from postodds.validation.evidence.prior_draws import draw_prior
from postodds.validation.evidence.prior_mass import PriorMass, measure_prior
from postodds.validation.evidence.priors import read_prior
from postodds.validation.evidence.reading import (
    Reading,
    own_reading,
    read_model,
    require_likelihood,
)
from postodds.validation.evidence.reliability import (
    has_many_divergences,
    why_dependent,
    why_unstable,
)

# The longer runs, as draws to keep and steps between them. Each is three times the one before.
_LONGER_RUNS = ((3000, 1), (3000, 3), (3000, 9))
# Chains this far apart are not merely short. A new run could hide that, by losing one of them.
_MOST_RHAT_OF_A_SHORT_RUN = 1.3


@dataclass(frozen=True, eq=False)
class _Attempt:
    """An estimate from one run. If it `is_short`, a longer run from `start` may mend it."""

    integral: Estimate
    is_short: bool = False
    start: Floats | None = None


def bridge_evidence(model: Any, draws: Any, plan: Plan) -> tuple[Estimate, Posterior]:
    """Return the evidence of a PyMC or Bambi model, and the draws that it came from."""
    began = time.monotonic()
    density = Density(pymc_model_of(model))
    require_whole_data(density.model)
    if draws is None:
        n_draws = plan.n_draws or N_DRAWS
        posterior = Posterior.sampled(density, plan.seed, n_draws, plan.progress)
    else:
        posterior = Posterior.given(model, density, draws)
        posterior.draws.unweighted()
    seconds = time.monotonic() - began

    bridge_rng, mass_rng, prior_rng = random_streams(plan.seed)
    prior_draws = draw_prior(density, PRIOR_DRAWS, prior_rng)
    starts = search_starts(density, prior_draws, prior_rng) if density.names else None
    reading = own_reading(density.model)
    reading = reading or _reading(model, posterior, prior_draws.undefined, mass_rng)
    attempt = _attempt(posterior, starts, bridge_rng)

    max_seconds = plan.max_seconds or MAX_SECONDS
    may_grow = draws is None and plan.n_draws is None and not reading.problems
    for n_draws, thin in _LONGER_RUNS if may_grow else ():
        if not attempt.is_short:
            break
        if time.monotonic() + 3 * seconds > began + max_seconds:
            attempt = _out_of_time(attempt, max_seconds)
            break
        run_began = time.monotonic()
        seed = int(bridge_rng.integers(2**31))
        posterior = Posterior.sampled(density, seed, n_draws, plan.progress, thin, attempt.start)
        seconds = time.monotonic() - run_began
        attempt = _attempt(posterior, starts, bridge_rng)
        note = f"The first run was too short, so each chain made {n_draws * thin:,} draws."
        integral = replace(attempt.integral, notes=(note, *attempt.integral.notes))
        attempt = replace(attempt, integral=integral)
    return reading.evidence(attempt.integral), posterior


def bridged(posterior: Posterior, rng: np.random.Generator) -> Estimate:
    """Return the integral of PyMC's density, as far as these draws show it."""
    unread = DataAndPriors(None)
    if impossible := posterior.why_impossible():
        reason = posterior.why_out_of_range() or f"The draws are not this model's: {impossible}"
        return Estimate(np.nan, np.nan, unread, (reason,))
    density = posterior.density
    if not density.names:
        return Estimate(float(posterior.log_density.flat[0]), 0.0, unread)
    dependence = posterior.dependence
    made = bridge(density, posterior.theta, posterior.log_density, rng, dependence)
    doubts = [
        posterior.why_foreign(),
        posterior.why_unconverged(),
        why_dependent(dependence),
        why_unstable(made),
    ]
    rounding = np.finfo(density.continuous[0].dtype).eps * abs(made.log_marginal)
    se = float(np.hypot(made.se, rounding))
    return Estimate(made.log_marginal, se, unread, tuple(filter(None, doubts)), bridge=made)


def random_streams(seed: int) -> list[np.random.Generator]:
    """Return three streams that no sampler is likely to have used, whatever its seed."""
    return np.random.default_rng([seed, 0x62726467]).spawn(3)


def _reading(
    model: Any, posterior: Posterior, undefined: list[Any], rng: np.random.Generator
) -> Reading:
    density = posterior.density
    prior = read_prior(density.model, posterior.values, undefined)
    require_likelihood(density.model, prior)
    mass = PriorMass()
    if not posterior.why_impossible():
        mass = measure_prior(density, prior, posterior.theta[0, -1], rng)
    return read_model(model, density, posterior.values, prior, mass)


def _attempt(posterior: Posterior, starts: Floats | None, rng: np.random.Generator) -> _Attempt:
    """Bridge the draws, and search for modes that they missed."""
    integral = bridged(posterior, rng)
    if starts is None or integral.bridge is None:
        return _Attempt(integral)
    density, theta = posterior.density, posterior.theta
    modes = modes_of(density, theta, posterior.values, starts, integral.log_marginal)
    unconverged = posterior.why_unconverged()
    are_apart = bool(unconverged) and modes.chains_are_apart

    of_modes = [why_apart(density, theta, modes)] if are_apart else []
    if missed := why_missed(density, theta, modes, "" if are_apart else TEMPER):
        of_modes.insert(0, missed.strip())
    if not of_modes:
        return _Attempt(with_minor_modes(integral, modes), _is_short(posterior, integral))
    # Chains that are apart fail the other checks too, but the modes are the cause.
    others = [posterior.why_foreign()] if are_apart else integral.problems
    integral = replace(integral, problems=(*of_modes, *filter(None, others)))
    return _Attempt(integral, *_restart(modes))


def _restart(modes: Modes) -> tuple[bool, Floats | None]:
    """Return whether the chains only strayed into modes without mass, and where to start again."""
    dominant = modes.dominant
    return (False, None) if dominant is None else (True, dominant.point)


def _is_short(posterior: Posterior, integral: Estimate) -> bool:
    """Return whether the doubts about a run that was made here are those of a short one."""
    if has_many_divergences(posterior.draws.divergences, posterior.log_density.size):
        return False
    worst = max(mixing.rhat or 1.0 for mixing in posterior.mixings)
    return bool(integral.problems) and worst <= _MOST_RHAT_OF_A_SHORT_RUN


def _out_of_time(attempt: _Attempt, max_seconds: float) -> _Attempt:
    problem = f"A longer run would have passed the limit of {max_seconds:g} seconds (max_seconds)."
    return _Attempt(replace(attempt.integral, problems=(*attempt.integral.problems, problem)))
