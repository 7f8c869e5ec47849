"""The sign test's prior and problem.

The sign test asks whether one coefficient of a linear regression is at most a threshold (the null)
or above it (the alternative). The other coefficients and log sigma have flat priors. The "problem"
is the checked data with the prior, and to "pose" it is to build it from a user's arguments.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from postodds.problem.arguments import finite, positive, probability, whole
from postodds.problem.arrays import Ints
from postodds.problem.design.design import Design
from postodds.problem.design.new_rows import NewRows, new_rows
from postodds.problem.design.rank import require_full_rank
from postodds.problem.design.timeline import Timeline
from postodds.problem.errors import InputError
from postodds.problem.names import find_name
from postodds.problem.parameters import Parameter, Support, coefficients


@dataclass(frozen=True)
class SignPrior:
    """The prior of a sign test, which is the `prior` of a `SignResult` or a `ScanResult`.

    It is a half-normal on each side of the threshold, and may have a point mass exactly on it.

    Attributes
    ----------
    tau : float
        The scale of both half-normals, in the units of the tested coefficient.
    pi_null : float
        The prior probability that the coefficient is at or below the threshold.
    pi_zero : float
        The part of `pi_null` that lies exactly on the threshold.
    """

    tau: float
    pi_null: float = 0.5
    pi_zero: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "tau", positive("tau", self.tau))
        object.__setattr__(self, "pi_null", probability("pi_null", self.pi_null))
        object.__setattr__(self, "pi_zero", probability("pi_zero", self.pi_zero))
        if self.pi_zero > self.pi_null:
            raise InputError(
                "pi_zero is part of the null's prior probability, so it can't exceed pi_null; got "
                f"pi_zero {self.pi_zero:g} and pi_null {self.pi_null:g}. Raise pi_null "
                "(--pi-null), or lower pi_zero (--pi-zero)."
            )

    @property
    def weights(self) -> tuple[float, float, float]:
        """The prior probabilities below, at and above the threshold."""
        return self.pi_null - self.pi_zero, self.pi_zero, 1 - self.pi_null

    def __str__(self) -> str:
        spike = f", pi_zero {self.pi_zero:.4g}" if self.pi_zero else ""
        return f"tau {self.tau:.4g}, pi_null {self.pi_null:.4g}{spike}"


@dataclass(frozen=True)
class SignProblem:
    """The question whether the coefficient of the design's column `index` is at most `threshold`.

    `hac` is the number of lags of Newey-West errors, if those are wanted. Without a
    `timeline` the rows are consecutive.
    """

    design: Design
    prior: SignPrior
    index: int = 0
    threshold: float = 0.0
    hac: int | None = None
    timeline: Timeline | None = None

    @property
    def parameters(self) -> list[Parameter]:
        """The posterior's variables.

        `null` is 1 where the tested coefficient is at most the threshold, and `zero` where it is
        exactly on it.
        """
        parameters = [coefficients(self.terms), *self.error_parameters]
        parameters.append(Parameter("null", Support.INDICATOR))
        if self.prior.pi_zero:
            parameters.append(Parameter("zero", Support.INDICATOR))
        return parameters

    @property
    def error_parameters(self) -> list[Parameter]:
        """The parameters of the errors' distribution."""
        return [Parameter("sigma", Support.SD)]

    @property
    def times(self) -> Ints:
        """The period of each row, as a whole number."""
        return np.arange(self.design.n) if self.timeline is None else self.timeline.times

    @property
    def term(self) -> str:
        """The name of the tested coefficient."""
        return self.design.columns[self.index]

    @property
    def terms(self) -> tuple[str, ...]:
        return self.design.columns

    def new_rows(self, new: Any, weights: Any) -> NewRows:
        return new_rows(self.design, new, weights)

    @property
    def others(self) -> list[int]:
        """Positions of the coefficients that are not tested."""
        return [j for j in range(len(self.design.columns)) if j != self.index]


def pose_sign_problem(
    design: Design,
    prior: SignPrior,
    term: str | None,
    threshold: float,
    hac: int | None,
    timeline: Timeline,
) -> SignProblem:
    """Check the arguments, and return the problem. Without a `term` it tests the intercept."""
    if term is not None:
        index = design.columns.index(find_name(str(term), design.columns, "term"))
    elif design.has_intercept:
        index = 0
    else:
        raise InputError("The model has no intercept, so name the term to test.")
    require_full_rank(design)
    lags = None if hac is None else whole("hac", hac)
    if lags is not None and lags >= design.n:
        raise InputError(f"hac must be fewer lags than the {design.n:,} rows; got {hac}.")
    return SignProblem(design, prior, index, finite("threshold", threshold), lags, timeline)


def refuse_hac(hac: int | None) -> None:
    """Raise an error for Newey-West errors, on behalf of anything that needs a likelihood."""
    if hac is not None:
        raise InputError(
            "Newey-West errors are an approximation with no model of the raw rows behind it, so "
            "there is nothing to sample or check. Leave out hac to check the plain test."
        )
