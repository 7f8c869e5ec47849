"""Reading a PyMC model's prior: what is improper, what may lack mass, what a potential is."""

import re
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymc.distributions.transforms import _default_transform
from pytensor.compile import SharedVariable
from pytensor.graph import Constant
from pytensor.graph.traversal import ancestors

from postodds.problem.arrays import Array, Floats
from postodds.problem.errors import InputError, warn
from postodds.validation.evidence.basis import Basis, Improper, Width
from postodds.validation.evidence.graphs import (
    as_function,
    by_draw,
    compiled,
    distributions_in,
    has_atom,
    own_graph,
    parents_of,
)

_IMPROPER = ("FlatRV", "HalfFlatRV", "ICARRV")
# Their constants depend on other distributions, or have been wrong in some releases of PyMC.
_UNTRUSTED = ("LKJ", "Wishart", "CustomDist")
_PRIOR_DRAWS, _SOME_DRAWS = 200, 20
_LIKELIHOOD = "part of the likelihood"
_CONSTRAINT, _PRIOR = "a constraint on the prior", "part of the prior"
_WORDS = {
    _LIKELIHOOD: re.compile("(log|l)?(lik|likelihood)|loglike|ll|cens(or|ored|oring)?", re.I),
    _PRIOR: re.compile("(log|hyper)?priors?", re.I),
}


@dataclass(frozen=True, eq=False)
class Prior:
    """The `doubtful` factors may leave its mass below or above 1. `factors` add their parents."""

    basis: Basis
    doubtful: list[Any]
    factors: list[Any]
    notes: list[str]


def read_prior(model: Any, draws: Mapping[str, Array]) -> Prior:
    improper = {rv: kind for rv in model.free_RVs if (kind := _improper_kind(model, rv))}
    found = {rv.name: Improper(_described(kind, draws[rv.name])) for rv, kind in improper.items()}
    roles = _roles(model, draws)
    notes = [f"The Potential {each.name!r} was taken for {role}." for each, role in roles.items()]
    doubtful = [rv for rv in model.free_RVs if _is_doubtful(model, rv)]
    doubtful += [each for each, role in roles.items() if role != _LIKELIHOOD]
    probes: dict[str, Floats] = {}
    # What rests on an improper prior has no mass to measure, so the models must share it too.
    for each in [each for each in doubtful if improper.keys() & set(_lineage(model, [each]))]:
        doubtful.remove(each)
        if each in roles:
            parents = parents_of(model, each)
            name = f"a Potential on {', '.join(rv.name for rv in parents)}"
            probes[name] = _probed(each, parents, draws) + probes.get(name, 0.0)
            found[name] = Improper("Potential", probes[name])
        else:
            kind = f"{improper.get(each, '')} {type(model.rvs_to_transforms[each]).__name__}"
            found[each.name] = Improper(_described(kind, draws[each.name]))
    basis = Basis(
        _observed(model),
        found,
        _widths(model, draws, [rv for rv in model.free_RVs if rv not in improper]),
        has_masses=any(
            not rv.dtype.startswith("float") or has_atom(model, rv) for rv in model.observed_RVs
        ),
        is_hidden=_LIKELIHOOD in roles.values(),
    )
    if basis.observed is None and not basis.is_hidden:
        raise InputError("The model has no likelihood: no variable is observed.")
    return Prior(basis, doubtful, _lineage(model, doubtful), notes)


def _lineage(model: Any, variables: Iterable[Any]) -> list[Any]:
    """With all the free variables that they descend from."""
    found = list(variables)
    for each in found:
        found += [rv for rv in parents_of(model, each) if rv in model.free_RVs and rv not in found]
    return found


def _improper_kind(model: Any, rv: Any) -> str | None:
    return next((k.removesuffix("RV") for k in distributions_in(model, rv) if k in _IMPROPER), None)


def _described(kind: str, draws: Array) -> str:
    return f"{kind} of shape {draws.shape[2:]}" if draws.ndim > 2 else kind


def _is_doubtful(model: Any, rv: Any) -> bool:
    """A transform of the user's own may cut off part of the support, as `ordered` does."""
    transform, usual = model.rvs_to_transforms[rv], _default_transform(rv.owner.op, rv)
    is_own = transform is not None and _form(transform) != _form(usual)
    return is_own or any(
        mark in kind for kind in distributions_in(model, rv) for mark in _UNTRUSTED
    )


def _form(transform: Any) -> tuple[type, Any]:
    """An interval's bounds come from a function, whose code tells it from another's."""
    return type(transform), getattr(getattr(transform, "args_fn", None), "__code__", None)


