"""The hierarchical normal model in PyMC.

    estimate ~ N(theta, the errors' known covariance)
    theta[j] ~ N(the mean of j's group, tau^2)
    group's mean ~ N(mu, tau_group^2)
    mu ~ N(0, mean_sd^2),      tau and tau_group ~ HalfCauchy(tau_scale)

Without groups, theta is centred on mu. Each normal level can be written in three forms, which have
one posterior:

centred       each effect is N(its mean, tau). Where the data allow a small tau, the effects must
              then shrink with it: a funnel, in whose neck NUTS diverges.
non-centred   each effect is tau times a standard normal. That has the opposite funnel, where tau
              may be far larger than the errors: with precise estimates, or with few groups.
partial       each effect is measured from its shrunken estimate, in units of that estimate's error.
              This is non-centred where tau is small and centred where it is large, so it has
              neither funnel. Any shift and unit leave the posterior as it is.

The variables whose names end in `_scaled` are measured in multiples of the estimates' median
standard error (mu in its prior sd, if that is smaller). That changes no prior.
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
    """Return the model in one of the three forms."""
    prior = problem.prior
    centre, unit = centre_and_unit(problem)
    mu_unit = min(unit, prior.mean_sd) if prior.mean_sd else unit
    # The errors are given by their sds, or by the Cholesky factor of their covariance.
    errors = problem.se
    if problem.corr is not None:
        errors = problem.se[:, None] * np.linalg.cholesky(problem.corr)
    data = {
        "estimate": problem.estimate,
        "errors": errors,
        "se": problem.se,
        "group": problem.group,
        "unit": unit,
        "mu_unit": mu_unit,
        "mean_sd": prior.mean_sd,
        "tau_scale": prior.tau_scale,
        "log_constant": 0.0,
    }
    shape = (len(problem.names), len(problem.groups), problem.corr is None, problem.scalars)
    return PymcSpec(
        cache_key=("hierarchical", form, shape),
        data=data,
        build=partial(_build, problem, form, data),
        outputs=("theta", *problem.scalars),
        start=partial(_start, problem, centre / mu_unit, unit),
        target_accept=_TARGET_ACCEPT[form],
    )


def _build(problem: HierarchicalProblem, form: str, values: dict[str, Any]) -> pm.Model:
    with pm.Model(coords={"name": problem.names}) as model:
        data = as_pm_data(values)
        scales = {name: pm.HalfCauchy(name, data["tau_scale"]) for name in problem.scales}
        level_estimates = _level_estimates(problem, data, scales)

        def normal_level(name: str, mean: Any, scale: Any, shape: tuple[int, ...]) -> Any:
            """Add a variable to the model, and return the function of it that is N(mean, scale)."""
            if form == "partial":
                estimate, precision = level_estimates[name]
                # Given the estimate, the level has the sd scale / narrowing, and its mean moves by
                # `pull` such sds. So `standard` is near N(0, 1) a posteriori.
                narrowing = pt.sqrt(1 + scale**2 * precision)
                pull = scale * precision * (estimate - mean) / narrowing
                standard = pm.Normal(f"{name}_standard", -pull, narrowing, shape=shape)
                return mean + scale * (pull + standard) / narrowing
            if form == "non-centred" and name != "mu":
                return mean + scale * pm.Normal(f"{name}_standard", shape=shape)
            unit = data["mu_unit"] if name == "mu" else data["unit"]
            return unit * pm.Normal(f"{name}_scaled", mean / unit, scale / unit, shape=shape)

        mean = 0.0
        if problem.prior.mean_sd:
            mean = pm.Deterministic("mu", normal_level("mu", mean, data["mean_sd"], ()))
        if problem.groups:
            group_means = normal_level("group", mean, scales["tau_group"], (len(problem.groups),))
            mean = group_means[data["group"]]
        theta = normal_level("theta", mean, scales["tau"], (len(problem.names),))
        theta = pm.Deterministic("theta", theta, dims="name")

        if problem.corr is None:
            pm.Normal("y", theta, data["errors"], observed=data["estimate"])
        else:
            pm.MvNormal("y", theta, chol=data["errors"], observed=data["estimate"])
    return model


def _level_estimates(
    problem: HierarchicalProblem, data: dict[str, Any], scales: dict[str, Any]
) -> dict[str, tuple[Any, Any]]:
    """Return an estimate of each level, and its precision, as if the errors were independent.

    Each is a weighted mean of the level below, whose variances grow by that level's scale squared.
    """
    estimate = data["estimate"]
    precision = data["se"] ** -2
    levels = {"theta": (estimate, precision)}
    weights = 1 / (1 / precision + scales["tau"] ** 2)
    if problem.groups:
        members = pt.eq(pt.arange(len(problem.groups))[:, None], data["group"]).astype(float)
        precision = members @ weights
        estimate = members @ (weights * estimate) / precision
        levels["group"] = (estimate, precision)
        weights = 1 / (1 / precision + scales["tau_group"] ** 2)
    levels["mu"] = ((weights * estimate).sum() / weights.sum(), weights.sum())
    return levels


def _start(
    problem: HierarchicalProblem, scaled_centre: float, unit: float, rng: np.random.Generator
) -> Point:
    """Draw a dispersed starting point, with the variables of all three forms.

    `scaled_centre` is the estimates' centre in mu's unit. mu starts near it, or near 0 if its prior
    is narrower than the errors.
    """
    point = {}
    for name, scale in zip(problem.scales, dispersed_scales(problem, rng), strict=True):
        point[f"{name}_log__"] = np.array(np.log(scale))
    mu_centre = scaled_centre if problem.prior.mean_sd >= unit else 0.0
    point["mu_scaled"] = np.array(mu_centre + rng.uniform(-2, 2))
    point["mu_standard"] = np.array(rng.uniform(-2, 2))
    for name, count in [("group", len(problem.groups)), ("theta", len(problem.names))]:
        noise = rng.uniform(-2, 2, count)
        point[f"{name}_standard"] = noise
        point[f"{name}_scaled"] = problem.estimate.mean() / unit + noise
    return point
