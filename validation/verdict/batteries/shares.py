"""Intervals for many shares at once, from counts in blocks of draws.

An ECDF or a grid has dozens of shares, and a check has hundreds of those. One pass counts the
draws by block and cell, and the blocks' autocovariances then give every share its own error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri, stdtrit

from postodds.problem.arrays import Array, Flags, Floats
from postodds.validation.diagnostics.dependence import Dependence
from postodds.validation.verdict.comparisons import clopper_pearson, widened
from postodds.validation.verdict.rows import Comparison, Curve, Kind, concern

_BLOCKS = 256
# An event in fewer blocks than this says too little about its own mixing.
_FEW_BLOCKS, _RARE = 10, 0.02


@dataclass
class Findings:
    """`short_of` names what a verdict of "agree" would need, and these draws can't give."""

    rows: list[Comparison] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    not_checked: list[str] = field(default_factory=list)
    short_of: str | None = None
    has_doubt: bool = False


class Battery(Protocol):
    """Comparisons that can show a difference, and ask for no longer run."""

    def compare(self, alpha: float, least_ess: float) -> Findings:
        """All of them share `alpha`. `least_ess` is the smallest among the run's parameters."""


class Shares(NamedTuple):
    """A share is `seldom` where its rarer outcome was in few blocks, and has a borrowed ESS."""

    exact: Floats
    sampled: Floats
    low: Floats
    high: Floats
    ess: Floats
    seldom: Flags

    @property
    def scores(self) -> Floats:
        """Each one's distance from its exact value, in allowed errors."""
        gap = self.sampled - self.exact
        allowed = np.where(gap > 0, self.sampled - self.low, self.high - self.sampled)
        return np.asarray(np.nan_to_num(np.abs(gap) / np.maximum(allowed, 1e-300), nan=np.inf))

    @property
    def starved(self) -> Flags:
        """Too rare in the draws, and so rare that a chain which is slow there might do the same."""
        rare = (self.sampled < self.exact) & (self.exact < _RARE)
        common = (self.sampled > self.exact) & (self.exact > 1 - _RARE)
        return np.asarray(self.seldom & (rare | common))

    def farthest(self, preferred: int | None = None) -> int:
        """A clear difference comes before a starved one, and the first `preferred` lead."""
        scores = self.scores
        clear = (scores > 1) & ~self.starved
        for among in (clear[:preferred], clear, scores > 1):
            if among.any():
                return int(np.where(among, scores[: len(among)], 0).argmax())
        return int(scores[:preferred].argmax())

    def row(
        self, k: int, name: str, kind: Kind, words: str, curve: Curve | None = None
    ) -> Comparison:
        exact, sampled, low, high, ess = (float(each[k]) for each in self[:5])
        stuck = bool(self.starved[k] and self.scores[k] > 1)
        return Comparison(
            name, exact, sampled, low, high, None, ess, 0.0, stuck, True, kind, words, curve
        )

    def curve(self, title: str, count: int) -> Curve:
        """Of the first `count`, which are an ECDF's."""
        exact, sampled, low, high = (each[:count] for each in self[:4])
        return Curve(title, exact, sampled - exact, sampled - high, sampled - low)


