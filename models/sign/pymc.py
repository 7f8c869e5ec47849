"""The sign test's full model in PyMC, on the raw rows, in three forms with one posterior.

plain     an indicator, a magnitude and flat slopes. With uncentred covariates the indicator
          sticks, since a flip of the sign would need the slopes to jump with it.
sheared   the slopes are measured from their best values given the tested coefficient, so
          they do jump with it.
marginal  sheared, with the indicator summed out: NUTS alone.

Every variable is measured in a unit taken from least squares, which changes no prior and
makes the sampler blind to the data's units.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from postodds.models.linear.rows import log_det
from postodds.models.runtime.pymc_sampler import Point, PymcSpec, as_pm_data
from postodds.models.sign.geometry import Geometry, dispersed_start, geometry_of
from postodds.problem.families.sign import SignProblem

# From the regression's mean and sigma, each row's mean and sd given the rows before it.
type Rows = Callable[[Any, Any], tuple[Any, Any]]
# Adds the errors' own variables to the model, and may fit the data's units to them.
type Errors = Callable[[dict[str, Any]], Rows]


def sign_pymc_spec(problem: SignProblem, form: str) -> PymcSpec:
    geometry = geometry_of(problem)
    return spec_of(problem, geometry, form, sign_data(problem, geometry, form), _independent)


def spec_of(
    problem: SignProblem, geometry: Geometry, form: str, data: dict[str, Any], errors: Errors
) -> PymcSpec:
    spike = problem.prior.pi_zero > 0
    return PymcSpec(
        cache_key=(errors, form, spike, problem.index, len(problem.others)),
        data=data,
        build=partial(_build, problem, form, data, errors),
        outputs=("beta", "sigma", "null", *(["zero"] if spike else [])),
        start=partial(_start, problem, geometry, form, data),
    )


def sign_data(problem: SignProblem, geometry: Geometry, form: str) -> dict[str, Any]:
    g, tau = geometry, problem.prior.tau
    unit = min(tau, g.se) / 2
    # At the spike the magnitude touches nothing, so any proper prior gives the same model.
    # One as wide as the likelihood lets the chain step off the spike (Carlin and Chib's device).
    idle = min(tau, abs(g.estimate) + g.se)
    data = {
        "x": problem.design.x,
        "response": problem.design.y,
        "threshold": problem.threshold,
        "weights": np.array(problem.prior.weights),
        "magnitude_unit": unit,
        "magnitude_scales": np.array([tau, idle, tau]) / unit,
        "sigma_unit": g.s,
        "log_sigma_unit": 1 / np.sqrt(2 * g.dof),
    }
    if form == "plain":
        units = np.hypot(g.s * np.linalg.norm(g.root, axis=1), g.se * g.slopes_per_b)
        data |= {"centre": g.slopes_at_zero - g.estimate * g.slopes_per_b, "units": units}
        jacobian = np.log(units).sum()
    else:
        data |= {"centre": g.slopes_at_zero, "shear": g.slopes_per_b, "root": g.root}
        jacobian = log_det(g.s * g.root)
    return data | {"log_constant": jacobian - np.log(2 * g.dof) / 2}


def _independent(data: dict[str, Any]) -> Rows:
    return lambda mean, sigma: (mean, sigma)


def _build(problem: SignProblem, form: str, values: dict[str, Any], errors: Errors) -> pm.Model:
    spike, p = problem.prior.pi_zero > 0, len(problem.others)
    with pm.Model(coords={"term": problem.design.columns}) as model:
        data = as_pm_data(values)
        rows = errors(data)
        log_sigma = data["log_sigma_unit"] * pm.Flat("log_sigma_scaled")
        sigma = pm.Deterministic("sigma", data["sigma_unit"] * pt.exp(log_sigma))
        w = pm.Flat("slopes_scaled", shape=p) if p else pt.zeros(0)
        if form != "plain":
            pm.Potential("flat_slopes", p * log_sigma)  # The Jacobian of scaling w by sigma.
        coefficients = partial(_coefficients, data, problem.index, w, sigma)
        if form == "marginal":
            state, magnitude = _summed_out(data, spike, coefficients, lambda m: rows(m, sigma))
        else:
            state = _indicator(data["weights"], spike)
            magnitude = _magnitude(data["magnitude_scales"][state])
        beta = pm.Deterministic("beta", coefficients((state - 1) * magnitude), dims="term")
        pm.Deterministic("null", pt.le(state, 1).astype("int8"))
        if spike:
            pm.Deterministic("zero", pt.eq(state, 1).astype("int8"))
        if form != "marginal":
            pm.Normal("y", *rows(data["x"] @ beta, sigma), observed=data["response"])
    return model


def _indicator(weights: Any, spike: bool) -> Any:
    """The state: 0 below the threshold, 1 at it, 2 above."""
    return pm.Categorical("z", weights) if spike else 2 - 2 * pm.Bernoulli("z", weights[0])


def _magnitude(scale: Any) -> Any:
    # Softplus, not log: under a log the normal tail becomes a wall that NUTS diverges on.
    softplus = pm.distributions.transforms.log_exp_m1
    return pm.HalfNormal("magnitude_scaled", scale, default_transform=softplus, initval=1.0)


def _coefficients(data: dict[str, Any], index: int, w: Any, sigma: Any, signed: Any) -> Any:
    b = data["magnitude_unit"] * signed
    if "shear" in data:
        slopes = data["centre"] - b * data["shear"] + sigma * (data["root"] @ w)
    else:
        slopes = data["centre"] + data["units"] * w
    return pt.concatenate([slopes[:index], [data["threshold"] + b], slopes[index:]])


def _summed_out(data: dict[str, Any], spike: bool, coefficients: Any, law: Any) -> tuple[Any, Any]:
    """The mixture likelihood. An independent normal then picks the state from its conditional."""
    scales, states = data["magnitude_scales"], np.array([0, 1, 2] if spike else [0, 2])
    magnitude = _magnitude(scales[0])

    def log_joint(state: int) -> Any:
        mean = data["x"] @ coefficients((state - 1) * magnitude)
        rows = pm.logp(pm.Normal.dist(*law(mean)), data["response"]).sum()
        return pt.log(data["weights"][state]) + rows + (idle if state == 1 else 0)

    own, shared = (pm.logp(pm.HalfNormal.dist(scales[k]), magnitude) for k in (1, 0))
    idle = own - shared
    joint = pt.stack([log_joint(int(state)) for state in states])
    top = joint.max()
    cumulative = pt.cumsum(pt.exp(joint - top))
    pm.Potential("y", top + pt.log(cumulative[-1]))
    uniform = pm.math.invprobit(pm.Normal("pick"))
    chosen = pt.lt(cumulative[:-1], uniform * cumulative[-1]).sum()
    return pt.as_tensor(states)[chosen], magnitude


def _start(
    problem: SignProblem, g: Geometry, form: str, data: dict[str, Any], rng: np.random.Generator
) -> Point:
    b = dispersed_start(g, problem.prior.tau, rng)
    state = int(rng.choice(np.flatnonzero(data["weights"])))
    magnitude = max(abs(b) / data["magnitude_unit"], 1e-3)
    misfit = ((state - 1) * abs(b) - g.estimate) / g.se
    log_sigma = 0.5 * np.log1p(misfit**2 / g.dof) / data["log_sigma_unit"]
    point = {
        "log_sigma_scaled": np.array(log_sigma + rng.uniform(-2, 2)),
        "magnitude_scaled_log_exp_m1__": np.array(magnitude + np.log(-np.expm1(-magnitude))),
    }
    if problem.others:
        point["slopes_scaled"] = rng.uniform(-2, 2, len(problem.others))
    if form == "marginal":
        return point | {"pick": np.array(rng.normal())}
    return point | {"z": np.array(state if problem.prior.pi_zero else int(state == 0))}
