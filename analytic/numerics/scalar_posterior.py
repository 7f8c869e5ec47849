"""The exact posterior of one number, as results hand it to users."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from postodds.problem.arguments import fraction
from postodds.problem.arrays import Floats, as_floats, require_all


class ScalarPosterior(ABC):
    """The public methods that all such posteriors share, with their checks of the user's input.

    A subclass gives the mean and the sd, and the CDF and the quantile for one checked number.
    """

    @property
    @abstractmethod
    def mean(self) -> float: ...

    @property
    @abstractmethod
    def sd(self) -> float: ...

    @abstractmethod
    def _cdf(self, x: float) -> float: ...

    @abstractmethod
    def _quantile(self, level: float) -> float: ...

    def cdf(self, x: ArrayLike) -> Floats:
        """Evaluate the posterior distribution function.

        Parameters
        ----------
        x : array_like
            Values of the parameter.

        Returns
        -------
        float or numpy.ndarray
            The probability that the parameter is at most each value, any point mass included.
        """
        return _elementwise(self._cdf, checked_points(x))

    def quantile(self, level: ArrayLike) -> Floats:
        """Compute quantiles of the posterior.

        Parameters
        ----------
        level : array_like
            Probabilities strictly between 0 and 1. A level of 0.5 gives the median.

        Returns
        -------
        float or numpy.ndarray
            The quantile at each level.
        """
        levels = as_floats("level", level)
        require_all("level", levels, (levels > 0) & (levels < 1), "strictly between 0 and 1")
        return _elementwise(self._quantile, levels)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Compute the equal-tailed credible interval.

        Parameters
        ----------
        level : float, default 0.95
            The posterior probability inside the interval.

        Returns
        -------
        tuple of float
            The lower and the upper end.
        """
        tail = (1 - fraction("level", level)) / 2
        return self._quantile(tail), self._quantile(1 - tail)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(mean={self.mean:.6g}, sd={self.sd:.6g})"


def checked_points(x: ArrayLike) -> Floats:
    """Return the user's points as floats, or raise an `InputError` if any is not a number."""
    values = as_floats("x", x)
    require_all("x", values, ~np.isnan(values), "a number")
    return values


def _elementwise(function: Callable[[float], float], values: Floats) -> Floats:
    """Return the function of each value, in their shape, or as a scalar if they are one."""
    results = np.array([function(float(value)) for value in values.ravel()])
    return results.reshape(values.shape)[()]
