"""What the exact conditional laws make of a sampler's draws.

Marginals alone can't show that a sampler has the right dependence between its variables. So each
family of models also puts every draw of a variable through its exact CDF, given that draw of some
others:

    pivot = F(variable | the others)

If the draws are right, a pivot is uniform, and independent of what it was conditioned on.
Coefficients that are jointly normal given the rest are described together, by a `Normal`. The
verdict, which is the check of a sampler against the exact answer, tests both.

Draws lie along the last axis of every array.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, chdtrc

from postodds.problem.arrays import Flags, Floats, Ints, column_norms

# The draws by the variable's name. If they lack one entry of a vector, its row is NaN.
type Values = Mapping[str, Floats]


class Pivot(NamedTuple):
    """A variable's draws, put through its conditional CDF.

    `values` is NaN where the pivot is undefined. It may have several rows, one for each term, which
    are pooled. `given` names entries of `Conditionals.given` of which it must be independent.
    """

    name: str
    values: Floats
    given: tuple[str, ...] = ()


class Normal(NamedTuple):
    """Coefficients that are N(mean, L L') in each draw, where the mean and L vary with the draw.

    A coefficient that is out of a draw's model has an sd of NaN there.
    """

    terms: Sequence[str]
    beta: Floats
    mean: Floats
    sd: Floats
    # L^-1 (beta - mean), which is standard normal in right draws.
    scores: Floats
    # The name of each row of `scores`: a term, or a direction.
    whitened: Sequence[str]
    # Given pairs of places in `terms` and a slice of the draws, this yields each pair's
    # correlations in those draws.
    correlations: Callable[[Ints, slice], Iterator[Floats]]

    @property
    def standardised(self) -> Floats:
        """Each coefficient less its mean, over its sd. Unlike the scores, these are correlated."""
        return (self.beta - self.mean) / self.sd

    @property
    def length(self) -> Pivot:
        """The pivot of the scores' sum of squares, which is chi-squared."""
        count = np.isfinite(self.scores).sum(axis=0)
        squares = np.nansum(self.scores**2, axis=0)
        return Pivot("beta's Mahalanobis distance", np.where(count, chdtr(count, squares), np.nan))


@dataclass(frozen=True)
class Conditionals:
    """All that a family's conditional laws say of some draws.

    `given` holds, by name, the draws that the coefficients and the pivots are conditioned on.
    """

    pivots: Sequence[Pivot]
    normal: Normal | None = None
    given: Values = field(default_factory=dict)


def rotated_normal(
    terms: Sequence[str], beta: Floats, basis: Floats, mean: Floats, scales: Floats
) -> Normal:
    """Return the law of beta = mean + basis @ (scales * N(0, I)), with one basis for all draws.

    `scales` has a row for each column of the basis, or a single row for all of them. With a single
    row the correlations are the same in every draw. The basis should then be triangular, since the
    scores are named after the terms.
    """
    has_one_scale = len(scales) == 1
    # The rows' lengths and each draw's largest scale are taken out, so that no square overflows.
    lengths = column_norms(basis.T)[:, None]
    unit_basis = basis / lengths
    largest_scale = scales.max(axis=0)
    relative_variances = (scales / largest_scale) ** 2
    if has_one_scale:
        relative_sd = np.ones((len(unit_basis), 1))
    else:
        relative_sd = np.sqrt(unit_basis**2 @ relative_variances)

    def correlations(pairs: Ints, draws: slice) -> Iterator[Floats]:
        for i, j in pairs:
            products = unit_basis[i] * unit_basis[j]
            if has_one_scale:
                yield products.sum(keepdims=True)
            else:
                covariance = products @ relative_variances[:, draws]
                yield covariance / (relative_sd[i, draws] * relative_sd[j, draws])

    return Normal(
        terms=terms,
        beta=beta,
        mean=np.broadcast_to(mean, beta.shape),
        sd=lengths * relative_sd * largest_scale,
        scores=np.linalg.solve(unit_basis, (beta - mean) / lengths) / scales,
        whitened=terms if has_one_scale else [f"direction {k + 1}" for k in range(len(terms))],
        correlations=correlations,
    )


def variance_pivot(
    sd: Floats | None, squares: Floats, dof: Floats | float, rng: np.random.Generator
) -> tuple[Floats, Floats | None]:
    """Return the draws of an sd and their pivot, where sd^2 ~ squares / chi-squared(dof).

    If the draws lack it, `sd` is None. It is then drawn from that law, and has no pivot. With such
    a draw added, the variables have the right joint law if and only if the others had the right law
    before. No fixed value of the sd would do that.
    """
    if sd is None:
        return np.sqrt(squares / rng.chisquare(dof, len(squares))), None
    return sd, chdtrc(dof, squares / sd**2)


def state_pivot(below: Floats, at: Floats, rng: np.random.Generator) -> Floats:
    """Return the pivot of a discrete variable: a random point within its CDF's jump at the draw.

    The drawn state has the probability `at`, and the states before it have `below` together.
    """
    return below + at * rng.random(np.shape(at))


def inclusion_pivot(included: Flags, chance: Floats, rng: np.random.Generator) -> Floats:
    """Return the pivot of an indicator that is 1 with this chance. It is high if the term is in."""
    below = included * (1 - chance)
    at = np.where(included, chance, 1 - chance)
    return state_pivot(below, at, rng)


def defined(*pivots: tuple[str, Floats | None, tuple[str, ...]]) -> list[Pivot]:
    """Return a `Pivot` for each (name, values, given) whose values are not None."""
    return [Pivot(name, values, given) for name, values, given in pivots if values is not None]
