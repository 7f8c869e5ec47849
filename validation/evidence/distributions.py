"""Which of PyMC's distributions are known to have a density that integrates to 1.

A sampler needs a density only up to a constant, and some of PyMC's are no more than that. The
evidence needs the constant. So a distribution is trusted only if it is listed here, and
tests/evidence/test_distributions.py integrates every one that is. That test also fails when PyMC
exports a distribution that no list names.

PyMC holds a random variable `rv` as a graph. Each *node* of it applies an operation, or *op*, to
some inputs, and a distribution is one kind of op. pymc.dims is PyMC's interface with named
dimensions, whose ops wrap the plain ones. "Proven" means the same as trusted.
"""

import inspect
from typing import Any

import numpy as np
import pymc as pm
from pymc.dims.distributions.censored import DimCensoredRV
from pymc.distributions.distribution import PartialObservedRV
from pymc.distributions.mixture import _HurdleRV
from pymc.distributions.multivariate import _LKJCholeskyCovRV
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import MeasurableOp, _logprob
from pytensor.graph.traversal import ancestors
from pytensor.scan.op import Scan
from pytensor.tensor.random.op import RNGConsumerOp

from postodds.validation.evidence.graphs import own_graph

# The names are those of pymc and pymc.dims. A distribution that is built from others, as a mixture
# is, is trusted only if those are too.
NORMALISED = (
    # Continuous, on the line or a part of it.
    *("AsymmetricLaplace", "Beta", "Cauchy", "ChiSquared", "ExGaussian", "Exponential", "Gamma"),
    *("Gumbel", "HalfCauchy", "HalfNormal", "HalfStudentT", "Interpolated", "InverseGamma"),
    *("Kumaraswamy", "Laplace", "Logistic", "LogitNormal", "LogNormal", "Lognormal", "Moyal"),
    *("Normal", "Pareto", "Rice", "SkewNormal", "SkewStudentT", "StudentT", "Triangular"),
    *("TruncatedNormal", "Uniform", "VonMises", "Wald", "Weibull"),
    # Discrete.
    *("Bernoulli", "BetaBinomial", "Binomial", "Categorical", "DiracDelta", "DiscreteUniform"),
    *("DiscreteWeibull", "Geometric", "HyperGeometric", "NegativeBinomial", "OrderedLogistic"),
    *("OrderedProbit", "Poisson"),
    # Multivariate.
    *("Dirichlet", "DirichletMultinomial", "KroneckerNormal", "LKJCholeskyCov", "LKJCorr"),
    *("MatrixNormal", "Multinomial", "MvNormal", "MvStudentT", "OrderedMultinomial"),
    *("StickBreakingWeights", "Wishart", "WishartBartlett", "ZeroSumNormal"),
    # Built from others.
    *("Censored", "HurdleGamma", "HurdleLogNormal", "HurdleNegativeBinomial", "HurdlePoisson"),
    *("Mixture", "NormalMixture", "Truncated", "ZeroInflatedBinomial"),
    *("ZeroInflatedNegativeBinomial", "ZeroInflatedPoisson"),
    # Time series.
    *("AR", "EulerMaruyama", "GARCH11", "GaussianRandomWalk", "MvGaussianRandomWalk"),
    *("MvStudentTRandomWalk", "RandomWalk"),
)
IMPROPER = ("Flat", "HalfFlat")
# Normal densities without their constant, which fields.py supplies.
FIELDS = ("CAR", "ICAR")
# PolyaGamma's density comes from a package that the tests lack.
UNPROVEN = ("CustomDist", "DensityDist", "PolyaGamma")
# A Simulator's density is a random stand-in for a likelihood.
REFUSED = ("Simulator",)


def _types_of(names: tuple[str, ...]) -> set[type]:
    """Return the types of these distributions' graph operations. A mere wrapper has none."""
    types = (getattr(getattr(pm, name), "rv_type", None) for name in names)
    return {each for each in types if each is not None}


# PyMC exports only wrappers of the last four.
_NORMALISED = _types_of(NORMALISED) | {
    _HurdleRV,
    _LKJCholeskyCovRV,
    DimCensoredRV,
    PartialObservedRV,
}
_IMPROPER = _types_of(IMPROPER)
_FIELDS = _types_of(FIELDS)
_WITH_ATOMS = (pm.DiracDelta.rv_type, pm.Censored.rv_type, DimCensoredRV, _HurdleRV)


def distribution_of(model: Any, rv: Any) -> tuple[Any, list[Any]]:
    """Return a variable's own distribution and its parameters, as plain tensors."""
    node = _random_nodes(model, rv)[0]
    parameters = node.op.dist_params(node) if hasattr(node.op, "dist_params") else node.inputs
    return _core(node.op), [getattr(each, "values", each) for each in parameters]


def distributions_in(model: Any, rv: Any) -> list[Any]:
    """Return a variable's distribution, and any within it, such as a mixture's components."""
    found = [_core(node.op) for node in _random_nodes(model, rv)]
    for op in found:
        if isinstance(op, pm.Truncated.rv_type):
            found.append(op.base_rv_op)
    return found


def is_normalised(model: Any, rv: Any) -> bool:
    """Return whether the variable's density is known to integrate to 1 over its support."""
    are_proven = all(_is_proven(op) for op in distributions_in(model, rv))
    return are_proven and all(_is_used_soundly(node) for node in _random_nodes(model, rv))


def is_derived(model: Any, rv: Any) -> bool:
    """Return whether PyMC derives the density from a `dist` function of trusted distributions."""
    return all(_is_proven(op) or _is_derived(op) for op in distributions_in(model, rv))


