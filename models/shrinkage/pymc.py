"""Ridge and spike-and-slab in PyMC, on the raw rows, with explicit indicators.

An effect is b = z * alpha. alpha is as wide as the slab while z is 0 and far narrower while it
is 1, and no one step size suits both. So NUTS moves a standardised copy of alpha, and a flip of
z carries alpha with it. That is a change of variables with its Jacobian: the model is the same.
"""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from postodds.models.linear.rows import error_scales, log_det, log_scale_constant
from postodds.models.runtime.pymc_sampler import Point, PymcSpec, as_pm_data
from postodds.models.shrinkage.adjusted import AdjustedData
from postodds.problem.errors import InputError
from postodds.problem.families.shrinkage import ShrinkageProblem

# Each gradient factors a square matrix of this size.
_MOST_COLUMNS = 300


def shrinkage_pymc_spec(problem: ShrinkageProblem) -> PymcSpec:
    h, m = problem.hyper, len(problem.shrunk)
    if m > _MOST_COLUMNS:
        raise InputError(
            f"The PyMC model takes up to {_MOST_COLUMNS} columns, not {m:,}. Use Gibbs."
        )
    adjusted, order = AdjustedData(problem), np.argsort([*problem.flat, *problem.shrunk])
    columns, squares = adjusted.triangle()[:, :-1], adjusted.y @ adjusted.y
    data = {
        "x": np.column_stack([problem.z, problem.effects.block(slice(0, m)).T])[:, order],
        "response": problem.design.y,
        "row_scale": error_scales(problem.design),
        "order": order,
        "gram": columns.T @ columns,
        "products": adjusted.products,
        "gamma_at_zero": adjusted.at_zero,
        "gamma_per_effect": adjusted.per_effect,
        "gamma_root": adjusted.root,
        "rows": float(adjusted.rows),
        "sigma_unit": np.sqrt((squares + h.v * h.s) / (adjusted.rows + h.v)),
        **h._asdict(),
    }
    data["log_constant"] = log_det(adjusted.root) + sum(
        log_scale_constant(v, s, unit) - np.log(2 * (v + rows + 1)) / 2
        for v, s, unit, rows in [
            (h.v, h.s, data["sigma_unit"], adjusted.rows),
            (h.v_b, h.s_b, np.sqrt(h.s_b), 0),
        ]
        if v
    )
    data["fixed_pi"] = data.pop("pi")
    shape = ("shrinkage", m, len(problem.flat), h.is_ridge, bool(h.v), bool(h.v_b), bool(h.a))
    sparse = () if h.is_ridge else ("pi", "size", "included")
    outputs = ("sigma", "sigma_b", "explained", *sparse, "beta")
    return PymcSpec(shape, data, partial(_build, problem, data), outputs, partial(_start, problem))


def _build(problem: ShrinkageProblem, values: dict[str, Any]) -> pm.Model:
    h, m, q = problem.hyper, len(problem.shrunk), len(problem.flat)
    with pm.Model(coords={"term": problem.terms, "predictor": problem.effects.names}) as model:
        data = as_pm_data(values)
        sigma = (
            _scale("sigma", data["v"], data["s"], data["sigma_unit"], data["rows"]) if h.v else None
        )
        sigma_b = (
            _scale("sigma_b", data["v_b"], data["s_b"], pt.sqrt(data["s_b"]), 0) if h.v_b else None
        )
        sigma = pm.Deterministic("sigma", pt.sqrt(data["s"]) if sigma is None else sigma)
        sigma_b = pm.Deterministic("sigma_b", pt.sqrt(data["s_b"]) if sigma_b is None else sigma_b)
        z = pt.ones(m) if h.is_ridge else _indicators(data, learns_pi=bool(h.a))

        precision = data["gram"] * pt.outer(z, z) / sigma**2 + pt.eye(m) / sigma_b**2
        factor = pt.linalg.cholesky(precision)
        pull = pt.linalg.solve_triangular(factor, z * data["products"] / sigma**2, lower=True)
        alpha = pt.linalg.solve_triangular(
            factor.T, pull + pm.Flat("alpha_scaled", shape=m), lower=False
        )
        pm.Potential("slab", pm.logp(pm.Normal.dist(0, sigma_b), alpha).sum())
        pm.Potential("jacobian", q * pt.log(sigma) - pt.log(pt.diagonal(factor)).sum())
        b = z * alpha

        noise = data["gamma_root"] @ pm.Flat("gamma_scaled", shape=q) if q else pt.zeros(0)
        gamma = data["gamma_at_zero"] - b @ data["gamma_per_effect"] + sigma * noise if q else noise
        beta = pm.Deterministic("beta", pt.concatenate([gamma, b])[data["order"]], dims="term")
        fitted = b @ data["gram"] @ b
        pm.Deterministic("explained", fitted / (fitted + data["rows"] * sigma**2))
        pm.Normal("y", data["x"] @ beta, sigma * data["row_scale"], observed=data["response"])
    return model


def _scale(name: str, v: Any, s: Any, unit: Any, rows: Any) -> Any:
    """An sd whose square is v s / chi-squared(v), moved on a logarithm of about unit width."""
    log_scale = pm.Flat(f"log_{name}_scaled") / pt.sqrt(2 * (v + rows + 1))
    scale = unit * pt.exp(log_scale)
    pm.Potential(f"{name}_prior", -v * (log_scale + s / (2 * scale**2)))
    return scale


def _indicators(data: dict[str, Any], learns_pi: bool) -> Any:
    pi = (
        pm.Beta("pi", data["a"], data["b"])
        if learns_pi
        else pm.Deterministic("pi", 1.0 * data["fixed_pi"])
    )
    z = pm.Bernoulli("z", pi, dims="predictor")
    pm.Deterministic("included", z.astype("int8"), dims="predictor")
    pm.Deterministic("size", z.sum().astype("float64"))
    return z


def _start(problem: ShrinkageProblem, rng: np.random.Generator) -> Point:
    """Variables that this model lacks are ignored."""
    m = len(problem.shrunk)
    scalars = ("log_sigma_scaled", "log_sigma_b_scaled", "pi_logodds__")
    return {name: np.array(rng.uniform(-2, 2)) for name in scalars} | {
        "alpha_scaled": rng.uniform(-2, 2, m),
        "gamma_scaled": rng.uniform(-2, 2, len(problem.flat)),
        "z": rng.integers(0, 2, m),
    }
