"""The hierarchical model in PyMC, in three forms with one posterior.

centred       each effect is N(its mean, tau). Where the data allow a small tau, the effects must
              then shrink with it: a funnel, in whose neck NUTS diverges.
non-centred   each effect is tau times a standard normal. That has the opposite funnel, where tau
              may be far larger than the errors: with precise estimates, or with few groups.
partial       each effect is measured from its shrunken estimate, in units of that estimate's error.
              This is non-centred where tau is small and centred where it is large, so it has
              neither funnel. Any shift and unit leave the posterior as it is.

Every variable is measured in a unit of the estimates' errors, which changes no prior.
"""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from postodds.models.hierarchical.gibbs import centre_and_unit, dispersed_scales
from postodds.models.runtime.pymc_sampler import Point, PymcSpec, as_pm_data
from postodds.problem.families.hierarchical import HierarchicalProblem

_TARGET_ACCEPT = {"partial": 0.9, "non-centred": 0.99, "centred": 0.8}


def hierarchical_pymc_spec(problem: HierarchicalProblem, form: str) -> PymcSpec:
    prior, (centre, unit) = problem.prior, centre_and_unit(problem)
    data: dict[str, Any] = {
        "estimate": problem.estimate,
        "errors": problem.se,
        "se": problem.se,
        "group": problem.group,
        "unit": unit,
        "mu_unit": min(unit, prior.mean_sd or unit),
        "mean_sd": prior.mean_sd,
        "tau_scale": prior.tau_scale,
        "log_constant": 0.0,
    }
    if problem.corr is not None:
        data["errors"] = problem.se[:, None] * np.linalg.cholesky(problem.corr)
    shape = (len(problem.names), len(problem.groups), problem.corr is None, problem.scalars)
    return PymcSpec(
        cache_key=("hierarchical", form, shape),
        data=data,
        build=partial(_build, problem, form, data),
        outputs=("theta", *problem.scalars),
        start=partial(_start, problem, centre / data["mu_unit"], unit),
        target_accept=_TARGET_ACCEPT[form],
    )


def _build(problem: HierarchicalProblem, form: str, values: dict[str, Any]) -> pm.Model:
    with pm.Model(coords={"name": problem.names}) as model:
        data, mean = as_pm_data(values), 0.0
        scales = {name: pm.HalfCauchy(name, data["tau_scale"]) for name in problem.scales}
        guides = _guides(problem, data, scales)

        def around(mean: Any, scale: Any, name: str, shape: tuple[int, ...]) -> Any:
            if form == "partial":
                estimate, precision = guides[name]
                narrowing = pt.sqrt(1 + scale**2 * precision)
                pull = scale * precision * (estimate - mean) / narrowing
                standard = pm.Normal(f"{name}_standard", -pull, narrowing, shape=shape)
                return mean + scale * (pull + standard) / narrowing
            if form == "non-centred" and shape:
                return mean + scale * pm.Normal(f"{name}_standard", shape=shape)
            unit = data["unit" if shape else "mu_unit"]
            return unit * pm.Normal(f"{name}_scaled", mean / unit, scale / unit, shape=shape)

        if problem.prior.mean_sd:
            mean = pm.Deterministic("mu", around(mean, data["mean_sd"], "mu", ()))
        if problem.groups:
            mean = around(mean, scales["tau_group"], "group", (len(problem.groups),))[data["group"]]
        theta = around(mean, scales["tau"], "theta", (len(problem.names),))
        theta = pm.Deterministic("theta", theta, dims="name")
        if problem.corr is None:
            pm.Normal("y", theta, data["errors"], observed=data["estimate"])
        else:
            pm.MvNormal("y", theta, chol=data["errors"], observed=data["estimate"])
    return model


def _guides(
    problem: HierarchicalProblem, data: dict[str, Any], scales: dict[str, Any]
) -> dict[str, tuple[Any, Any]]:
    """What independent estimates alone would say of each level, and how precisely."""
    estimate, precision = data["estimate"], data["se"] ** -2
    guides = {"theta": (estimate, precision)}
    weights = 1 / (1 / precision + scales["tau"] ** 2)
    if problem.groups:
        members = pt.eq(pt.arange(len(problem.groups))[:, None], data["group"]).astype(float)
        precision = members @ weights
        estimate = members @ (weights * estimate) / precision
        guides["group"] = (estimate, precision)
        weights = 1 / (1 / precision + scales["tau_group"] ** 2)
    return guides | {"mu": ((weights * estimate).sum() / weights.sum(), weights.sum())}


def _start(
    problem: HierarchicalProblem, centre: float, unit: float, rng: np.random.Generator
) -> Point:
    """`centre` is in mu's unit."""
    scales = zip(problem.scales, dispersed_scales(problem, rng), strict=True)
    point = {f"{name}_log__": np.array(np.log(scale)) for name, scale in scales}
    point["mu_scaled"] = np.array(centre * (problem.prior.mean_sd >= unit) + rng.uniform(-2, 2))
    point["mu_standard"] = np.array(rng.uniform(-2, 2))
    for name, count in [("group", len(problem.groups)), ("theta", len(problem.names))]:
        noise = rng.uniform(-2, 2, count)
        point |= {
            f"{name}_standard": noise,
            f"{name}_scaled": problem.estimate.mean() / unit + noise,
        }
    return point
