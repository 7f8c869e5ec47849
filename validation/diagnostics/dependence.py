"""What ties a run's draws together beyond autocorrelation: weights, copies and coupled chains."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from postodds.problem.arrays import Array, Floats, Ints
from postodds.validation.diagnostics.copies import groups_of_copies
from postodds.validation.diagnostics.mixing import MIN_DRAWS, ess_of_mean
from postodds.validation.diagnostics.tails import unseen_mean
from postodds.validation.draws.draws import Draws

_MOST_SERIES, _MOST_CHAINS = 32, 128
# In standard errors, how clearly two chains must step together.
_COUPLED = 7


def private_rng() -> np.random.Generator:
    """The same numbers in every check, from a seed that no sampler is likely to have used."""
    return np.random.default_rng([0x706F7374, 0x6F646473])


@dataclass(frozen=True, eq=False)
class Dependence:
    """`weights` have a mean of 1. `homes` give each draw's flat place, which its copies share.

    Chains that are `coupled` move together or against each other, step by step.
    """

    weights: Floats | None = None
    homes: Ints | None = None
    coupled: bool = False

    @classmethod
    def of(cls, draws: Draws, names: Iterable[str] = ()) -> "Dependence":
        """From the variables in `names`, by default all the parameters."""
        weights = draws.weights
        weights = None if weights is None else weights * weights.size
        if draws.shape[1] < MIN_DRAWS:
            return cls(weights)
        entries = (v for name in names or draws.parameters for v in draws.entries(name).values())
        usable = (v for v in entries if v.dtype.kind == "f" and np.isfinite(v).all())
        series = [np.ascontiguousarray(v, float) for v in islice(usable, _MOST_SERIES)]
        groups, homes = groups_of_copies(series), None
        if groups is not None:
            # Any member will do for a home. A random one spreads the homes over the run.
            order, chosen = private_rng().permutation(len(groups)), np.empty(groups.max() + 1, int)
            chosen[groups[order]] = order
            homes = chosen[groups]
        return cls(weights, homes, any(map(_are_coupled, series)))

    @cached_property
    def weighted_share(self) -> float:
        """Kish's effective size of the weights, over the number of draws."""
        return 1.0 if self.weights is None else float(1 / np.mean(self.weights**2))

    @cached_property
    def distinct_share(self) -> float:
        """The same, with the weights of copies pooled."""
        if self.homes is None:
            return self.weighted_share
        weights = None if self.weights is None else self.weights.ravel()
        return float(len(self.homes) / np.sum(np.bincount(self.homes, weights) ** 2))

    @cached_property
    def rare_share(self) -> float:
        """The same for a rare event, whose draws could have had the largest weight."""
        return min(self.distinct_share, 1.0 if self.weights is None else 1 / self.weights.max())

    @cached_property
    def unseen(self) -> float:
        """The share of all weight that may lie in large weights which no draw shows."""
        if self.weights is None:
            return 0.0
        presence = float(np.mean(self.weights > 0))
        return min(unseen_mean(self.weights, self.weights.size, presence, missed=10), 1.0)

    @property
    def is_plain(self) -> bool:
        return self.weights is None and self.homes is None and not self.coupled

    def mean(self, values: Array) -> float:
        return float(np.mean(values if self.weights is None else values * self.weights))

    def sd(self, values: Floats) -> float:
        return float(np.sqrt(self.mean((values - self.mean(values)) ** 2)))

    def quantile(self, values: Floats, level: float) -> float:
        return float(np.quantile(values, level, method="inverted_cdf", weights=self.weights))

    def ess(self, values: Floats) -> float:
        """How many independent draws would pin the mean as well."""
        if self.is_plain:
            return ess_of_mean(values)
        if values.shape[1] < MIN_DRAWS or np.ptp(values) == 0:
            return 0.0
        scaled = (values - self.mean(values)) / np.ptp(values)
        # To first order the mean's error is that of the plain mean of these.
        terms = scaled if self.weights is None else scaled * self.weights
        if self.homes is not None:
            terms = np.bincount(self.homes, terms.ravel(), terms.size).reshape(terms.shape)
        views = [terms, _halves(terms).mean(axis=0)[None]] if self.coupled else [terms]
        error = max(view.var() / max(ess_of_mean(view), 1e-9) for view in views)
        most = values.size * self.weighted_share
        return float(min(self.sd(scaled) ** 2 / max(error, 1e-300), most))

    def notes(self) -> list[str]:
        found = {
            f"The draws are weighted, and count as {self.weighted_share:.0%} of their number.": (
                self.weights is not None
            ),
            "Some draws repeat or mirror others out of order. The error bars allow for that.": (
                self.homes is not None
            ),
            "The chains are not independent of each other. The error bars allow for that.": (
                self.coupled
            ),
        }
        return [note for note, applies in found.items() if applies]


INDEPENDENT = Dependence()


def _halves(values: Floats) -> Floats:
    """One chain's second half may mirror its first."""
    half = values.shape[1] // 2
    return np.concatenate([values[:, :half], values[:, half : 2 * half]])


def _are_coupled(values: Floats) -> bool:
    """By the directions of their steps, which neither slow mixing nor heavy tails correlate."""
    steps = np.sign(np.diff(_halves(values[:_MOST_CHAINS]), axis=1))
    alike, counts = np.triu(steps @ steps.T, 1), np.abs(steps) @ np.abs(steps).T
    return bool((alike**2 > _COUPLED**2 * counts).any())