def is_field(model: Any, rv: Any) -> bool:
    """Return whether the variable is a plain CAR or ICAR."""
    ops = distributions_in(model, rv)
    return len(ops) == 1 and type(ops[0]) in _FIELDS and _has_pymc_density(ops[0])


def improper_kind(model: Any, rv: Any) -> str | None:
    """Return "Flat" or "HalfFlat" if the variable is or contains one, and otherwise None.

    A random walk contains one if its first value has a flat prior.
    """
    kinds = [type(op) for op in distributions_in(model, rv) if type(op) in _IMPROPER]
    return kinds[0].__name__.removesuffix("RV") if kinds else None


def has_atom(model: Any, rv: Any) -> bool:
    """Return whether a continuous variable has some of its mass on a point."""
    is_continuous = rv.dtype.startswith("float")
    return is_continuous and any(isinstance(op, _WITH_ATOMS) for op in distributions_in(model, rv))


def has_own_transform(model: Any, rv: Any) -> bool:
    """Return whether the user chose the transform, which may cut the support as `ordered` does."""
    transform = model.rvs_to_transforms[rv]
    if transform is None:
        return False
    if not hasattr(rv.type, "dims"):
        return _form(transform) != _form(_default_transform(rv.owner.op, rv))
    # pymc.dims has transforms of its own, under the same names.
    op, parameters = distribution_of(model, rv)
    if not _is_proven(op) and type(op) not in _IMPROPER:
        return True
    usual = _default_transform(op, rv)
    if not type(transform).__module__.startswith("pymc.dims"):
        return True
    if transform.name != getattr(usual, "name", None):
        return True
    return transform.name == "interval" and not _has_bounds(transform, usual, parameters)


def _has_bounds(transform: Any, usual: Any, parameters: list[Any]) -> bool:
    """Return whether an interval of pymc.dims is the whole support of its distribution."""
    lower, upper = usual.args_fn(None, None, *parameters)
    ends = [(transform.lower, lower, -np.inf), (transform.upper, upper, np.inf)]
    for given, bound, no_bound in ends:
        wanted = no_bound if bound is None else bound.eval(mode="FAST_COMPILE")
        if np.any(given.data != wanted):
            return False
    return True


def _form(transform: Any) -> tuple[type, Any]:
    """Return what tells two transforms apart. An interval's bounds come from a function."""
    bounds = getattr(transform, "args_fn", None)
    return type(transform), getattr(bounds, "__code__", None)


def _random_nodes(model: Any, rv: Any) -> list[Any]:
    """Return the nodes of the variable's own graph that are distributions, the outermost first."""
    nodes = dict.fromkeys(each.owner for each in own_graph(model, rv) if each.owner)
    random = [node for node in nodes if _is_random(node.op)]
    # A variable that was registered by hand may be a function of distributions, and not one.
    return random if random and _leads_to(rv, random[0]) else [rv.owner, *random]


def _leads_to(rv: Any, node: Any) -> bool:
    """Return whether the variable is this node's output, at most with its dims named or moved."""
    while type(rv.owner.op).__name__ in ("Transpose", "XTensorFromTensor"):
        rv = rv.owner.inputs[0]
    return rv.owner is node


def _is_random(op: Any) -> bool:
    return isinstance(op, RNGConsumerOp | MeasurableOp)


def _core(op: Any) -> Any:
    """Return the plain distribution that one of pymc.dims wraps."""
    return getattr(op, "core_op", op)


def _is_proven(op: Any) -> bool:
    if type(op).__name__ == "LogitNormal":  # PyMC writes it as a CustomDist.
        return _is_derived(op)
    return type(op) in _NORMALISED and _has_pymc_density(op)


def _has_pymc_density(op: Any) -> bool:
    """Return False if a user's class has reused this operation, and so replaced its density."""
    density = _logprob.dispatch(type(op))
    wrapped = inspect.getclosurevars(density).nonlocals.get("class_logp", density)
    return bool(wrapped.__module__.startswith("pymc."))


def _is_derived(op: Any) -> bool:
    return bool(getattr(op, "inline_logprob", False)) and _draws_from_proven(op)


def _draws_from_proven(op: Any) -> bool:
    """Return whether every distribution in the operation's inner graph is trusted."""
    inner = [_core(each.owner.op) for each in ancestors(op.inner_outputs) if each.owner]
    loops = [each for each in inner if isinstance(each, Scan)]
    random = [each for each in inner if _is_random(each)]
    return all(map(_is_proven, random)) and all(map(_draws_from_proven, loops))


def _is_used_soundly(node: Any) -> bool:
    """Return False for the uses of a trusted distribution in which it loses mass."""
    if isinstance(node.op, _LKJCholeskyCovRV):
        # The density of the standard deviations counts only where they are positive.
        sd = node.inputs[-1]
        return getattr(_default_transform(sd.owner.op, sd), "name", "") in ("log", "logodds")
    if isinstance(node.op, pm.Truncated.rv_type) and node.outputs[0].dtype.startswith("int"):
        # The mass below the lower bound is taken from the CDF at the bound minus 1.
        lower = node.inputs[-2]
        is_whole = not lower.dtype.startswith("float")
        # A float bound must be a constant whole number. One that is no constant has no `data`, and
        # the default of 0.5 then fails the test.
        return is_whole or bool(np.all(np.floor(bound := getattr(lower, "data", 0.5)) == bound))
    return True
