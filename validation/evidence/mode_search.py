"""The search for missed modes in a PyMC model: where it starts, and how its findings are told."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from postodds.problem.arrays import Array, Floats
from postodds.problem.errors import counted
from postodds.validation.evidence.comparability import Estimate
from postodds.validation.evidence.density import Density
from postodds.validation.evidence.graphs import observed_values, some_draws
from postodds.validation.evidence.modes import MOST_MISSED, Gradient, Modes, search_modes
from postodds.validation.evidence.prior_draws import (
    PriorDraws,
    draw_every_branch,
    has_branches,
    prior_points,
)

PRIOR_DRAWS = 128
_RANDOM_STARTS = 20
_BEST_STARTS = 12
_BRANCH_STARTS = 6
_MIRRORED_STARTS = 8
# A gradient by differences passes over the data once for each parameter. Up to this many rows in
# all, that is the quicker way. The call itself costs as much as some rows do.
_MOST_DIFFERENCED, _ROWS_OF_A_CALL = 8000, 250
_ORDER = (
    "If the modes are relabellings of one another, as in a mixture, order the components with "
    "transform=pm.distributions.transforms.ordered."
)
TEMPER = f'{_ORDER} Otherwise use method="smc", which tempers from the prior.'
MORE_PARTICLES = f"{_ORDER} Otherwise raise n_draws, or narrow the prior."


def search_starts(density: Density, prior_draws: PriorDraws, rng: np.random.Generator) -> Floats:
    """Return the points of the prior from which the search climbs."""
    points = prior_points(density, prior_draws, rng)
    starts = _first_and_best(density, points, _RANDOM_STARTS, _BEST_STARTS)
    if not has_branches(density):
        return starts
    points = prior_points(density, draw_every_branch(density, PRIOR_DRAWS, rng), rng)
    return np.vstack([starts, _first_and_best(density, points, _BRANCH_STARTS, _BRANCH_STARTS)])


def _first_and_best(density: Density, points: Floats, n_first: int, n_best: int) -> Floats:
    """Return the first possible points, and those of the others that have the highest density.

    A narrow basin is likelier to be found from the best of many draws than from a random one.
    """
    logs = density(points)
    points = points[np.isfinite(logs)]
    logs = logs[np.isfinite(logs)]
    best = n_first + np.argsort(-logs[n_first:])[:n_best]
    return np.vstack([points[:n_first], points[best]])


def modes_of(
    density: Density,
    theta: Floats,
    values: Mapping[str, Array],
    starts: Floats,
    log_marginal: float,
) -> Modes:
    """Search from these starts, and from mirror images of a draw of the posterior.

    `theta` and `values` are the posterior's draws, unconstrained and under their own names.
    """
    starts = np.vstack([starts, _mirror_images(density, values)])
    return search_modes(density, theta, starts, log_marginal, _gradient_of(density, theta[0, :1]))


def _gradient_of(density: Density, point: Floats) -> Gradient | None:
    """Return the gradient, if there is one and compiling it costs less than taking differences."""
    model = density.model
    rows = sum(data.size for data in observed_values(model, model.observed_RVs))
    if point.size * density.n_states * (rows + _ROWS_OF_A_CALL) < _MOST_DIFFERENCED:
        return None
    try:
        density.gradient(point)
    except (NotImplementedError, TypeError):
        return None
    return density.gradient


def _mirror_images(density: Density, values: Mapping[str, Array]) -> Floats:
    """Return one draw with its labels reversed or its signs changed, as symmetries would have it.

    Under a vague prior, few climbs from its draws would reach such a mode.
    """
    draw = some_draws(values, 1)
    transforms = density.model.rvs_to_transforms
    signed = [rv.name for rv in density.continuous if transforms[rv] is None]
    unordered = [rv.name for rv in density.continuous if draw[rv.name].ndim == 3]
    images = [
        draw | {name: draw[name][..., ::-1] for name in unordered},
        draw | {name: -draw[name] for name in signed},
        *(draw | {name: -draw[name]} for name in signed),
    ][:_MIRRORED_STARTS]
    stacked = {name: np.hstack([image[name] for image in images]) for name in draw}
    points = density.unconstrained(stacked, (1, len(images)))[0]
    points = points[np.isfinite(points).all(axis=1)]
    return np.asarray(points[np.isfinite(density(points))] if len(points) else points)


def with_minor_modes(integral: Estimate, modes: Modes) -> Estimate:
    """Add the mass of missed modes that are too small to object to, and as much to the error."""
    share = modes.missed_share
    if not share > 0.1 * integral.se:
        return integral
    return replace(
        integral,
        log_marginal=integral.log_marginal - float(np.log1p(-share)),
        se=float(np.hypot(integral.se, share)),
        notes=(*integral.notes, f"A missed mode with about {share:.2%} of the mass was added."),
    )


def why_missed(density: Density, theta: Floats, modes: Modes, remedy: str) -> str | None:
    if modes.missed_share <= MOST_MISSED:
        return None
    heaviest = modes.missed[0]
    notable = [mode for mode in modes.missed if mode.log_mass > heaviest.log_mass - np.log(100)]
    seen = modes.visited[0].point if modes.visited else np.median(theta[0], axis=0)
    share = f"about {modes.missed_share:.0%}" if modes.missed_share < 0.99 else "over 99%"
    place = "There" if len(notable) == 1 else "In the largest"
    return (
        f"The draws missed {counted(len(notable), 'mode')} of the posterior, with {share} of its "
        f"mass, so the estimate is too low. {place}, "
        f"{_differences(density, theta, heaviest.point, seen)} in the draws. {remedy}"
    )


def why_apart(density: Density, theta: Floats, modes: Modes) -> str:
    first, second = [mode.point for mode in modes.visited if mode.chains][:2]
    return (
        "The chains are in different modes of the posterior, and don't move between them, so they "
        f"can't weigh them. In one mode {_differences(density, theta, first, second)} in another. "
        f"{TEMPER}"
    )


def _differences(density: Density, theta: Floats, one: Floats, other: Floats) -> str:
    """Name the parameters in which two points differ most, with their values."""
    spaced = theta[0, :: 1 + theta.shape[1] // 50]
    values = density.constrained(np.vstack([one, other, spaced])[None])
    table = np.hstack([each.reshape(len(spaced) + 2, -1) for each in values.values()])
    labels = [
        label for rv in density.continuous for label in density.labels(rv, density.shapes[rv.name])
    ]
    with np.errstate(all="ignore"):
        gaps = np.nan_to_num(np.abs(table[0] - table[1]) / table[2:].std(axis=0), posinf=0)
    largest = np.argsort(-gaps)[:3]
    shown = sorted(k for k in largest if gaps[k] >= min(3, gaps.max()))
    here = ", ".join(f"{labels[k]} is {table[0, k]:.3g}" for k in shown)
    there = ", ".join(f"{table[1, k]:.3g}" for k in shown)
    return f"{here}, against {there}"
