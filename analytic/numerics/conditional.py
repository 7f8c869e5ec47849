"""What the exact conditional laws make of a sampler's draws.

A pivot is a variable put through its conditional CDF. In right draws it is uniform, and
independent of what it was conditioned on. Draws lie along the last axis of every array.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, chdtrc

from postodds.problem.arrays import Flags, Floats, Ints, column_norms

# The draws by name, with a row of NaN for an entry of a vector that they lack.
type Values = Mapping[str, Floats]


class Pivot(NamedTuple):
    """NaN where it is undefined. Several rows, one for each term, are pooled."""

    name: str
    values: Floats
    given: tuple[str, ...] = ()


class Normal(NamedTuple):
    """Coefficients that are N(mean, L L') in each draw. One that is out has an sd of NaN.

    `scores` are L^-1 (beta - mean), each named after a term or a direction in `whitened`.
    `correlations(pairs, draws)` gives those of each pair of places, in a slice of the draws.
    """

    terms: Sequence[str]
    beta: Floats
    mean: Floats
    sd: Floats
    scores: Floats
    whitened: Sequence[str]
    correlations: Callable[[Ints, slice], Iterator[Floats]]

    @property
    def standardised(self) -> Floats:
        return (self.beta - self.mean) / self.sd

    @property
    def length(self) -> Pivot:
        """The scores' sum of squares is chi-squared."""
        count = np.isfinite(self.scores).sum(axis=0)
        values = np.where(count, chdtr(count, np.nansum(self.scores**2, axis=0)), np.nan)
        return Pivot("beta's Mahalanobis distance", values)


@dataclass(frozen=True)
class Conditionals:
    """`given` holds, by name, the draws that the coefficients and the pivots are conditioned on."""

    pivots: Sequence[Pivot]
    normal: Normal | None = None
    given: Values = field(default_factory=dict)


def rotated_normal(
    terms: Sequence[str], beta: Floats, basis: Floats, mean: Floats, scales: Floats
) -> Normal:
    """beta is `mean + basis @ (scales * N(0, I))`. A triangular basis has one row of scales."""
    lengths = column_norms(basis.T)[:, None]
    unit, is_fixed = basis / lengths, len(scales) == 1
    squares = (scales / scales.max(axis=0)) ** 2
    spread = np.ones((len(unit), 1)) if is_fixed else np.sqrt(unit**2 @ squares)
    scores = np.linalg.solve(unit, (beta - mean) / lengths) / scales

    def correlations(pairs: Ints, draws: slice) -> Iterator[Floats]:
        for i, j in pairs:
            products = unit[i] * unit[j]
            if is_fixed:
                yield products.sum(keepdims=True)
            else:
                yield products @ squares[:, draws] / (spread[i, draws] * spread[j, draws])

    sd = lengths * spread * scales.max(axis=0)
    names = terms if is_fixed else [f"direction {k + 1}" for k in range(len(terms))]
    return Normal(terms, beta, np.broadcast_to(mean, beta.shape), sd, scores, names, correlations)


def variance_pivot(
    sd: Floats | None, squares: Floats, dof: Floats | float, rng: np.random.Generator
) -> tuple[Floats, Floats | None]:
    """For sd^2 ~ squares / chi-squared(dof): its draws, and their pivot.

    Where the draws lack it, it is drawn from that law. The other variables then have the right
    joint law with it just when they had the right law before, which no fixed value would give.
    """
    if sd is None:
        return np.sqrt(squares / rng.chisquare(dof, len(squares))), None
    return sd, chdtrc(dof, squares / sd**2)


def state_pivot(below: Floats, at: Floats, rng: np.random.Generator) -> Floats:
    """At random within the jump of a state that has mass `at`, above states of mass `below`."""
    return below + at * rng.random(np.shape(at))


def inclusion_pivot(included: Flags, chance: Floats, rng: np.random.Generator) -> Floats:
    """High for a term that is in."""
    return state_pivot(included * (1 - chance), np.where(included, chance, 1 - chance), rng)


def defined(*pivots: tuple[str, Floats | None, tuple[str, ...]]) -> list[Pivot]:
    return [Pivot(name, values, given) for name, values, given in pivots if values is not None]
