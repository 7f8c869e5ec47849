"""Variable selection in PyMC: explicit indicators, with beta and sigma out of their step.

Given the indicators and g, sigma and beta are then built from independent standard variables.
The model works on cross-products, so nearly dependent columns are for the Gibbs engine.
"""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from postodds.models._pymc_sampler import Point, Recipe, shared
from postodds.models._selection_factor import factor
from postodds.models._selection_gibbs import SelectionGibbs
from postodds.problem._errors import InputError
from postodds.problem._selection import DEPENDENT, HOFF, HYPER_G, SelectionProblem


def selection_recipe(problem: SelectionProblem) -> Recipe:
    space, scaled, terms = problem.space, factor(problem), len(problem.space.free)
    if problem.rows > len(problem.owners) and scaled.triangle[-1, -1] ** 2 < 1e-11:
        raise InputError(
            "The full model fits so closely that the PyMC model's cross-products would lose the "
            "residual. Use Gibbs."
        )
    needs = np.array([[main in parents for main in range(terms)] for parents in space.parents])
    size_weight = np.full(terms + 1, -np.inf)
    size_weight[: space.max_size + 1] = space.log_size_weight
    data = {
        "gram": scaled.triangle.T @ scaled.triangle,
        "holds": (problem.owners[:, None] == np.arange(terms)) * 1.0,
        "always": (problem.owners < 0) * 1.0,
        "needs": needs * 1.0,
        "log_odds": space.log_odds,
        "log_size_weight": size_weight,
        **{name: getattr(scaled, name) for name in ("lengths", "at_zero", "per_slope", "spread")},
        "order": np.argsort([*problem.flat, *problem.shrunk]),
        **{name: float(value) for name, value in [("rows", problem.rows), ("dof", problem.dof)]},
        "g_unit": float(problem.g or problem.design.n),
    }
    shape = ("selection", problem.kind, len(problem.flat), terms, len(problem.owners))
    outputs = ("included", "beta", "sigma", *([] if problem.g else ["g"]))
    return Recipe(shape, data, partial(_build, problem, data), outputs, partial(_start, problem))


def _build(problem: SelectionProblem, values: dict[str, Any]) -> pm.Model:
    coords = {"term": problem.design.columns, "predictor": problem.space.names}
    with pm.Model(coords=coords) as model:
        data = shared(values)
        z = pm.Bernoulli(
            "z", 0.5, dims="predictor", initval=np.zeros(len(coords["predictor"]), int)
        )
        pm.Deterministic("included", z.astype("int8"), dims="predictor")
        orphans = z @ (data["needs"] @ (1 - z))
        prior = z @ data["log_odds"] + data["log_size_weight"][z.sum()]
        pm.Potential("model_prior", pt.switch(orphans > 0, -np.inf, prior))
        g = data["g_unit"] if problem.g else _learned_g(problem.kind, data["g_unit"])

        # An excluded column becomes a column of the identity, which changes no fit.
        mask = data["holds"] @ z + data["always"]
        gram = data["gram"][:-1, :-1] * pt.outer(mask, mask) + pt.diag(1 - mask)
        lower = pt.linalg.cholesky(gram)
        effects = pt.linalg.solve_triangular(lower, mask * data["gram"][:-1, -1], lower=True)
        k, rss = mask.sum(), 1 - effects @ effects
        own = rss / (data["rows"] - k) if problem.kind == HOFF else 0.0
        squares = own + (1 + g * rss) / (1 + g)
        fit = (
            -k * pt.log1p(g)
            - data["dof"] * pt.log(squares)
            + (pt.log(own) if problem.kind == HOFF else 0)
        )
        possible = pt.all(pt.diagonal(lower) ** 2 >= DEPENDENT) & (k < data["rows"])
        pm.Potential("y", pt.switch(possible, fit / 2, -np.inf))

        sigma, shrink = pt.sqrt(squares / pm.ChiSquared("chi_squared", data["dof"])), g / (1 + g)
        noise = pm.Normal("beta_scaled", shape=len(problem.design.columns))
        target = shrink * effects + pt.sqrt(shrink) * sigma * noise[len(problem.flat) :]
        beta = mask * pt.linalg.solve_triangular(lower.T, target, lower=False)
        _in_user_units(data, beta, sigma, noise[: len(problem.flat)] if len(problem.flat) else None)
    return model


def _learned_g(kind: int, n: Any) -> Any:
    u = pm.Flat("log_g_over_n")
    g = pm.Deterministic("g", n * pt.exp(u))
    pm.Potential("g_prior", u - 1.5 * pt.log1p(g) if kind == HYPER_G else -(u + pt.exp(-u)) / 2)
    return g


def _in_user_units(data: dict[str, Any], beta: Any, sigma: Any, flat_noise: Any) -> None:
    beta = beta * data["lengths"][-1] / data["lengths"][:-1]
    sigma = pm.Deterministic("sigma", sigma * data["lengths"][-1])
    if flat_noise is not None:
        flat = data["at_zero"] - data["per_slope"] @ beta + sigma * (data["spread"] @ flat_noise)
        beta = pt.concatenate([flat, beta])[data["order"]]
    pm.Deterministic("beta", beta, dims="term")


def _start(problem: SelectionProblem, rng: np.random.Generator) -> Point:
    """The indicators start from a model that the prior allows, drawn without regard to y."""
    z = SelectionGibbs(problem, prior_only=True).start(rng).advance(1, True)["included"][0]
    point = {
        "z": z.astype(np.int64),
        "chi_squared_log__": np.array(np.log(rng.chisquare(problem.dof))),
        "beta_scaled": rng.uniform(-2, 2, len(problem.design.columns)),
    }
    return point if problem.g else point | {"log_g_over_n": np.array(rng.uniform(-2, 2))}
