"""Score identities, which right draws of any smooth density obey (Stein's identity).

With s the gradient of the log density, E[f s + grad f] = 0 for any bounded, smooth f. A constant
f shows a shift, tanh of the same variable a wrong spread, and tanh of another a wrong dependence.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from postodds.problem.arrays import Floats
from postodds.validation.diagnostics.dependence import Dependence
from postodds.validation.evidence.folds import folds_of
from postodds.validation.verdict.batteries.shares import DrawBlocks, farthest_rows, variance_of_sum
from postodds.validation.verdict.rows import Comparison, Kind

# E[tanh'(z)] for a standard normal. It turns an identity's mean into a relative variance.
_SLOPE = 0.6057
_MOST_PAIRED = 200


class Scores(NamedTuple):
    """`own` has each variable's shift and then its spread, and `joint` the farthest of the rest."""

    own: list[Comparison]
    joint: list[Comparison]

    @property
    def widest(self) -> tuple[float, float]:
        """The half-widths: of a shift in sds, and of a spread as a share."""
        halves = np.array([row.high - row.sampled for row in self.own]).reshape(-1, 2)
        return float(halves[:, 0].max()), float(halves[:, 1].max())


def compare_scores(
    names: Sequence[str], theta: Floats, gradient: Floats, dependence: Dependence, alpha: float
) -> Scores:
    """Each variable is standardised by other draws, so that the test functions are fixed."""
    own, whitened = np.empty((2, 2, *theta.shape))
    for fold in folds_of(theta):
        along = gradient[:, fold.draws] @ fold.root
        # Along the direction in which the others follow it, each variable's score is its own.
        score, x = (
            along @ fold.root.T / fold.sd,
            np.tanh((theta[:, fold.draws] - fold.mean) / fold.sd),
        )
        own[:, :, fold.draws] = -score, -(x * score + 1 - x**2) / (2 * _SLOPE)
        whitened[:, :, fold.draws] = np.tanh(fold.whitened(theta)), along
    d, blocks = len(names), DrawBlocks((theta.shape[0], theta.shape[1]), dependence, np.inf)
    rows = _means(blocks, blocks.sums(np.moveaxis(own, 0, -1).reshape(-1, 2 * d)), alpha / 2)
    labels = [(kind, name) for name in names for kind in ("shift", "spread")]
    found = [_own_row(*label, row) for label, row in zip(labels, rows, strict=True)]
    bounded, scores = whitened.reshape(2, -1, d)
    return Scores(
        found, farthest_rows(list(_joint_rows(names, blocks, bounded, scores, alpha / 2)), 3)
    )


def _joint_rows(
    names: Sequence[str], blocks: DrawBlocks, bounded: Floats, scores: Floats, alpha: float
) -> Iterator[Comparison]:
    """In whitened coordinates: all spreads together, and then each pair."""
    diagonal = -(bounded * scores + 1 - bounded**2) / (2 * _SLOPE)
    (pooled,) = _means(blocks, blocks.sums(diagonal.mean(axis=1, keepdims=True)), alpha / 2)
    yield replace(_own_row("spread", "all the variables", pooled), quantity="spread of all")
    if 1 < len(names) <= _MOST_PAIRED:
        first, second = np.triu_indices(len(names), 1)
        products = blocks.products(bounded, scores)
        sums = -(products[..., first, second] + products[..., second, first]) / (2 * _SLOPE)
        for k, row in _farthest(blocks, sums, alpha / 2):
            pair = f"{names[first[k]]} and {names[second[k]]}"
            words = f"the correlation of {pair} is too {_way(row)} in the draws"
            yield replace(row, quantity=f"dependence of {pair}", kind=Kind.SUM, words=words)


def _own_row(kind: str, name: str, row: Comparison) -> Comparison:
    if kind == "shift":
        words = f"{name} is too {_way(row)} in the draws, by about {abs(row.sampled):.2g} sd"
    else:
        change, way = np.sqrt(max(1 + 2 * row.sampled, 0)) - 1, _way(row, "wide", "narrow")
        words = f"the spread of {name} is about {abs(change):.0%} too {way} in the draws"
    return replace(row, quantity=f"{kind} of {name}", words=words)


def _way(row: Comparison, up: str = "high", down: str = "low") -> str:
    return up if row.sampled > 0 else down


def _intervals(blocks: DrawBlocks, sums: Floats, alpha: float) -> tuple[Floats, Floats]:
    """Means and half-widths. Few large terms leave few degrees of freedom."""
    sizes = blocks.sums(np.ones((blocks.size, 1)))
    mean = sums.sum(axis=(0, 1)) / sizes.sum()
    variance, dof = variance_of_sum(sums - mean * sizes)
    return mean, -stdtrit(dof, alpha / 2 / len(mean)) * np.sqrt(variance) / sizes.sum()


def _row(mean: float, half: float) -> Comparison:
    return Comparison("", 0.0, float(mean), float(mean - half), float(mean + half), None, 0.0, 0.0)


def _means(blocks: DrawBlocks, sums: Floats, alpha: float) -> list[Comparison]:
    return [_row(*each) for each in zip(*_intervals(blocks, sums, alpha), strict=True)]


def _farthest(blocks: DrawBlocks, sums: Floats, alpha: float) -> Iterator[tuple[int, Comparison]]:
    mean, half = _intervals(blocks, sums, alpha)
    for k in np.argsort(-np.abs(mean) / half)[:3].tolist():
        yield k, _row(mean[k], half[k])
