"""Taking in a PyMC or Bambi model with its draws, or sampling it."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from postodds.problem.arrays import Array, as_floats
from postodds.problem.errors import InputError, quoted
from postodds.validation.draws.containers import take_weighted
from postodds.validation.draws.draws import Draws
from postodds.validation.evidence.density import Density
from postodds.validation.evidence.graphs import parents_of


def is_bambi(model: Any) -> bool:
    return type(model).__module__.partition(".")[0] == "bambi" and hasattr(model, "build")


def pymc_model_of(model: Any) -> Any:
    if is_bambi(model):
        if model.backend is None:
            model.build()
        return model.backend.model
    if not hasattr(model, "free_RVs"):
        raise InputError(f"Give a pymc.Model or a bambi.Model; got {type(model).__name__}.")
    return model


def sampled(model: Any, seed: int, n_draws: int, progress: bool | None, **options: Any) -> Any:
    """Four chains. Their diagnostics are ours to give."""
    names = [rv.name for rv in model.free_RVs]
    if any(rv.dtype.startswith("float") for rv in model.free_RVs) and _has_gradient(model):
        options["target_accept"] = 0.9
    with _quiet():
        return pm.sample(
            n_draws,
            tune=1000,
            chains=4,
            cores=1,
            random_seed=np.random.default_rng(seed),
            progressbar=bool(progress),
            var_names=names,
            compute_convergence_checks=False,
            model=model,
            **options,
        )


def draws_of(given: Any, model: Any, draws: Any, weights: Any) -> Draws:
    """`given` is the model as the user has it, and `model` the PyMC one."""
    if isinstance(draws, xr.DataTree) and "posterior" in draws:
        # Sequential Monte Carlo keeps its statistics by stage.
        sizes = {draws[g].sizes.get("draw") for g in ("posterior", "sample_stats") if g in draws}
        draws = draws if len(sizes) == 1 else draws["posterior"].to_dataset()
    taken = take_weighted(draws, weights).with_weights_settled(list(model.named_vars))
    is_cleaned = (
        "posterior" in getattr(draws, "children", ())
        and "modeling_interface" in draws["posterior"].attrs
    )
    if is_cleaned and not is_bambi(given):
        raise InputError("Bambi has rewritten these draws, so give the bambi.Model with them.")
    return _as_sampled(given, model, taken) if is_cleaned else taken


def free_values(density: Density, draws: Draws) -> dict[str, Array]:
    """Each free variable's draws, with the axes and labels in the model's order."""
    model, found = density.model, {}
    if missing := [rv.name for rv in model.free_RVs if rv.name not in draws.variables]:
        raise InputError(
            f"The draws lack {quoted(missing)}, which the model has; they have "
            f"{quoted(draws.parameters)}. Give all of this model's free variables."
        )
    for name in (rv.name for rv in model.free_RVs):
        variable, dims = draws.variables[name], model.named_vars_to_dims.get(name, ())
        if set(dims) == set(variable.dims[2:]):
            variable = variable.transpose("chain", "draw", *dims)
            for dim in set(dims) & set(variable.indexes):
                labels, own = list(model.coords.get(dim) or ()), variable.indexes[dim]
                if own.is_unique and len(labels) == len(own) and set(labels) == set(own):
                    variable = variable.isel({dim: own.get_indexer(labels)})
        if variable.shape[2:] != density.shapes[name]:
            raise InputError(
                f"{name!r} has the shape {density.shapes[name]} in the model, and "
                f"{variable.shape[2:]} in each draw. These are another model's draws."
            )
        found[name] = as_floats(f"The draws of {name!r}", variable.to_numpy())
        if not np.isfinite(found[name]).all():
            raise InputError(f"The draws of {name!r} are not all finite.")
    return found


def _as_sampled(bambi: Any, model: Any, draws: Draws) -> Draws:
    """Bambi samples the intercept of centred predictors and reports another, and drops offsets."""
    from bambi.utils import get_aliased_name

    variables = dict(draws.variables)
    for part in bambi.backend.distributional_components.values():
        terms = part.component
        if bambi.center_predictors and terms.intercept_term and terms.common_terms:
            name = get_aliased_name(terms.intercept_term)
            names = [get_aliased_name(term) for term in terms.common_terms.values()]
            if {name, *names} <= set(variables):
                intercept = variables[name]
                slopes = [
                    variables[each]
                    .transpose(*intercept.dims, ...)
                    .to_numpy()
                    .reshape(*intercept.shape, -1)
                    for each in names
                ]
                centres = np.ravel(part.design_matrix_without_intercept.mean(axis=0))
                variables[name] = intercept + np.concatenate(slopes, axis=-1) @ centres
    for offset in (rv for rv in model.free_RVs if rv.name not in variables):
        if (name := offset.name.removesuffix("_offset")) in variables:
            scales = [rv.name for rv in parents_of(model, model[name]) if rv is not offset]
            if len(scales) == 1 and scales[0] in variables:
                variables[offset.name] = variables[name] / variables[scales[0]]
    return replace(draws, variables=variables)


def _has_gradient(model: Any) -> bool:
    try:
        model.dlogp()
    except (NotImplementedError, TypeError):
        return False
    return True


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    finally:
        logger.setLevel(level)
