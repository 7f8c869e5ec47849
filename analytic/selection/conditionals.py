"""Selection's conditional laws: of the coefficients, of sigma, of g and of each indicator."""

import numpy as np
from scipy.special import chdtrc, expit, ndtr

from postodds.analytic.numerics.conditional import (
    Conditionals,
    Pivot,
    Values,
    defined,
    inclusion_pivot,
    variance_pivot,
)
from postodds.analytic.numerics.subsets.normal import Subsets
from postodds.analytic.selection.neighbours import Neighbours
from postodds.analytic.selection.projection import SelectionProjection, posterior_dof, rows_left
from postodds.problem.arrays import Floats, Ints
from postodds.problem.families.selection import HOFF, HYPER_G, SelectionProblem

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(20)


def selection_conditionals(
    data: SelectionProjection, values: Values, rng: np.random.Generator
) -> Conditionals:
    """`values` has beta and `included`, and g where that is learned."""
    problem, beta, included = data.problem, values["beta"], values["included"]
    held, g = problem.columns_of(included.T > 0).T, _g_of(problem, values)
    shrink, k, places = g / (1 + g), held.sum(axis=0), np.append(problem.flat, problem.shrunk)
    parts = (data.columns, data.norms, data.fits, data.root, places)
    subsets = Subsets(*parts, beta, held, np.zeros(len(g)), shrink)
    own = subsets.rss / (rows_left(problem) - k) if problem.kind == HOFF else 0.0
    squares = data.norms[-1] ** 2 * (1 / (1 + g) + shrink * subsets.rss + own)
    dof, sigma = posterior_dof(problem), values.get("sigma")
    of_sigma = None if sigma is None else chdtrc(dof, squares / sigma**2)
    if sigma is None:
        present = np.vstack([np.ones((len(problem.flat), len(g)), bool), held])
        squares = squares + np.sum(subsets.deviations**2, axis=0, where=present)
        sigma = variance_pivot(None, squares, dof + present.sum(axis=0), rng)[0]

    given, of_g = {"the model's size": included.sum(axis=0)}, None
    if not problem.g:
        fitted = subsets.fitted_squares / sigma**2
        given["g"], of_g = g, _g_pivot(problem, g, fitted, k)
    given |= {
        f"{name}'s inclusion": each
        for name, each in zip(problem.space.names, included, strict=True)
    }
    pivots = defined(
        ("sigma given the model", of_sigma, tuple(given)),
        ("g given the coefficients", of_g, ("sigma", "the model's size")),
    )
    return Conditionals(pivots, subsets.normal(problem.terms, sigma), {"sigma": sigma} | given)


def wide_selection_conditionals(
    data: SelectionProjection, neighbours: Neighbours, values: Values, rng: np.random.Generator
) -> Conditionals:
    """Pooled over the terms. Without beta, the indicators alone are tested."""
    included = values["included"] > 0
    models = zip(included.T, _g_of(data.problem, values), strict=True)
    chances = expit([neighbours.log_odds(model, g) for model, g in models]).T
    pivots = [Pivot("each indicator given the others", inclusion_pivot(included, chances, rng))]
    if not np.isfinite(values["beta"]).all():
        return Conditionals(pivots)
    narrow = selection_conditionals(data, values, rng)
    assert narrow.normal is not None
    normal = narrow.normal
    # Away from zero is positive, so that too much or too little shrinkage doesn't cancel.
    outward = ndtr(normal.standardised * np.where(normal.mean < 0, -1, 1))
    pivots += [Pivot("the coefficients that are in", outward), normal.length]
    return Conditionals([*pivots, *(pivot._replace(given=()) for pivot in narrow.pivots)])


def _g_of(problem: SelectionProblem, values: Values) -> Floats:
    return np.full(values["included"].shape[1], problem.g) if problem.g else values["g"]


def _g_pivot(problem: SelectionProblem, g: Floats, fitted: Floats, k: Ints) -> Floats:
    """`fitted` is the square of X beta over sigma^2, and k the number of X's columns."""
    if problem.kind != HYPER_G:
        return np.asarray(chdtrc(k + 1, (problem.design.n + fitted) / g))
    # Hyper-g has no closed form. Its density in log g is concave, with the mode found here.
    linear = 1 - k / 2 + fitted / 2
    root = np.sqrt(linear**2 + (k + 1) * fitted)
    mode = np.log(np.where(linear > 0, (linear + root) / (k + 1), fitted / (root - linear)))
    reach = 7 / np.sqrt(k + 1) + 24 / (k + 1)
    low = np.maximum(mode - 2 * reach, np.log(fitted / (40 + 3 * k)))
    high = np.where(k > 2, mode, np.maximum(mode, 0)) + reach
    cuts = np.array([low, np.clip(np.log(g), low, high), high])

    def log_density(u: Floats) -> Floats:
        values = np.exp(u)
        return np.asarray((1 - k / 2) * u - 1.5 * np.log1p(values) - fitted / (2 * values))

    half, peak = np.diff(cuts, axis=0) / 2, log_density(mode)
    below, above = half * sum(
        weight * np.exp(log_density(cuts[:2] + half * (1 + node)) - peak)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True)
    )
    return np.where(k > 0, below / (below + above), 1 - (1 + g) ** -0.5)
