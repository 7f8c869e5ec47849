"""Ridge and spike-and-slab in PyMC, on the raw rows, with explicit indicators.

    y ~ N(Z gamma + X b, sigma^2 / weights),      gamma flat
    b = z * alpha,      z ~ Bernoulli(pi),      alpha ~ N(0, sigma_b^2)

The entries of b are the effects. Under ridge every z is 1. `Hyper` describes the priors of sigma,
sigma_b and pi, each of which is fixed if its `v`, `v_b` or `a` is 0.

Two letters have a second use. `problem.z` is the matrix Z, and not the indicators z. `hyper.b` and
`data["b"]` are the second shape of pi's prior, Beta(a, b), and not the effects.

The *adjusted* X and y are their residuals on Z, after each row is multiplied by the root of its
weight. They serve the changes of variables and the output `explained`.

alpha is as wide as its prior (the slab) while z is 0 and far narrower while it is 1, and no one
step size suits both. So NUTS moves a standardised copy of alpha, and a flip of z carries alpha with
it. That is a change of variables with its Jacobian: the model is the same.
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

# Each gradient needs the Cholesky factor of a matrix with a row and a column for each effect.
_MOST_COLUMNS = 300


def shrinkage_pymc_spec(problem: ShrinkageProblem) -> PymcSpec:
    """Return the model with this problem's data and prior."""
    hyper = problem.hyper
    m = len(problem.shrunk)
    if m > _MOST_COLUMNS:
        raise InputError(
            f"The PyMC model takes up to {_MOST_COLUMNS} columns, not {m:,}. Use Gibbs."
        )
    adjusted = AdjustedData(problem)
    columns = adjusted.triangle()[:, :-1]
    y_squares = float(adjusted.y @ adjusted.y)
    sigma_unit = np.sqrt((y_squares + hyper.v * hyper.s) / (adjusted.rows + hyper.v))

    log_sd_constants = 0.0
    if hyper.v:
        log_sd_constants += _log_sd_constant(hyper.v, hyper.s, sigma_unit, adjusted.rows)
    if hyper.v_b:
        log_sd_constants += _log_sd_constant(hyper.v_b, hyper.s_b, np.sqrt(hyper.s_b), rows=0)

    # `order` takes gamma and then b into the order of the problem's terms.
    order = np.argsort([*problem.flat, *problem.shrunk])
    data = {
        "x": np.column_stack([problem.z, problem.effects.block(slice(0, m)).T])[:, order],
        "response": problem.design.y,
        "row_scale": error_scales(problem.design),
        "order": order,
        "gram": columns.T @ columns,  # X'X, adjusted
        "products": adjusted.products,  # X'y, adjusted
        "gamma_at_zero": adjusted.at_zero,
        "gamma_per_effect": adjusted.per_effect,
        "gamma_root": adjusted.root,
        "rows": float(adjusted.rows),  # the number of rows less the number of Z's columns
        "sigma_unit": sigma_unit,
        "v": hyper.v,
        "s": hyper.s,
        "v_b": hyper.v_b,
        "s_b": hyper.s_b,
        "a": hyper.a,
        "b": hyper.b,
        # `as_pm_data` adds this to the log density, so its integral is the marginal likelihood.
        "log_constant": log_det(adjusted.root) + log_sd_constants,
        "fixed_pi": hyper.pi,
    }

    outputs = ["sigma", "sigma_b", "explained"]
    if not hyper.is_ridge:
        outputs += ["pi", "size", "included"]
    outputs.append("beta")
    what_is_learned = (bool(hyper.v), bool(hyper.v_b), bool(hyper.a))
    return PymcSpec(
        cache_key=("shrinkage", m, len(problem.flat), hyper.is_ridge, what_is_learned),
        data=data,
        build=partial(_build, problem, data),
        outputs=tuple(outputs),
        start=partial(_start, problem),
    )


