"""The full conditionals of the hierarchical model.

Draws hold no group means, so those are drawn from their own conditional. So is a latent scale of
each half-Cauchy, given which a variance is inverse chi-squared. The extended draws have the right
joint law just when the given ones do.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from postodds.analytic.hierarchical.given_scales import membership
from postodds.analytic.hierarchical.posterior import PooledPosterior
from postodds.analytic.numerics.conditional import (
    Conditionals,
    Normal,
    Pivot,
    Values,
    defined,
    rotated_normal,
    variance_pivot,
)
from postodds.problem.arrays import Floats, Ints
from postodds.problem.families.hierarchical import HierarchicalProblem


class Groups(NamedTuple):
    """In each draw: their thetas' averages, the variances of those given mu, and their means."""

    averages: Floats
    variances: Floats
    means: Floats


def drawn_groups(problem: HierarchicalProblem, values: Values, rng: np.random.Generator) -> Groups:
    mu, between = values.get("mu", 0.0), values.get("tau_group", 0.0) ** 2
    sizes = np.bincount(problem.group)[:, None]
    averages, within = membership(problem).T @ values["theta"] / sizes, values["tau"] ** 2 / sizes
    trust = between / np.maximum(between + within, 1e-300)  # Rounding can leave both scales 0.
    noise = np.sqrt(trust * within) * rng.standard_normal(averages.shape)
    return Groups(averages, between + within, mu + trust * (averages - mu) + noise)


def hierarchical_conditionals(
    exact: PooledPosterior, values: Values, rng: np.random.Generator
) -> Conditionals:
    """`values` has the whole of theta, and each of the problem's scalars."""
    problem, groups = exact.problem, drawn_groups(exact.problem, values, rng)
    given = {name: values[name] for name in problem.scalars}
    effects = {
        "tau": values["theta"] - groups.means[problem.group],
        "tau_group": groups.means - values.get("mu", 0.0),
    }
    pivots = []
    for name in problem.scales:
        latent = rng.chisquare(2, len(values[name])) / (
            values[name] ** -2 + problem.prior.tau_scale**-2
        )
        squares, dof = (effects[name] ** 2).sum(axis=0) + latent, len(effects[name]) + 1
        pivot = variance_pivot(values[name], squares, dof, rng)[1]
        pivots += defined(
            (f"{name} given the effects", pivot, tuple(k for k in given if k != name))
        )
    if "mu" in given:
        precision = problem.prior.mean_sd**-2 + (1 / groups.variances).sum(axis=0)
        mean = (groups.averages / groups.variances).sum(axis=0) / precision
        pivot = ndtr((given["mu"] - mean) * np.sqrt(precision))
        pivots.append(Pivot("mu given theta and the scales", pivot, problem.scales))
    return Conditionals(pivots, _of_theta(exact, values, groups.means), given)


def _of_theta(exact: PooledPosterior, values: Values, means: Floats) -> Normal:
    data, theta, tau = exact.data, values["theta"], values["tau"]
    total, names = data.variances[:, None] + tau**2, [f"theta[{k}]" for k in exact.problem.names]
    centres = data.loadings @ means
    mean = data.basis @ (centres + tau**2 / total * (data.estimate[:, None] - centres))
    sd = tau * np.sqrt(data.variances[:, None] / total)
    if not data.is_diagonal:
        return rotated_normal(names, theta, data.basis, mean, sd)

    def correlations(pairs: Ints, draws: slice) -> Iterator[Floats]:
        return iter(np.zeros((len(pairs), 1)))

    return Normal(names, theta, mean, sd, (theta - mean) / sd, names, correlations)
