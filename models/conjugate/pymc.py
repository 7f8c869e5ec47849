"""A conjugate regression in PyMC, on the raw rows.

NUTS moves a standardised copy of beta, which has no funnel with sigma. That is a change of
variables with its Jacobian, so a fault in it could slow the sampler but not bias it.
"""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from postodds.models.conjugate.coordinates import coordinates_of, prior_rows
from postodds.models.linear.rows import error_scales, log_det, log_scale_constant
from postodds.models.runtime.pymc_sampler import Point, PymcSpec, as_pm_data
from postodds.problem.families.conjugate import ConjugateProblem


def conjugate_pymc_spec(problem: ConjugateProblem) -> PymcSpec:
    design, coordinates, p = problem.design, coordinates_of(problem), len(problem.mean)
    rows = prior_rows(problem)
    data = {
        "x": design.x,
        "response": design.y,
        "row_scale": error_scales(design),
        "prior_mean": problem.mean,
        "prior_rows": rows if len(rows) else np.zeros((p, p)),
        "sigma_power": float(problem.g is not None),
        "residual_prior": np.array([problem.v, problem.s]),
        "log_sigma_unit": 1 / np.sqrt(2 * (max(design.n - p, 1) + problem.v)),
        **{
            name: getattr(coordinates, name)
            for name in ("centre", "root", "unit", "data", "prior", "pull")
        },
    }
    constant = log_scale_constant(problem.v, problem.s, coordinates.unit)
    constant += np.log(data["log_sigma_unit"]) + log_det(coordinates.root)
    if len(rows):
        unit = coordinates.unit ** (problem.g is not None)
        constant += log_det(rows.T) - p * np.log(np.sqrt(2 * np.pi) * unit)
    data["log_constant"] = constant

    def start(rng: np.random.Generator) -> Point:
        return {
            "log_sigma_scaled": np.array(rng.uniform(-2, 2)),
            "beta_scaled": rng.uniform(-2, 2, p),
        }

    return PymcSpec(
        ("conjugate", p), data, partial(_build, design.columns, data), ("beta", "sigma"), start
    )


def _build(columns: tuple[str, ...], values: dict[str, Any]) -> pm.Model:
    with pm.Model(coords={"term": columns}) as model:
        data = as_pm_data(values)
        log_sigma = data["log_sigma_unit"] * pm.Flat("log_sigma_scaled")
        sigma = pm.Deterministic("sigma", data["unit"] * pt.exp(log_sigma))
        v, s, power = data["residual_prior"][0], data["residual_prior"][1], data["sigma_power"]
        pm.Potential("sigma_prior", -v * (log_sigma + s / (2 * sigma**2)))

        to_data, to_prior = pt.exp(-2 * log_sigma), pt.exp(-2 * power * log_sigma)
        precision = data["data"] * to_data + data["prior"] * to_prior
        noise = pm.Flat("beta_scaled", shape=len(columns)) / pt.sqrt(precision)
        theta = data["pull"] * (to_data - to_prior) / precision + noise
        beta = pm.Deterministic("beta", data["centre"] + data["root"] @ theta, dims="term")
        pm.Potential("jacobian", -pt.log(precision).sum() / 2)

        standard = data["prior_rows"] @ (beta - data["prior_mean"]) / sigma**power
        pm.Potential("beta_prior", -(standard**2).sum() / 2 - power * len(columns) * log_sigma)
        pm.Normal("y", data["x"] @ beta, sigma * data["row_scale"], observed=data["response"])
    return model
