"""A selection problem's columns with the flat ones projected out, and the way back."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from postodds.analytic.numerics.subsets.likelihood import GPrior
from postodds.problem.arrays import Floats, Ints, column_norms
from postodds.problem.design.rank import ROUNDING
from postodds.problem.errors import InputError, quoted
from postodds.problem.families.selection import DEPENDENT, HOFF, SelectionProblem


@dataclass(frozen=True, eq=False)
class SelectionProjection:
    """`columns` are the g-prior's and then y: weighted, less their fit on the flat ones, length 1.

    `norms` were their lengths, and `fits` has a column of least-squares coefficients for each.
    Given the slopes b and sigma, the flat coefficients have the mean `fits @ (-b, 1)` and the
    covariance `sigma^2 root @ root.T`.
    """

    problem: SelectionProblem
    columns: Floats
    norms: Floats
    fits: Floats
    root: Floats

    def split(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        """`rows @ beta` as loadings on the slopes, a shift, and its own variance over sigma^2."""
        flat = rows[:, self.problem.flat]
        fitted = flat @ self.fits
        loadings = (rows[:, self.problem.shrunk] - fitted[:, :-1]) / self.norms[:-1]
        return loadings, fitted[:, -1], ((flat @ self.root) ** 2).sum(axis=1)


def project(problem: SelectionProblem) -> SelectionProjection:
    """Centring comes first, which loses nothing to a large mean."""
    design, level = problem.design, int(problem.has_flat_intercept)
    kept, weights = problem.flat[level:], design.row_weights
    raw = np.column_stack([design.x[:, [*kept, *problem.shrunk]], design.y])
    means = np.average(raw, 0, weights) * level
    centred = raw - means
    centred -= np.average(centred, 0, weights) * level
    centred[:, np.abs(centred).max(axis=0) <= ROUNDING * np.abs(means)] = 0
    z, rest = np.split(centred * np.sqrt(weights)[:, None], [len(kept)], axis=1)
    left, fits, root = _regressed(z, rest, [design.columns[j] for j in kept])
    if level:
        z_means, own = means[: len(kept)], [[weights.sum() ** -0.5]]
        fits = np.vstack([means[len(kept) :] - z_means @ fits, fits])
        root = np.block(
            [[np.array(own), -(z_means @ root)[None]], [np.zeros((len(kept), 1)), root]]
        )
    if np.ptp(design.y) == 0 or not rest[:, -1].any():
        raise InputError(
            f"The response {design.response!r} is constant, so there is nothing to explain."
        )
    shares = np.linalg.norm(left / column_norms(rest), axis=0)
    if shares[-1] < 1e-13:
        raise fitted_exactly(problem, [design.columns[j] for j in kept])
    left[:, np.flatnonzero(shares[:-1] ** 2 < DEPENDENT)] = 0
    norms = column_norms(left)
    return SelectionProjection(problem, left / norms, norms, fits, root)


def rows_left(problem: SelectionProblem) -> int:
    """After the flat columns. A model needs fewer columns than this."""
    return problem.design.n - len(problem.flat)


def posterior_dof(problem: SelectionProblem) -> int:
    """Of sigma^2."""
    return rows_left(problem) + (problem.kind == HOFF)


def g_prior_of(problem: SelectionProblem) -> GPrior:
    g, widest = problem.g or 0.0, min(len(problem.owners), rows_left(problem))
    stretch = 1 / math.sqrt(widest + 10)
    spread = 1 / max(posterior_dof(problem) - 2, 1)  # Where it doesn't exist, no sd is reported.
    rows, n = float(rows_left(problem)), float(problem.design.n)
    return GPrior(problem.kind, rows, spread, n, g, math.log1p(g), stretch)


def fitted_exactly(problem: SelectionProblem, names: list[str]) -> InputError:
    return InputError(
        f"The response {problem.design.response!r} is fitted exactly by {quoted(names)}, so there "
        "is no error variance to learn."
    )


def require_independent(triangle: Floats, names: list[str]) -> None:
    """`triangle` is R of kept columns of length 1."""
    if (dependent := np.diag(triangle) ** 2 < DEPENDENT).any():
        raise InputError(
            f"The kept column {names[dependent.argmax()]!r} is constant, or depends on other "
            "kept columns."
        )


def _regressed(z: Floats, rest: Floats, names: list[str]) -> tuple[Floats, Floats, Floats]:
    """Residuals, coefficients and a root of (Z'Z)^-1. A second pass mends the first's rounding."""
    if not names:
        return rest.copy(), np.empty((0, rest.shape[1])), np.empty((0, 0))
    norms = column_norms(z)
    basis, triangle = np.linalg.qr(z / norms)
    require_independent(triangle, names)
    root = solve_triangular(triangle, np.eye(len(names))) / norms[:, None]
    along = basis.T @ rest
    left = rest - basis @ along
    return left - basis @ (basis.T @ left), root @ along, root


def triangle_of(data: SelectionProjection, used: Ints) -> Floats:
    """R of some scaled columns and y, made square."""
    columns = data.columns[:, [*used, -1]]
    triangle = np.zeros((columns.shape[1],) * 2)
    triangle[: len(columns)] = np.linalg.qr(columns, mode="r")
    return triangle
