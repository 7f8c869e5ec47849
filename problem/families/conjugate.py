"""The four conjugate priors, and their defaults filled in from a design."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from postodds.problem.arguments import positive, positive_pair
from postodds.problem.arrays import Floats, as_floats, column_norms, require_all
from postodds.problem.design.design import Design
from postodds.problem.design.new_rows import NewRows, new_rows
from postodds.problem.design.rank import has_least_squares, require_full_rank, scaled_triangle
from postodds.problem.errors import InputError, quoted
from postodds.problem.names import find_name

_DEFAULT_WIDTH = 2.5


@dataclass(frozen=True)
class Jeffreys:
    """Flat coefficients and 1 / sigma^2. Its intervals are the classical ones."""


@dataclass(frozen=True)
class UnitInformation:
    """One row's worth of data: beta ~ N(OLS, n sigma^2 (X'X)^-1), `residual_prior` (1, s^2)."""


@dataclass(frozen=True)
class Zellner:
    """beta ~ N(0, g sigma^2 (X'X)^-1), the intercept too; `g` is n by default.

    `residual_prior` is (v, S) in sigma^2 ~ v S / chi-squared(v), by default (1, OLS variance).
    """

    g: float | None = None
    residual_prior: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class SemiConjugate:
    """beta ~ N(mean, cov), independent of sigma^2, whose `residual_prior` is as in `Zellner`.

    `mean` and `sd` are a number, one for each coefficient (the intercept first), or a dict by
    name. A slope's default sd is 2.5 sd(y) / sd(x), and the intercept's is wide enough to match.
    """

    mean: Any = 0.0
    sd: Any = None
    cov: Any = None
    residual_prior: tuple[float, float] | None = None


type ConjugatePrior = Jeffreys | UnitInformation | Zellner | SemiConjugate


@dataclass(frozen=True, eq=False)
class ConjugateProblem:
    """With `g`, beta ~ N(mean, g sigma^2 (X'X)^-1). With `root`, beta ~ N(mean, root root').

    With neither it is flat. sigma^2 ~ v S / chi-squared(v), which at v = 0 is 1 / sigma^2.
    """

    design: Design
    about: Mapping[str, Any]
    mean: Floats
    g: float | None = None
    root: Floats | None = None
    v: float = 0.0
    s: float = 0.0

    @property
    def terms(self) -> tuple[str, ...]:
        return self.design.columns

    def new_rows(self, new: Any, weights: Any) -> NewRows:
        return new_rows(self.design, new, weights)


def pose_conjugate(design: Design, prior: ConjugatePrior) -> ConjugateProblem:
    zeros = np.zeros(len(design.columns))
    if isinstance(prior, SemiConjugate):
        return _semi_conjugate(design, prior)
    require_full_rank(design)
    if isinstance(prior, Jeffreys):
        return ConjugateProblem(design, {"name": "jeffreys"}, zeros)
    estimate, variance = _classical(design)
    if isinstance(prior, UnitInformation):
        name, mean, g, (v, s) = "unit-information", estimate, float(design.n), (1.0, variance)
    else:
        name, mean, g = "zellner", zeros, positive("g", design.n if prior.g is None else prior.g)
        v, s = _residual_prior(prior.residual_prior, variance)
    return ConjugateProblem(
        design, {"name": name, "g": g, "residual_prior": (v, s)}, mean, g, None, v, s
    )


def _classical(design: Design) -> tuple[Floats, float]:
    """The least-squares estimate and variance, on which default priors are centred."""
    (triangle, norms), p = scaled_triangle(design), len(design.columns)
    estimate = np.linalg.solve(triangle[:p, :p], triangle[:p, p]) * (norms[p] / norms[:p])
    return estimate, float((triangle[p, p] * norms[p]) ** 2 / (design.n - p))


def _residual_prior(given: object, variance: float) -> tuple[float, float]:
    return (1.0, variance) if given is None else positive_pair("residual_prior", given)


def _semi_conjugate(design: Design, prior: SemiConjugate) -> ConjugateProblem:
    """The prior is proper, so dependent columns and more columns than rows are fine."""
    if np.ptp(design.y) == 0:
        raise InputError(
            f"The response {design.response!r} is constant, so there is nothing to fit."
        )
    variance = _classical(design)[1] if has_least_squares(design) else float(design.y.var(ddof=1))
    v, s = _residual_prior(prior.residual_prior, variance)
    mean = _by_coefficient("mean", prior.mean, design, np.zeros(len(design.columns)))
    if prior.cov is None:
        sd = _by_coefficient("sd", prior.sd, design, _default_sd(design))
        require_all("sd", sd, sd > 0, "greater than 0")
        root, spread = np.diag(sd), {"sd": sd}
    elif prior.sd is None:
        root = _root_of(as_floats("cov", prior.cov), len(mean))
        spread = {"cov": root @ root.T}
    else:
        raise InputError("Give the prior's sd or its cov, not both.")
    about = {"name": "semi-conjugate", "mean": mean, **spread, "residual_prior": (v, s)}
    return ConjugateProblem(design, about, mean, None, root, v, s)


def _default_sd(design: Design) -> Floats:
    x, y = design.x, design.y
    varies = (np.ptp(x, axis=0) > 0) & design.has_intercept
    size_of_y = float(np.sqrt(np.mean(y**2)))
    sizes = np.where(varies, x.std(axis=0), column_norms(x) / np.sqrt(design.n))
    sd = _DEFAULT_WIDTH * np.where(varies, y.std(), size_of_y) / sizes
    if design.has_intercept:
        sd[0] = np.linalg.norm(sd * x.mean(axis=0))
    return np.asarray(sd)


def _by_coefficient(name: str, given: Any, design: Design, defaults: Floats) -> Floats:
    values = defaults.copy()
    if hasattr(given, "keys"):
        places = [
            design.columns.index(find_name(str(k), design.columns, "term")) for k in dict(given)
        ]
        values[places] = as_floats(name, list(dict(given).values()))
    elif given is not None:
        if np.size(given) not in (1, len(values)):
            raise InputError(
                f"The prior's {name} needs one value, or one for each of {quoted(design.columns)}."
            )
        values[:] = as_floats(name, given).ravel()
    require_all(name, values, np.isfinite(values), "finite")
    return values


def _root_of(cov: Floats, size: int) -> Floats:
    try:
        if cov.shape == (size, size) and np.isfinite(cov).all():
            root = np.linalg.cholesky(cov)
            if (
                np.abs(cov - cov.T) <= 1e-6 * np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))
            ).all():
                return np.asarray(root)
    except np.linalg.LinAlgError:
        pass
    raise InputError(f"cov must be a symmetric, positive definite {size} by {size} matrix.")
