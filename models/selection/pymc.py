"""Variable selection in PyMC, on the raw rows, with explicit indicators.

NUTS moves standardised copies of beta and sigma, and a flip of an indicator carries both with it.
That is a change of variables with its Jacobian, so a fault in it could slow the sampler but not
bias it. It factors cross-products, so nearly dependent columns are for the Gibbs engine.
"""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from postodds.models.linear.rows import error_scales, log_det
from postodds.models.runtime.pymc_sampler import Point, PymcSpec, as_pm_data
from postodds.models.selection.factor import Factored, factor
from postodds.models.selection.gibbs import SelectionGibbs
from postodds.problem.arrays import Flags
from postodds.problem.errors import InputError
from postodds.problem.families.selection import DEPENDENT, HOFF, HYPER_G, SelectionProblem

# The model prior is normalised for as many terms as an estimate of the evidence can sum over.
_MOST_SUMMED = 10


def selection_pymc_spec(problem: SelectionProblem) -> PymcSpec:
    space, scaled, terms = problem.space, factor(problem), len(problem.space.free)
    if scaled.rows > len(problem.owners) and scaled.triangle[-1, -1] ** 2 < 1e-11:
        raise InputError(
            "The full model fits so closely that the PyMC model's cross-products would lose the "
            "residual. Use Gibbs."
        )
    needs = np.array([[main in parents for main in range(terms)] for parents in space.parents])
    size_weight = np.full(terms + 1, -np.inf)
    size_weight[: space.max_size + 1] = space.log_size_weight
    data = {
        "x": problem.design.x,
        "response": problem.design.y,
        "row_scale": error_scales(problem.design),
        "gram": scaled.triangle.T @ scaled.triangle,
        "holds": (problem.owners[:, None] == np.arange(terms)) * 1.0,
        "always": (problem.owners < 0) * 1.0,
        "needs": needs * 1.0,
        "log_odds": space.log_odds,
        "log_size_weight": size_weight,
        **{name: getattr(scaled, name) for name in ("lengths", "at_zero", "per_slope", "spread")},
        "order": np.argsort([*problem.flat, *problem.shrunk]),
        "rows": float(scaled.rows),
        "g_unit": float(problem.g or problem.design.n),
        "log_constant": _log_constant(problem, scaled),
    }
    shape = ("selection", problem.kind, len(problem.flat), terms, len(problem.owners))
    outputs = ("included", "beta", "sigma", *([] if problem.g else ["g"]))
    return PymcSpec(shape, data, partial(_build, problem, data), outputs, partial(_start, problem))


def _log_constant(problem: SelectionProblem, scaled: Factored) -> float:
    """What the potentials and the changes of variables leave out."""
    space, is_hoff, two_pi = problem.space, problem.kind == HOFF, np.log(2 * np.pi)
    total = (is_hoff * np.log(2 / np.pi) - np.log(2 * (scaled.rows + is_hoff))) / 2
    total += log_det(scaled.spread * scaled.lengths[-1]) - len(problem.owners) * two_pi / 2
    if not problem.g:
        total += np.log(problem.design.n / 2) if problem.kind == HYPER_G else -two_pi / 2
    if len(space.free) <= _MOST_SUMMED:
        models = map(np.array, product([False, True], repeat=len(space.free)))
        weights = [space.log_weight(model) for model in models if _is_possible(scaled, model)]
        total += len(space.free) * np.log(2) - np.logaddexp.reduce(weights)
    return float(total)


def _is_possible(scaled: Factored, model: Flags) -> bool:
    held = scaled.problem.columns_of(model)
    pivots = np.linalg.qr(scaled.triangle[:, :-1][:, held], "r").diagonal()
    return bool(held.sum() < scaled.rows and (pivots**2 >= DEPENDENT).all())