def _roles(model: Any, draws: Mapping[str, Array]) -> dict[Any, str]:
    """A word of its name decides. Else its graph does, with a warning where that is a guess."""
    roles = {each: role for each in model.potentials if (role := _role_by_name(each.name))}
    left, guessed = [each for each in model.potentials if each not in roles], []
    has_likelihood = bool(model.observed_RVs) or _LIKELIHOOD in roles.values()
    for each in left:
        parents, is_zero = parents_of(model, each), _is_zero(model, each, draws)
        if not parents or set(parents) & set(model.observed_RVs):
            roles[each] = _LIKELIHOOD
        elif _holds_data(model, each):
            roles[each] = _LIKELIHOOD
            guessed += [each] * (has_likelihood or is_zero)
        elif is_zero:
            roles[each] = _CONSTRAINT
    has_likelihood = has_likelihood or _LIKELIHOOD in roles.values()
    for each in [each for each in left if each not in roles]:
        roles[each] = _PRIOR if has_likelihood else _LIKELIHOOD
        is_proper = not any(_improper_kind(model, rv) for rv in parents_of(model, each))
        guessed += [each] * (has_likelihood and is_proper)
    for each in guessed:
        warn(
            f"The Potential {each.name!r} was taken for {roles[each]}, which is a guess. Only the "
            'prior is normalised, so it matters. Put the word "lik" or "prior" in its name.'
        )
    return roles


def _role_by_name(name: str) -> str | None:
    """A nested model's name is no part of it."""
    words = re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name.rpartition("::")[2])
    found = {role for role, pattern in _WORDS.items() if any(map(pattern.fullmatch, words))}
    return found.pop() if len(found) == 1 else None


def _holds_data(model: Any, potential: Any) -> bool:
    if set(parents_of(model, potential)) & set(model.observed_RVs):
        return True
    graph = own_graph(model, potential)
    constants = (each.data for each in graph if isinstance(each, Constant))
    has_shared = any(isinstance(each, SharedVariable) and each in model.data_vars for each in graph)
    return has_shared or any(
        np.size(each) > 2 for each in constants if isinstance(each, np.ndarray)
    )


def _is_zero(model: Any, potential: Any, draws: Mapping[str, Array]) -> bool:
    parents = parents_of(model, potential)
    if not parents or set(parents) & set(model.observed_RVs):
        return False
    function = as_function(potential, parents)
    step = 1 + draws[parents[0].name].shape[1] // _SOME_DRAWS
    inputs = [by_draw(draws[rv.name][:1, ::step], rv.dtype) for rv in parents]
    with np.errstate(all="ignore"):
        return not any(np.any(function(*row)) for row in zip(*inputs, strict=True))


def _probed(potential: Any, parents: list[Any], draws: Mapping[str, Array]) -> Floats:
    """Its values at points that depend only on the parents' names, for matching models."""
    function, inputs = as_function(potential.sum(), parents), []
    for rv in parents:
        shape = draws[rv.name].shape[2:] if rv.name in draws else tuple(rv.shape.eval())
        rng = np.random.default_rng(zlib.crc32(rv.name.encode()))
        sizes = np.geomspace(0.01, 100, 9).reshape(1, -1, *[1] * len(shape))
        inputs.append(by_draw(np.hstack([sizes, -sizes]) * rng.random((1, 18, *shape)), rv.dtype))
    with np.errstate(all="ignore"):
        return np.array([function(*row) for row in zip(*inputs, strict=True)], float)


def _observed(model: Any) -> Floats | None:
    values = [model.rvs_to_values[rv] for rv in model.observed_RVs]
    if not values:
        return None
    if any(
        type(each.owner.op).__name__.startswith("Minibatch")
        for each in ancestors(model.observed_RVs + values)
        if each.owner
    ):
        raise InputError("The model sees its data in minibatches. Give it all of them at once.")
    arrays = compiled([], values, quickly=True)()
    return np.concatenate([np.ravel(each) for each in arrays], dtype=float)


def _widths(model: Any, draws: Mapping[str, Array], proper: list[Any]) -> dict[str, Width]:
    """Each entry's interquartile ranges. The prior's is given the parents' values in one draw."""
    found = {}
    for rv in (rv for rv in proper if rv.dtype.startswith("float")):
        parents = [each for each in parents_of(model, rv) if each.name in draws]
        try:
            function = as_function(rv, parents)
            given = [by_draw(draws[each.name][:1, -1:], each.dtype)[0] for each in parents]
            with np.errstate(all="ignore"):
                prior = np.array([function(*given) for _ in range(_PRIOR_DRAWS)])
        except NotImplementedError:  # It has a density, and no way to draw from it.
            continue
        posterior = draws[rv.name].reshape(-1, *prior.shape[1:])
        ranges = [_spread(each).ravel() for each in (np.nan_to_num(prior), posterior)]
        for k, (wide, narrow) in enumerate(zip(*ranges, strict=True)):
            found[f"{rv.name}[{k}]" if prior.ndim > 1 else rv.name] = Width(
                float(wide), float(narrow)
            )
    return found


def _spread(draws: Floats) -> Floats:
    low, high = np.quantile(np.clip(draws.astype(float), -1e300, 1e300), [0.25, 0.75], axis=0)
    return np.asarray(high - low)
