"""Reading a PyMC model's prior: what is improper, what may lack mass, what a potential is."""

import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymc.distributions.transforms import _default_transform
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, graph_replace
from pytensor.graph.traversal import ancestors

from postodds.problem.arrays import Array, Floats
from postodds.problem.errors import InputError, warn
from postodds.validation.evidence.basis import Basis, Improper, Width
from postodds.validation.evidence.density import by_draw, compiled, parents_of

_IMPROPER = ("FlatRV", "HalfFlatRV", "ICARRV")
# Their constants depend on other distributions, or have been wrong in some releases of PyMC.
_UNTRUSTED = ("LKJ", "Wishart", "CustomDist")
_PRIOR_DRAWS, _SOME_DRAWS = 200, 20
_LIKELIHOOD = "part of the likelihood"
_CONSTRAINT, _PRIOR = "a constraint on the prior", "part of the prior"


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
    # What rests on an improper prior has no mass to measure, so the models must share it too.
    for each in [each for each in doubtful if improper.keys() & set(_lineage(model, [each]))]:
        doubtful.remove(each)
        if each in roles:
            parents = parents_of(model, each)
            name = f"a Potential on {', '.join(rv.name for rv in parents)}"
            earlier = found.get(name, Improper("", np.zeros(1))).detail
            found[name] = Improper("Potential", _probed(each, parents, draws) + earlier)
        else:
            kind = f"{improper.get(each, '')} {type(model.rvs_to_transforms[each]).__name__}"
            found[each.name] = Improper(_described(kind, draws[each.name]))
    basis = Basis(
        _observed(model),
        found,
        _widths(model, draws, [rv for rv in model.free_RVs if rv not in improper]),
        is_discrete=not any(rv.dtype.startswith("float") for rv in model.observed_RVs),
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


def _own_graph(model: Any, variable: Any) -> list[Any]:
    """Up to the model's other random variables."""
    others = set(model.basic_RVs) - {variable}
    return [each for each in ancestors([variable], blockers=others) if each not in others]


def _distributions(model: Any, rv: Any) -> list[str]:
    """Its own, and any within it, as a random walk's first step."""
    return [type(each.owner.op).__name__ for each in _own_graph(model, rv) if each.owner]


def _improper_kind(model: Any, rv: Any) -> str | None:
    return next((k.removesuffix("RV") for k in _distributions(model, rv) if k in _IMPROPER), None)


def _described(kind: str, draws: Array) -> str:
    return f"{kind} of shape {draws.shape[2:]}" if draws.ndim > 2 else kind


def _is_doubtful(model: Any, rv: Any) -> bool:
    """A transform of the user's own may cut off part of the support, as `ordered` does."""
    transform, usual = model.rvs_to_transforms[rv], _default_transform(rv.owner.op, rv)
    is_own = transform is not None and _form(transform) != _form(usual)
    return is_own or any(mark in kind for kind in _distributions(model, rv) for mark in _UNTRUSTED)


def _form(transform: Any) -> tuple[type, Any]:
    """An interval's bounds come from a function, whose code tells it from another's."""
    return type(transform), getattr(getattr(transform, "args_fn", None), "__code__", None)


def _roles(model: Any, draws: Mapping[str, Array]) -> dict[Any, str]:
    """A name with "lik" or "prior" in it decides. Else its values do, or the data that it holds."""
    roles: dict[Any, str] = {}
    for each in model.potentials:
        name = each.name.lower()
        if "lik" in name or "prior" in name:
            roles[each] = _PRIOR if "prior" in name else _LIKELIHOOD
        elif _is_zero(model, each, draws):
            roles[each] = _CONSTRAINT
        elif _holds_data(model, each):
            roles[each] = _LIKELIHOOD
    left = [each for each in model.potentials if each not in roles]
    if not model.observed_RVs and _LIKELIHOOD not in roles.values():
        return roles | dict.fromkeys(left, _LIKELIHOOD)
    for each in left:
        roles[each] = _PRIOR
        if not any(_improper_kind(model, rv) for rv in parents_of(model, each)):
            warn(
                f"The Potential {each.name!r} holds no data, so it was taken for part of the "
                'prior, which was then normalised. Put "lik" or "prior" in its name to say '
                "which it is."
            )
    return roles


def _holds_data(model: Any, potential: Any) -> bool:
    if set(parents_of(model, potential)) & set(model.observed_RVs):
        return True
    graph = _own_graph(model, potential)
    constants = (each.data for each in graph if isinstance(each, Constant))
    has_shared = any(isinstance(each, SharedVariable) and each in model.data_vars for each in graph)
    return has_shared or any(
        np.size(each) > 2 for each in constants if isinstance(each, np.ndarray)
    )


def _as_function(output: Any, parents: list[Any]) -> Any:
    given = {rv: rv.type() for rv in parents}
    return compiled(list(given.values()), graph_replace(output, given, strict=False), quickly=True)


def _is_zero(model: Any, potential: Any, draws: Mapping[str, Array]) -> bool:
    parents = parents_of(model, potential)
    if not parents or set(parents) & set(model.observed_RVs):
        return False
    function = _as_function(potential, parents)
    step = 1 + draws[parents[0].name].shape[1] // _SOME_DRAWS
    inputs = [by_draw(draws[rv.name][:1, ::step], rv.dtype) for rv in parents]
    with np.errstate(all="ignore"):
        return not any(np.any(function(*row)) for row in zip(*inputs, strict=True))


def _probed(potential: Any, parents: list[Any], draws: Mapping[str, Array]) -> Floats:
    """Its values at points that depend only on the parents' names, for matching models."""
    function, inputs = _as_function(potential.sum(), parents), []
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
            function = _as_function(rv, parents)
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
    low, high = np.quantile(np.clip(draws, -1e300, 1e300), [0.25, 0.75], axis=0)
    return np.asarray(high - low)
