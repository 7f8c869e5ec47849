"""The four conjugate priors of a linear regression, and the problem that each poses.

The model is y ~ N(X beta, sigma^2). The four classes hold a user's settings, and `pose_conjugate`
fills in their defaults from the data and reduces them all to one form, `ConjugateProblem`. A
"problem" is the checked data with a complete prior, and to "pose" it is to build it.
"""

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
from postodds.problem.parameters import Parameter, Support, coefficients

# A slope's default prior sd under `SemiConjugate` is this many times sd(y) / sd(x).
_DEFAULT_WIDTH = 2.5
# The entries (i, j) and (j, i) of a prior covariance may differ by this much, as correlations.
_ASYMMETRY_ALLOWED = 1e-6


@dataclass(frozen=True)
class Jeffreys:
    """The improper prior that is flat in the coefficients and proportional to 1 / sigma^2.

    It is the default prior of `Regression`, and has no settings. Its credible intervals equal the
    classical confidence intervals. Being improper, it gives no marginal likelihood.

    References
    ----------
    - Gelman, Carlin, Stern, Dunson, Vehtari and Rubin (2013). Bayesian Data Analysis, third
      edition. CRC Press.

    Examples
    --------
    >>> import postodds as po
    >>> pima = po.load_example("pima")
    >>> result = po.Regression("glu ~ bmi + age", pima, prior=po.Jeffreys()).exact()
    >>> result.table["low"].round(2).tolist()
    [49.74, 0.67, 0.53]
    >>> result.ols["low"].round(2).tolist()
    [49.74, 0.67, 0.53]
    """


@dataclass(frozen=True)
class UnitInformation:
    """A prior for `Regression` that carries as much information as one row of the data.

    Given sigma^2, the coefficients are normal around their least-squares estimates, with covariance
    n sigma^2 (X'X)^-1, where n is the number of rows. The prior on sigma^2 is s^2 / chi-squared(1),
    where s^2 is the least-squares estimate of the error variance. There are no settings.

    References
    ----------
    - Kass and Wasserman (1995). A reference Bayesian test for nested hypotheses and its
      relationship to the Schwarz criterion. Journal of the American Statistical Association.
    - Hoff (2009). A First Course in Bayesian Statistical Methods. Springer.

    Examples
    --------
    >>> import postodds as po
    >>> pima = po.load_example("pima")
    >>> result = po.Regression("glu ~ bmi + age", pima, prior=po.UnitInformation()).exact()
    >>> result.mean.round(2).to_dict()
    {'Intercept': 63.4, 'bmi': 1.03, 'age': 0.76}
    """


