"""A conjugate regression as its samplers see it: coordinates that diagonalise data and prior."""

from typing import NamedTuple

import numpy as np

from postodds.models.linear.rows import equalised
from postodds.problem.arrays import Floats, column_norms
from postodds.problem.families.conjugate import ConjugateProblem


class Coordinates(NamedTuple):
    """With beta = centre + root @ theta and sigma measured in `unit`:

        rows' sum of squares     data_rest - 2 pull . theta + data . theta^2
        prior's quadratic form   prior_rest + 2 pull . theta + prior . theta^2

    The second is over sigma^2 too where the prior `scales` with it.
    """

    centre: Floats
    root: Floats
    unit: float
    data: Floats
    prior: Floats
    pull: Floats
    data_rest: float
    prior_rest: float
    scales: bool


def prior_rows(problem: ConjugateProblem) -> Floats:
    """P, where P (beta - mean) is standard normal a priori, times sigma under a g-prior."""
    if problem.root is not None:
        return np.asarray(np.linalg.inv(problem.root))
    if problem.g is None:
        return np.zeros((0, len(problem.mean)))
    return np.asarray(np.linalg.qr(equalised(problem.design)[0], mode="r") / np.sqrt(problem.g))


def coordinates_of(problem: ConjugateProblem) -> Coordinates:
    """The prior enters as extra rows of one least-squares fit, at a rough value of sigma."""
    (x, y), extra = equalised(problem.design), prior_rows(problem)
    scales, n = problem.root is None, len(y)
    unit = np.sqrt(problem.s) or 1.0
    for last in (False, False, True):
        stacked = np.vstack([x / unit, extra / unit if scales else extra])
        target = np.concatenate([y / unit, stacked[n:] @ problem.mean])
        norms = column_norms(stacked)
        basis, triangle = np.linalg.qr(stacked / norms)
        left = target - basis @ (basis.T @ target)
        left -= basis @ (basis.T @ left)
        if not last:
            squares = unit**2 * np.sum(left[: None if scales else n] ** 2) + problem.v * problem.s
            unit = float(np.sqrt(squares / (n + problem.v)))
    rotation = np.linalg.eigh(basis[:n].T @ basis[:n])[1]
    top, bottom = basis[:n] @ rotation, basis[n:] @ rotation
    return Coordinates(
        centre=np.linalg.solve(triangle, basis.T @ target) / norms,
        root=np.ascontiguousarray(np.linalg.solve(triangle, rotation) / norms[:, None]),
        unit=unit,
        data=(top**2).sum(axis=0),
        prior=(bottom**2).sum(axis=0),
        pull=top.T @ left[:n],
        data_rest=float(left[:n] @ left[:n]),
        prior_rest=float(left[n:] @ left[n:]),
        scales=scales,
    )