class DrawBlocks:
    """Copies share a block, and so do the same steps of coupled chains."""

    def __init__(self, shape: tuple[int, int], dependence: Dependence, least_ess: float) -> None:
        chains, draws = shape
        self.dependence, self.size = dependence, chains * draws
        self._least_share = min(least_ess / self.size, dependence.rare_share)
        self._weights = None if dependence.weights is None else dependence.weights.ravel()
        if dependence.coupled:
            half = draws // 2
            self._shape = (1, min(_BLOCKS, half))
            blocks = np.tile(np.arange(draws) % half * self._shape[1] // half, chains)
        else:
            self._shape = (chains, min(-(-_BLOCKS // chains), draws))
            blocks = np.arange(self.size) * self._shape[1] // draws
        self._blocks = blocks if dependence.homes is None else blocks[dependence.homes]

    def totals(self, codes: Array, cells: int) -> Floats:
        return np.asarray(np.bincount(codes, self._weights, cells), float)

    def sums(self, values: Floats) -> Floats:
        """Of each column of (draw, quantity), by chain and block."""
        weighted = values if self._weights is None else values * self._weights[:, None]
        sums = [np.bincount(self._blocks, each, int(np.prod(self._shape))) for each in weighted.T]
        return np.stack(sums, axis=-1).reshape(*self._shape, -1)

    def products(self, first: Floats, second: Floats) -> Floats:
        """The same of each column of the first times each of the second."""
        weighted = first if self._weights is None else first * self._weights[:, None]
        members = (self._blocks == block for block in range(int(np.prod(self._shape))))
        sums = np.array([weighted[each].T @ second[each] for each in members])
        return sums.reshape(*self._shape, *sums.shape[1:])

    def counts(self, codes: Array, cells: int) -> Floats:
        """By chain, block and cell. Several rows of codes are pooled."""
        places, weights = (self._blocks * cells + codes).ravel(), self._weights
        if weights is not None and codes.ndim > 1:
            weights = np.tile(weights, len(codes))
        totals = np.bincount(places, weights, int(np.prod(self._shape)) * cells)
        return totals.reshape(*self._shape, cells).astype(float)

    def shares(
        self, hits: Floats, trials: Floats, exact: Floats, alpha: float, slack: Floats | float = 0.0
    ) -> Shares:
        """Of `hits` among `trials`, both from `counts`. They share `alpha`.

        `slack` is how far the exact values may be off.
        """
        trials, alpha = np.broadcast_to(trials, hits.shape), alpha / len(exact)
        total = trials.sum(axis=(0, 1))
        sampled = np.where(total > 0, hits.sum(axis=(0, 1)) / np.maximum(total, 1e-300), exact)
        sampled = np.clip(sampled, 0, 1)
        variance, dof = variance_of_sum(hits - sampled * trials)
        own = sampled * (1 - sampled) * total**2 / np.maximum(variance, 1e-12)
        own = np.where(
            variance > 1e-12, np.minimum(own, total * self.dependence.weighted_share), total
        )
        rarer = np.where(sampled < 0.5, hits, trials - hits)
        seldom = (rarer > 1e-9).sum(axis=(0, 1)) < _FEW_BLOCKS
        # The variance is an estimate, so the count shrinks as a t interval would widen.
        trusted = own * (ndtri(alpha / 2) / stdtrit(dof, alpha / 2)) ** 2
        ess = np.where(seldom, np.minimum(own, total * self._least_share), own)
        ends = clopper_pearson(sampled, np.where(seldom, ess, trusted), alpha)
        unseen = self.dependence.unseen * np.maximum(self.size / np.maximum(total, 1), 1)
        low, high = widened(sampled, *ends, unseen)
        return Shares(exact, sampled, low - slack, high + slack, ess, seldom)


def farthest_rows(rows: Sequence[Comparison], most: int = 6) -> list[Comparison]:
    """Those that differ most; or where none differs, the one that comes nearest."""
    ordered = sorted(rows, key=concern)
    return [row for row in ordered[:most] if row.differs] or ordered[:1]


def variance_of_sum(residuals: Floats) -> tuple[Floats, Floats]:
    """Over chains and blocks, with its degrees of freedom. Lags count until they are noise."""
    chains, blocks, _ = residuals.shape
    squares = residuals**2
    own = squares.sum(axis=(0, 1))
    variance, lags, alive = own.copy(), np.ones(len(own)), np.ones(len(own), bool)
    for lag in range(1, blocks):
        covariance = np.einsum("cbk,cbk->k", residuals[:, lag:], residuals[:, :-lag])
        alive &= covariance > (lag > 1) * own / np.sqrt(chains * blocks)
        if not alive.any():
            break
        variance += 2 * covariance * alive
        lags += alive * (lag > 1)
    evenness = 3 * own**2 / np.maximum((squares**2).sum(axis=(0, 1)), 1e-300)
    return variance, np.maximum(np.minimum(chains * blocks / (2 * lags + 1), evenness), 3.0)