def _build(problem: ShrinkageProblem, values: dict[str, Any]) -> pm.Model:
    hyper = problem.hyper
    m = len(problem.shrunk)
    n_flat = len(problem.flat)
    with pm.Model(coords={"term": problem.terms, "predictor": problem.effects.names}) as model:
        data = as_pm_data(values)

        if hyper.v:
            sigma = _learned_sd("sigma", data["v"], data["s"], data["sigma_unit"], data["rows"])
        else:
            sigma = pt.sqrt(data["s"])
        sigma_b = pt.sqrt(data["s_b"])
        if hyper.v_b:
            sigma_b = _learned_sd("sigma_b", data["v_b"], data["s_b"], unit=sigma_b, rows=0)
        sigma = pm.Deterministic("sigma", sigma)
        sigma_b = pm.Deterministic("sigma_b", sigma_b)
        z = pt.ones(m) if hyper.is_ridge else _indicators(data, learns_pi=bool(hyper.a))

        # alpha is measured from its posterior mean given z and the sds, in units of its spread.
        precision = data["gram"] * pt.outer(z, z) / sigma**2 + pt.eye(m) / sigma_b**2
        lower = pt.linalg.cholesky(precision)
        pull = pt.linalg.solve_triangular(lower, z * data["products"] / sigma**2, lower=True)
        alpha_scaled = pm.Flat("alpha_scaled", shape=m)
        alpha = pt.linalg.solve_triangular(lower.T, pull + alpha_scaled, lower=False)
        pm.Potential("slab", pm.logp(pm.Normal.dist(0, sigma_b), alpha).sum())
        # This is the Jacobian of gamma's change of variables below, and of alpha's.
        pm.Potential("jacobian", n_flat * pt.log(sigma) - pt.log(pt.diagonal(lower)).sum())
        b = z * alpha

        gamma = pt.zeros(0)
        if n_flat:
            noise = data["gamma_root"] @ pm.Flat("gamma_scaled", shape=n_flat)
            gamma = data["gamma_at_zero"] - b @ data["gamma_per_effect"] + sigma * noise
        beta = pm.Deterministic("beta", pt.concatenate([gamma, b])[data["order"]], dims="term")

        # `explained` is a Bayesian R^2: the effects' share of the variance that Z leaves in y.
        fitted_squares = b @ data["gram"] @ b
        pm.Deterministic("explained", fitted_squares / (fitted_squares + data["rows"] * sigma**2))
        pm.Normal("y", data["x"] @ beta, sigma * data["row_scale"], observed=data["response"])
    return model


def _learned_sd(name: str, v: Any, s: Any, unit: Any, rows: Any) -> Any:
    """Add and return an sd whose square is v s / chi-squared(v) a priori.

    NUTS moves log(sd / unit), scaled to about unit width after `rows` observations.
    """
    log_ratio = pm.Flat(f"log_{name}_scaled") / pt.sqrt(2 * (v + rows + 1))
    sd = unit * pt.exp(log_ratio)
    pm.Potential(f"{name}_prior", -v * (log_ratio + s / (2 * sd**2)))
    return sd


def _log_sd_constant(v: float, s: float, unit: float, rows: int) -> float:
    """Return what `_learned_sd` leaves out of the log density: a constant, and its Jacobian."""
    return float(log_scale_constant(v, s, unit) - np.log(2 * (v + rows + 1)) / 2)


def _indicators(data: dict[str, Any], learns_pi: bool) -> Any:
    """Add pi and the indicators z to the model, and return z."""
    if learns_pi:
        pi = pm.Beta("pi", data["a"], data["b"])
    else:
        pi = pm.Deterministic("pi", 1.0 * data["fixed_pi"])
    z = pm.Bernoulli("z", pi, dims="predictor")
    pm.Deterministic("included", z.astype("int8"), dims="predictor")
    pm.Deterministic("size", z.sum().astype("float64"))
    return z


def _start(problem: ShrinkageProblem, rng: np.random.Generator) -> Point:
    """Draw a dispersed starting point. Variables that this model lacks are ignored."""
    m = len(problem.shrunk)
    return {
        "log_sigma_scaled": np.array(rng.uniform(-2, 2)),
        "log_sigma_b_scaled": np.array(rng.uniform(-2, 2)),
        "pi_logodds__": np.array(rng.uniform(-2, 2)),
        "alpha_scaled": rng.uniform(-2, 2, m),
        "gamma_scaled": rng.uniform(-2, 2, len(problem.flat)),
        "z": rng.integers(0, 2, m),
    }
