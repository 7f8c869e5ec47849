"""A marginal likelihood, what it rests on, and whether two of them can be compared."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from postodds.problem.arrays import Floats
from postodds.problem.errors import InputError, quoted, warn
from postodds.validation.evidence.bridge import Bridge

# A prior this many times as wide as its posterior costs 5 in the log Bayes factor by itself.
VAGUE = 150


class Improper(NamedTuple):
    """`detail` tells apart two of one name, such as the coefficients of different columns."""

    kind: str = "Flat"
    detail: Floats | None = None

    def matches(self, other: "Improper") -> bool:
        if self.detail is None or other.detail is None:
            return self.kind == other.kind
        return self.kind == other.kind and _are_close(self.detail, other.detail)


class Width(NamedTuple):
    prior: float
    posterior: float

    @property
    def ratio(self) -> float:
        return self.prior / self.posterior if self.posterior > 0 else 0.0


@dataclass(frozen=True, eq=False)
class Basis:
    """`observed` are the data, if known. `is_hidden` says that a potential holds some of them.

    A model that `has_masses` gives some of them a probability, and not a density.
    """

    observed: Floats | None
    improper: Mapping[str, Improper] = field(default_factory=dict)
    widths: Mapping[str, Width] = field(default_factory=dict)
    has_masses: bool = False
    is_hidden: bool = False


@dataclass(frozen=True, eq=False)
class Estimate:
    """It is reliable if it has no `problems`. Without a `bridge` it is exact, or NaN."""

    log_marginal: float
    se: float
    basis: Basis
    problems: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    bridge: Bridge | None = None
    log_prior_mass: float = 0.0


def require_comparable(bases: Mapping[str, Basis]) -> None:
    known = {name: basis for name, basis in bases.items() if basis.observed is not None}
    for (one, first), (other, second) in pairwise(known.items()):
        _require_same_data(one, first, other, second)
    for (one, first), (other, second) in pairwise(bases.items()):
        ours, theirs = first.improper, second.improper
        shared = {name for name in ours if name in theirs and ours[name].matches(theirs[name])}
        owners = [(one, ours), (other, theirs)]
        apart = [
            f"{quoted(own)} in {name!r}"
            for name, all_ in owners
            if (own := [k for k in all_ if k not in shared])
        ]
        if apart:
            raise InputError(
                f"The models {one!r} and {other!r} have improper priors that they don't share: "
                f"{', and '.join(apart)}. Each has an arbitrary normalising constant, so their "
                "Bayes factor has no meaning. Give those parameters proper priors, as "
                "distributions: a Potential on a flat variable is taken to leave it improper. One "
                "that is the same in every model may stay improper, under one name and form."
            )
    for (one, first), (other, second) in pairwise(known.items()):
        if not _are_close(
            np.ravel(np.asarray(first.observed)), np.ravel(np.asarray(second.observed))
        ):
            warn(
                f"The models {one!r} and {other!r} observe the same values in another order. Make "
                "sure that they are the same observations."
            )
    if hidden := [name for name, basis in bases.items() if basis.is_hidden]:
        warn(
            f"The likelihood of {quoted(hidden)} is in a Potential, so it can't be checked that "
            "all the models are of the same data, with every constant kept."
        )
    if len({basis.has_masses for basis in known.values()}) > 1:
        warn(
            "Some models give data a probability where others give a density, as for counts or "
            "censored values. The Bayes factor then depends on the data's units. For counts it is "
            "fair if the density changes little from one whole number to the next."
        )


def vague_priors(bases: Mapping[str, Basis]) -> list[str]:
    """Warnings of those that don't cancel, by being the same in every model."""
    found = []
    for model, basis in bases.items():
        others = [each.widths for name, each in bases.items() if name != model]
        vague = {
            name: width
            for name, width in basis.widths.items()
            if width.ratio > VAGUE
            and not (others and all(_is_alike(width, each.get(name)) for each in others))
        }
        if vague:
            ratio = max(width.ratio for width in vague.values())
            times = f"up to {ratio:,.0f} times" if ratio < 1e9 else "over a billion times"
            found.append(
                f"{f'In {model!r}, the' if others else 'The'} prior of {quoted(vague, 4)} is "
                f"{times} as wide as its posterior. A Bayes factor then mostly reflects that "
                "choice: a prior ten times as wide would divide the evidence by ten. Use one that "
                "you believe."
            )
    return found


def _is_alike(width: Width, other: Width | None) -> bool:
    return other is not None and bool(0.5 * other.prior <= width.prior <= 2 * other.prior)


def _require_same_data(one: str, first: Basis, other: str, second: Basis) -> None:
    """In any order, and however they are split among variables."""
    ours, theirs = (np.sort(np.asarray(each.observed), axis=None) for each in (first, second))
    if _are_close(ours, theirs):
        return
    how = "Their values differ, as they would for y and log y: model the same response in both."
    if len(ours) != len(theirs):
        how = (
            f"They have {len(ours):,} and {len(theirs):,} observations. If rows with missing "
            "values were dropped from one, drop them from both."
        )
    raise InputError(f"The models {one!r} and {other!r} are not of the same data. {how}")


def _are_close(first: Floats, second: Floats) -> bool:
    """To single precision."""
    return first.shape == second.shape and np.allclose(first, second, 3e-7, 0, equal_nan=True)
