"""The ridge and spike-and-slab priors, and their defaults filled in from the data."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from postodds.problem.arguments import fraction, positive, positive_pair
from postodds.problem.errors import InputError
from postodds.problem.unused import warn_unused

_DEFAULT_DOF = 5.0

# With no effect in the model, sigma_b^2 is drawn from its prior, which below this overflows.
_LEAST_EFFECT_DOF = 0.5


@dataclass(frozen=True, kw_only=True)
class ShrinkagePrior:
    effect_prior: tuple[float, float] | None = None
    residual_prior: tuple[float, float] | None = None
    effect_variance: float | None = None
    residual_variance: float | None = None
    r2: float = 0.5


@dataclass(frozen=True, kw_only=True)
class Ridge(ShrinkagePrior):
    """The ridge prior for `Regression`, which learns from the data how much to shrink.

    Every effect is normal with mean 0 and variance sigma_b^2. The effects are all the coefficients
    but the intercept and any kept terms, which have flat priors. Since the effects share one
    variance, standardise the predictors unless their units are already comparable.

    Parameters
    ----------
    effect_prior : tuple of float, optional
        The pair (v, S) in the prior sigma_b^2 ~ v S / chi-squared(v), where S is in the squared
        units of an effect. By default v is 5, and S is set so that the effects explain the share
        `r2` of the variance of y.
    residual_prior : tuple of float, optional
        The pair (v, S) in the same kind of prior on the error variance sigma^2, where S is in the
        squared units of y. By default v is 5, and S is the share 1 - `r2` of the variance of y.
    effect_variance : float, optional
        A value at which to fix sigma_b^2, in place of `effect_prior`.
    residual_variance : float, optional
        A value at which to fix sigma^2, in place of `residual_prior`.
    r2 : float, default 0.5
        The share of the variance of y that the effects are expected to explain, after the intercept
        and any kept terms are fitted. It only sets the default values of S.

    References
    ----------
    - Hoerl and Kennard (1970). Ridge regression: biased estimation for nonorthogonal problems.
      Technometrics.
    - Lindley and Smith (1972). Bayes estimates for the linear model. Journal of the Royal
      Statistical Society, Series B.

    Examples
    --------
    >>> import postodds as po
    >>> pima = po.load_example("pima")
    >>> prior = po.Ridge(r2=0.2)
    >>> result = po.Regression("glu ~ bmi + age", pima, prior=prior, standardize=True).exact()
    >>> result.mean.round(1).to_dict()
    {'Intercept': 121.0, 'bmi': 6.9, 'age': 8.0}
    """


@dataclass(frozen=True, kw_only=True)
class SpikeSlab(ShrinkagePrior):
    """The spike-and-slab prior for `Regression`, under which an effect may be exactly 0.

    With probability pi an effect is included, and is normal with mean 0 and variance sigma_b^2 (the
    slab). Otherwise it is exactly 0 (the spike). The effects are all the coefficients but the
    intercept and any kept terms, which have flat priors. Since the effects share one variance,
    standardise the predictors unless their units are already comparable.

    Parameters
    ----------
    effect_prior : tuple of float, optional
        The pair (v, S) in the prior sigma_b^2 ~ v S / chi-squared(v), where S is in the squared
        units of an effect. By default v is 5, and S is set so that the effects explain the share
        `r2` of the variance of y.
    residual_prior : tuple of float, optional
        The pair (v, S) in the same kind of prior on the error variance sigma^2, where S is in the
        squared units of y. By default v is 5, and S is the share 1 - `r2` of the variance of y.
    effect_variance : float, optional
        A value at which to fix sigma_b^2, in place of `effect_prior`.
    residual_variance : float, optional
        A value at which to fix sigma^2, in place of `residual_prior`.
    r2 : float, default 0.5
        The share of the variance of y that the effects are expected to explain, after the intercept
        and any kept terms are fitted. It only sets the default values of S.
    pi : float, optional
        A value at which to fix the inclusion probability, strictly between 0 and 1. By default it
        is learned from the data.
    pi_prior : tuple of float, optional
        The parameters (a, b) of the beta prior on pi, in place of `pi`. By default they are (1, 1).

    Notes
    -----
    In `effect_prior`, v must be at least 0.5, because sigma_b^2 is drawn from its prior alone
    whenever no effect is included.

    References
    ----------
    - Mitchell and Beauchamp (1988). Bayesian variable selection in linear regression. Journal of
      the American Statistical Association.
    - George and McCulloch (1997). Approaches for Bayesian variable selection. Statistica Sinica.

    Examples
    --------
    >>> import postodds as po
    >>> pima = po.load_example("pima").drop(columns="type")
    >>> result = po.Regression("glu", pima, prior=po.SpikeSlab(pi=0.3), standardize=True).exact()
    >>> result.discoveries
    ['age', 'bmi']
    """

    pi: float | None = None
    pi_prior: tuple[float, float] | None = None


class Hyper(NamedTuple):
    """A variance with v = 0 is fixed at its S; so is pi where a = 0. Ridge has pi = 1."""

    v: float
    s: float
    v_b: float
    s_b: float
    pi: float
    a: float
    b: float

    @property
    def is_ridge(self) -> bool:
        return self.pi == 1

    @property
    def about(self) -> dict[str, Any]:
        about: dict[str, Any] = {"name": "ridge" if self.is_ridge else "spike-slab"}
        for name, v, s in [("effect", self.v_b, self.s_b), ("residual", self.v, self.s)]:
            about |= {f"{name}_prior": (v, s)} if v else {f"{name}_variance": s}
        if not self.is_ridge:
            about |= {"pi_prior": (self.a, self.b)} if self.a else {"pi": self.pi}
        return about


def hyper_of(prior: ShrinkagePrior, variance_of_y: float, variance_of_columns: float) -> Hyper:
    """`variance_of_columns` is the sum over all the shrunken columns."""
    r2, (pi, a, b) = fraction("r2", prior.r2), _inclusion(prior)
    per_effect = r2 * variance_of_y / (pi * variance_of_columns)
    v, s = _variance(
        "residual", prior.residual_prior, prior.residual_variance, (1 - r2) * variance_of_y
    )
    v_b, s_b = _variance("effect", prior.effect_prior, prior.effect_variance, per_effect)
    if pi < 1 and 0 < v_b < _LEAST_EFFECT_DOF:
        raise InputError(
            f"effect_prior needs v of at least {_LEAST_EFFECT_DOF}: with no effect in the model, "
            f"the effects' variance is drawn from this prior alone. Got {v_b:g}."
        )
    has_residual_scale = prior.residual_prior is not None or prior.residual_variance is not None
    has_effect_scale = prior.effect_prior is not None or prior.effect_variance is not None
    if has_residual_scale and has_effect_scale:
        warn_unused(["r2"], "when both variances are fixed or have priors of their own")
    return Hyper(v, s, v_b, s_b, pi, a, b)


def _inclusion(prior: ShrinkagePrior) -> tuple[float, float, float]:
    if not isinstance(prior, SpikeSlab):
        return 1.0, 0.0, 0.0
    if prior.pi is None:
        a, b = positive_pair("pi_prior", (1, 1) if prior.pi_prior is None else prior.pi_prior)
        return min(a / (a + b), 1 - 1e-15), a, b
    if prior.pi_prior is not None:
        raise InputError("Give pi to fix it, or pi_prior to learn it, not both.")
    return fraction("pi", prior.pi), 0.0, 0.0


def _variance(name: str, prior: object, fixed: object, default: float) -> tuple[float, float]:
    if fixed is None:
        return (_DEFAULT_DOF, default) if prior is None else positive_pair(f"{name}_prior", prior)
    if prior is not None:
        raise InputError(f"Give {name}_variance to fix it, or {name}_prior to learn it, not both.")
    return 0.0, positive(f"{name}_variance", fixed)
