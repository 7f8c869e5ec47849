"""A model's marginal likelihood, with its error and all that qualifies it."""

from dataclasses import replace

import numpy as np
import pymc as pm

from postodds.problem.arrays import Floats
from postodds.problem.errors import quoted
from postodds.validation.evidence.basis import Estimate
from postodds.validation.evidence.bridge import bridge
from postodds.validation.evidence.density import Density
from postodds.validation.evidence.model_draws import sampled
from postodds.validation.evidence.posterior import Posterior
from postodds.validation.evidence.priors import Prior, read_prior
from postodds.validation.evidence.reliability import (
    mixings_of,
    why_dependent,
    why_unconverged,
    why_unstable,
)

_PRIOR_DRAWS = 2000


def estimate(posterior: Posterior, seed: int) -> Estimate:
    posterior.draws.unweighted()
    prior, density = _prior_of(posterior), posterior.density
    notes = list(prior.notes)
    if density.discrete:
        names = quoted(rv.name for rv in density.discrete)
        notes.append(f"The {density.n_states:,} joint states of {names} were summed out.")
    if impossible := posterior.why_impossible():
        problem = f"The draws are not this model's: {impossible}"
        return Estimate(np.nan, np.nan, prior.basis, (problem,), tuple(notes))
    # No sampler is likely to have used this stream, whatever its seed.
    rngs = np.random.default_rng([seed, 0x62726467]).spawn(2)
    found = Estimate(float(posterior.log_density.flat[0]), 0.0, prior.basis, notes=tuple(notes))
    if density.names:
        dependence = posterior.dependence
        made = bridge(density, posterior.theta, posterior.log_density, rngs[0], dependence)
        doubts = posterior.why_foreign(), posterior.why_unconverged(), why_dependent(dependence)
        problems = tuple(filter(None, [*doubts, why_unstable(made)]))
        rounding = np.finfo(density.continuous[0].dtype).eps * abs(made.log_marginal)
        found = replace(
            found,
            log_marginal=made.log_marginal,
            se=float(np.hypot(made.se, rounding)),
            problems=problems,
            bridge=made,
        )
    return _normalised(found, posterior, prior, rngs[1]) if prior.doubtful else found


def _prior_of(posterior: Posterior) -> Prior:
    """One of our own models is written in other coordinates, and states its basis itself."""
    model = posterior.model
    basis, size = getattr(model, "_postodds_basis", (None, 0))
    if basis is not None and size == len(model.basic_RVs) + len(model.potentials):
        return Prior(basis, [], [], [])
    return read_prior(model, posterior.values)


def _normalised(
    found: Estimate, posterior: Posterior, prior: Prior, rng: np.random.Generator
) -> Estimate:
    log_mass, se, trouble = _log_mass(posterior, prior, rng)
    names, notes = quoted(each.name for each in prior.doubtful), found.notes
    problems = found.problems
    if trouble:
        problems += (
            f"The prior's mass under {names} could not be measured, so it may be improper: "
            f"{trouble[0].lower()}{trouble[1:]}",
        )
    elif abs(log_mass) > 3 * se:
        notes += (
            f"Under {names} the prior's mass is {np.exp(log_mass):.4g}, not 1, so the estimate was "
            "divided by that.",
        )
    return replace(
        found,
        log_marginal=found.log_marginal - log_mass,
        se=float(np.hypot(found.se, se)),
        log_prior_mass=log_mass,
        problems=problems,
        notes=notes,
    )


def _log_mass(
    posterior: Posterior, prior: Prior, rng: np.random.Generator
) -> tuple[float, float, str | None]:
    """By the same estimator, on the doubtful part of the prior alone, with its error and doubt."""
    density = Density(posterior.model, prior.factors)
    if not density.names:
        return float(density(np.empty((1, 0)))[0]), 0.0, None
    last = {name: values[:1, -1:] for name, values in posterior.values.items()}
    starts = density.unconstrained(last, (1, 1))[0, 0]
    if (endless := _endless(density, starts)) is not None:
        return (
            0.0,
            0.0,
            f"its density doesn't fall away along {endless}. Write a flat prior as pm.Flat.",
        )
    with pm.Model(model=None) as alone:
        point = pm.Flat("point", shape=len(starts), initval=starts)
        pm.Potential("prior", density.at_vector(point))
    options = {"nuts_sampler": "pymc", "init": "adapt_diag"}
    tree = sampled(alone, int(rng.integers(2**31)), _PRIOR_DRAWS, False, **options)
    theta = np.nan_to_num(tree["posterior"]["point"].to_numpy()).clip(-1e100, 1e100)
    made = bridge(density, theta, density(theta), rng)
    # A constraint is a wall, at which divergences are only rejections.
    trouble = why_unconverged(density.names, mixings_of(theta), 0, 1) or why_unstable(made)
    return made.log_marginal, made.se, trouble


def _endless(density: Density, start: Floats) -> str | None:
    """An entry in which the tail is too heavy to have a mass. Sampling it would run away."""
    distances = np.array([30, 300, 1e4, 1e8, 1e16, 1e30])
    for name, direction in zip(density.names, np.eye(len(start)), strict=True):
        for sign in (-1, 1):
            masses = density(start + sign * np.outer(distances, direction)) + np.log(distances)
            finite = masses[: np.isfinite(np.append(masses, np.nan)).argmin()]
            if len(finite) > 1 and finite[-1] >= finite[-2]:
                return name
    return None