@dataclass(frozen=True)
class Zellner:
    """Zellner's g-prior for `Regression`, which shrinks all the coefficients alike.

    Given sigma^2, the coefficients are normal with mean 0 and covariance g sigma^2 (X'X)^-1, so
    their posterior mean is g / (1 + g) times the least-squares estimate. The intercept is shrunk
    too, so centre the response if its mean is far from 0.

    Parameters
    ----------
    g : float, optional
        The ratio of the prior covariance to the covariance of the least-squares estimates. By
        default it is the number of rows.
    residual_prior : tuple of float, optional
        The pair (v, S) in the prior sigma^2 ~ v S / chi-squared(v). It is worth v observations with
        variance S, in the squared units of y. By default v is 1, and S is the least-squares
        estimate of the error variance.

    References
    ----------
    - Zellner (1986). On assessing prior distributions and Bayesian regression analysis with g-prior
      distributions. In Bayesian Inference and Decision Techniques. North-Holland.

    Examples
    --------
    >>> import postodds as po
    >>> pima = po.load_example("pima")
    >>> result = po.Regression("glu ~ bmi + age", pima, prior=po.Zellner(g=1000)).exact()
    >>> result.mean.round(2).to_dict()
    {'Intercept': 63.33, 'bmi': 1.03, 'age': 0.75}
    """

    g: float | None = None
    residual_prior: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class SemiConjugate:
    """A normal prior on the coefficients of a `Regression`, independent of sigma^2.

    Use it to state real beliefs about the coefficients. It also works with linearly dependent
    columns, and with more columns than rows.

    Parameters
    ----------
    mean : float, array_like or dict, default 0.0
        The prior means, in the coefficients' units: one for all, one for each coefficient with the
        intercept first, or a dict by name. A coefficient that a dict leaves out has mean 0.
    sd : float, array_like or dict, optional
        The prior standard deviations, in the same forms as `mean`. The default for a slope is 2.5
        sd(y) / sd(x), and that for the intercept is wide enough to match.
    cov : array_like, optional
        The whole prior covariance matrix, with the intercept first, in place of `sd`.
    residual_prior : tuple of float, optional
        The pair (v, S) in the prior sigma^2 ~ v S / chi-squared(v). It is worth v observations with
        variance S, in the squared units of y. By default v is 1, and S is the least-squares
        estimate of the error variance, or the variance of y if there is no such estimate.

    References
    ----------
    - Hoff (2009). A First Course in Bayesian Statistical Methods. Springer.

    Examples
    --------
    >>> import postodds as po
    >>> pima = po.load_example("pima")
    >>> prior = po.SemiConjugate(mean={"bmi": 0.5}, sd={"bmi": 0.2})
    >>> po.Regression("glu ~ bmi + age", pima, prior=prior).exact().mean.round(2).to_dict()
    {'Intercept': 70.96, 'bmi': 0.79, 'age': 0.77}
    """

    mean: Any = 0.0
    sd: Any = None
    cov: Any = None
    residual_prior: tuple[float, float] | None = None


type ConjugatePrior = Jeffreys | UnitInformation | Zellner | SemiConjugate


@dataclass(frozen=True, eq=False)
class ConjugateProblem:
    """A regression with one of three priors on its coefficients:

        with `g`        beta | sigma^2 ~ N(mean, g sigma^2 (X'X)^-1)
        with `root`     beta ~ N(mean, root root')
        with neither    beta is flat

    In each, sigma^2 ~ v s / chi-squared(v), which at v = 0 is the improper 1 / sigma^2. `about`
    holds the prior's name and settings, as a result reports them.
    """

    design: Design
    about: Mapping[str, Any]
    mean: Floats
    g: float | None = None
    root: Floats | None = None
    v: float = 0.0
    s: float = 0.0

    @property
    def parameters(self) -> list[Parameter]:
        """The posterior's variables."""
        return [coefficients(self.terms), Parameter("sigma", Support.SD)]

    @property
    def terms(self) -> tuple[str, ...]:
        return self.design.columns

    def new_rows(self, new: Any, weights: Any) -> NewRows:
        return new_rows(self.design, new, weights)


def pose_conjugate(design: Design, prior: ConjugatePrior) -> ConjugateProblem:
    """Check the prior's settings, fill in its defaults from the data, and return the problem."""
    if isinstance(prior, SemiConjugate):
        return _pose_semi_conjugate(design, prior)

    require_full_rank(design)
    zeros = np.zeros(len(design.columns))
    if isinstance(prior, Jeffreys):
        return ConjugateProblem(design, {"name": "jeffreys"}, zeros)

    estimate, variance = _least_squares(design)
    if isinstance(prior, UnitInformation):
        name = "unit-information"
        mean = estimate
        g = float(design.n)
        v, s = _residual_prior(setting=None, variance=variance)
    else:
        name = "zellner"
        mean = zeros
        g = positive("g", design.n if prior.g is None else prior.g)
        v, s = _residual_prior(prior.residual_prior, variance)
    about = {"name": name, "g": g, "residual_prior": (v, s)}
    return ConjugateProblem(design, about, mean, g=g, v=v, s=s)