def _build(problem: SelectionProblem, values: dict[str, Any]) -> pm.Model:
    coords = {"term": problem.design.columns, "predictor": problem.space.names}
    with pm.Model(coords=coords) as model:
        data = as_pm_data(values)
        z = pm.Bernoulli(
            "z", 0.5, dims="predictor", initval=np.zeros(len(coords["predictor"]), int)
        )
        pm.Deterministic("included", z.astype("int8"), dims="predictor")
        orphans = z @ (data["needs"] @ (1 - z))
        prior = z @ data["log_odds"] + data["log_size_weight"][z.sum()]
        pm.Potential("model_prior", pt.switch(orphans > 0, -np.inf, prior))
        g = data["g_unit"] if problem.g else _learned_g(problem.kind, data["g_unit"])

        beta, sigma = _parameters(problem, data, data["holds"] @ z + data["always"], g)
        pm.Normal("y", data["x"] @ beta, sigma * data["row_scale"], observed=data["response"])
    return model


def _parameters(
    problem: SelectionProblem, data: dict[str, Any], mask: Any, g: Any
) -> tuple[Any, Any]:
    """beta and sigma, with their priors, for the model that holds the columns in `mask`."""
    # An excluded column becomes a column of the identity, which changes no fit.
    gram = data["gram"][:-1, :-1] * pt.outer(mask, mask) + pt.diag(1 - mask)
    lower = pt.linalg.cholesky(gram)
    effects = pt.linalg.solve_triangular(lower, mask * data["gram"][:-1, -1], lower=True)
    k, rss, q = mask.sum(), 1 - effects @ effects, len(problem.flat)
    possible = pt.all(pt.diagonal(lower) ** 2 >= DEPENDENT) & (k < data["rows"])
    pm.Potential("full_rank", pt.switch(possible, 0.0, -np.inf))

    is_hoff = problem.kind == HOFF
    own, dof = rss / (data["rows"] - k) if is_hoff else 0.0, data["rows"] + int(is_hoff)
    centre = pt.log((own + (1 + g * rss) / (1 + g)) / dof) / 2
    log_sigma = centre + pm.Flat("log_sigma_scaled") / pt.sqrt(2 * dof)
    sigma, shrink = pt.exp(log_sigma), g / (1 + g)
    if is_hoff:
        pm.Potential("sigma_prior", (pt.log(own) - own / sigma**2) / 2 - log_sigma)

    noise = pm.Flat("beta_scaled", shape=len(problem.terms))
    standard = shrink * effects + pt.sqrt(shrink) * sigma * mask * noise[q:]
    slopes = mask * pt.linalg.solve_triangular(lower.T, standard, lower=False)
    # The g-prior's determinant and its powers of sigma cancel against the Jacobian's.
    pm.Potential("beta_prior", -(standard @ standard / (g * sigma**2) + k * pt.log1p(g)) / 2)
    pm.Potential("flat_jacobian", q * log_sigma)
    pm.Potential("idle_noise", -((1 - mask) @ noise[q:] ** 2) / 2)
    return _in_user_units(data, slopes, sigma, noise[:q] if q else None)


def _learned_g(kind: int, n: Any) -> Any:
    u = pm.Flat("log_g_over_n")
    g = pm.Deterministic("g", n * pt.exp(u))
    pm.Potential("g_prior", u - 1.5 * pt.log1p(g) if kind == HYPER_G else -(u + pt.exp(-u)) / 2)
    return g


def _in_user_units(data: dict[str, Any], beta: Any, sigma: Any, flat_noise: Any) -> tuple[Any, Any]:
    beta = beta * data["lengths"][-1] / data["lengths"][:-1]
    sigma = pm.Deterministic("sigma", sigma * data["lengths"][-1])
    if flat_noise is not None:
        flat = data["at_zero"] - data["per_slope"] @ beta + sigma * (data["spread"] @ flat_noise)
        beta = pt.concatenate([flat, beta])[data["order"]]
    return pm.Deterministic("beta", beta, dims="term"), sigma


def _start(problem: SelectionProblem, rng: np.random.Generator) -> Point:
    """The indicators start from a model that the prior allows, drawn without regard to y."""
    z = SelectionGibbs(problem, prior_only=True).start(rng).advance(1, True)["included"][0]
    point = {
        "z": z.astype(np.int64),
        "log_sigma_scaled": np.array(rng.uniform(-2, 2)),
        "beta_scaled": rng.uniform(-2, 2, len(problem.design.columns)),
    }
    return point if problem.g else point | {"log_g_over_n": np.array(rng.uniform(-2, 2))}
