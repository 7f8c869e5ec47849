"""Sampling a PyMC model quietly, from a start at which its density is finite."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm

from postodds.problem.arrays import Array, Floats
from postodds.problem.errors import InputError
from postodds.problem.runtime.interrupts import interruptible
from postodds.validation.evidence.density import Density
from postodds.validation.evidence.prior_draws import draw_prior, prior_points

CHAINS = 4
_TRIED_STARTS = 500


def sampled(model: Any, seed: int, n_draws: int, progress: bool | None, **options: Any) -> Any:
    """Return the result of `pm.sample` with four chains, without its log or its own diagnostics.

    `options` go to `pm.sample`. Ctrl-C raises KeyboardInterrupt, where PyMC would return short
    chains.
    """
    if any(rv.dtype.startswith("float") for rv in model.free_RVs) and _has_gradient(model):
        options.setdefault("target_accept", 0.9)
    options.setdefault("tune", 1000)
    with interruptible(), quiet():
        tree = pm.sample(
            n_draws,
            chains=CHAINS,
            cores=1,
            random_seed=np.random.default_rng(seed),
            progressbar=bool(progress),
            var_names=[rv.name for rv in model.free_RVs],
            compute_convergence_checks=False,
            model=model,
            **options,
        )
    sizes = tree["posterior"].sizes
    if (sizes["chain"], sizes["draw"]) != (CHAINS, n_draws):  # PyMC has caught an interrupt.
        raise KeyboardInterrupt
    return tree


def usable_start(density: Density, seed: int) -> Floats | None:
    """Return a point to start from if PyMC's own has no density, as on a bound, and else None."""
    if not density.names:
        return None
    model = density.model
    with quiet():
        usual = model.initial_point(random_seed=seed)
    values = [np.ravel(usual[model.rvs_to_values[rv].name]) for rv in density.continuous]
    point = np.concatenate(values, dtype=float)
    if np.isfinite(point).all() and np.isfinite(density(point[None])).all():
        return None
    # The second number keeps this stream apart from others that come from the same seed.
    return likeliest_prior_draw(density, np.random.default_rng([seed, 0x7374]))


def likeliest_prior_draw(density: Density, rng: np.random.Generator) -> Floats:
    """Return the point with the highest density among some draws of the prior."""
    points = prior_points(density, draw_prior(density, _TRIED_STARTS, rng), rng)
    logs = density(points)
    logs[~np.isfinite(logs)] = -np.inf
    if np.isinf(logs).all():
        raise InputError(
            f"The model's density is 0 at its starting point, and at {_TRIED_STARTS} draws of its "
            "prior. Check that the data lie within the likelihood's support, and give the "
            "variables an initval. `model.debug()` shows which term is at fault."
        )
    return np.asarray(points[logs.argmax()])


def initial_values(density: Density, start: Floats) -> dict[str, Array]:
    """Return an unconstrained point in the form that `pm.sample` takes."""
    return {name: value[0, 0] for name, value in density.constrained(start[None, None]).items()}


def _has_gradient(model: Any) -> bool:
    try:
        model.dlogp()
    except (NotImplementedError, TypeError):
        return False
    return True


@contextmanager
def quiet() -> Iterator[None]:
    """Hold back PyMC's log, and the warnings of trial steps that overflow."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    finally:
        logger.setLevel(level)