def _pose_semi_conjugate(design: Design, prior: SemiConjugate) -> ConjugateProblem:
    # The prior is proper, so dependent columns and more columns than rows are fine.
    if np.ptp(design.y) == 0:
        raise InputError(
            f"The response {design.response!r} is constant, so there is nothing to fit."
        )
    if has_least_squares(design):
        _, variance = _least_squares(design)
    else:
        variance = float(design.y.var(ddof=1))
    v, s = _residual_prior(prior.residual_prior, variance)
    mean = _by_coefficient("mean", prior.mean, design, np.zeros(len(design.columns)))

    about: dict[str, Any] = {"name": "semi-conjugate", "mean": mean}
    if prior.cov is None:
        sd = _by_coefficient("sd", prior.sd, design, _default_sd(design))
        require_all("sd", sd, sd > 0, "greater than 0")
        root = np.diag(sd)
        about["sd"] = sd
    elif prior.sd is None:
        root = _checked_cholesky(as_floats("cov", prior.cov), len(mean))
        about["cov"] = root @ root.T
    else:
        raise InputError("Give the prior's sd or its cov, not both.")
    about["residual_prior"] = (v, s)
    return ConjugateProblem(design, about, mean, root=root, v=v, s=s)


def _least_squares(design: Design) -> tuple[Floats, float]:
    """Return the least-squares estimates of beta and sigma^2, on which default priors centre."""
    p = len(design.columns)
    # This is R in the QR factors of [X y], with each column divided by its norm.
    triangle, norms = scaled_triangle(design)
    estimate = np.linalg.solve(triangle[:p, :p], triangle[:p, p]) * (norms[p] / norms[:p])
    rss = (triangle[p, p] * norms[p]) ** 2
    return estimate, float(rss / (design.n - p))


def _residual_prior(setting: object, variance: float) -> tuple[float, float]:
    """Return the pair (v, S). By default it is worth one observation of this variance."""
    if setting is None:
        return 1.0, variance
    return positive_pair("residual_prior", setting)


def _default_sd(design: Design) -> Floats:
    """Return the default prior sds: a multiple of y's size over each column's.

    A size is an sd if an intercept takes up the mean, and otherwise a root mean square.
    """
    x, y = design.x, design.y
    is_slope = (np.ptp(x, axis=0) > 0) & design.has_intercept
    y_sizes = np.where(is_slope, y.std(), float(np.sqrt(np.mean(y**2))))
    x_sizes = np.where(is_slope, x.std(axis=0), column_norms(x) / np.sqrt(design.n))
    sd = _DEFAULT_WIDTH * y_sizes / x_sizes
    if design.has_intercept:
        # The intercept must also be able to offset each slope times its column's mean.
        sd[0] = np.linalg.norm(sd * x.mean(axis=0))
    return np.asarray(sd)


def _by_coefficient(name: str, setting: Any, design: Design, defaults: Floats) -> Floats:
    """Return a value for each coefficient, from one number, a sequence, a dict by name, or None."""
    values = defaults.copy()
    if hasattr(setting, "keys"):
        by_name = dict(setting)
        terms = [find_name(str(key), design.columns, "term") for key in by_name]
        places = [design.columns.index(term) for term in terms]
        values[places] = as_floats(name, list(by_name.values()))
    elif setting is not None:
        if np.size(setting) not in (1, len(values)):
            raise InputError(
                f"The prior's {name} needs one value, or one for each of {quoted(design.columns)}."
            )
        values[:] = as_floats(name, setting).ravel()
    require_all(name, values, np.isfinite(values), "finite")
    return values


def _checked_cholesky(cov: Floats, size: int) -> Floats:
    """Return the lower Cholesky factor of a user's covariance matrix, or refuse the matrix."""
    refusal = InputError(f"cov must be a symmetric, positive definite {size} by {size} matrix.")
    if cov.shape != (size, size) or not np.isfinite(cov).all():
        raise refusal
    try:
        root = np.linalg.cholesky(cov)
    except np.linalg.LinAlgError:
        raise refusal from None
    # NumPy read only the lower triangle.
    sd_products = np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))
    if not (np.abs(cov - cov.T) <= _ASYMMETRY_ALLOWED * sd_products).all():
        raise refusal
    return np.asarray(root)
