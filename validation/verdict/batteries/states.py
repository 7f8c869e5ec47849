"""The joint law of the indicators: every size, every pair, each likely model, and rare states."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from postodds.problem.arrays import Array, Flags, Floats
from postodds.validation.diagnostics.dependence import Dependence
from postodds.validation.verdict.batteries.shares import DrawBlocks, Findings, farthest_rows
from postodds.validation.verdict.rows import Kind, told_apart

# A state that should have had this many independent visits, and had none, gets a note, unless
# the chance of missing one so likely is above the second.
_SEVERAL, _DOUBT = 4, 0.05
_MOST_MODELS, _MOST_PAIRED = 1000, 40


class Partition(NamedTuple):
    """Each draw's state as its place in `names`, or one beyond. `granularity` is a `Marginal`'s."""

    names: Sequence[str]
    codes: Array
    exact: Floats
    granularity: float = 0.0


@dataclass
class States:
    shape: tuple[int, int]
    dependence: Dependence
    partitions: list[Partition]

    def compare(self, alpha: float, least_ess: float) -> Findings:
        tally, parts = DrawBlocks(self.shape, self.dependence, least_ess), self.partitions
        counts = [tally.counts(part.codes.ravel(), len(part.names) + 1) for part in parts]
        hits = np.concatenate([each[..., :-1] for each in counts], axis=2)
        exact = np.clip(np.concatenate([part.exact for part in parts]), 0, 1)
        granularity = np.concatenate([np.full(len(p.names), p.granularity) for p in parts])
        slack = 1e-9 + 4 * np.sqrt(granularity * np.maximum(exact * (1 - exact), granularity))
        shares = tally.shares(hits, counts[0].sum(axis=2, keepdims=True), exact, alpha, slack)

        # A state that is never visited only withholds "agree", so it needs less proof.
        visits, names = (exact - slack) * shares.ess, [n for part in parts for n in part.names]
        most = math.log(max(int(np.sum(visits >= _SEVERAL)), 1) / alpha)
        unvisited = (shares.sampled == 0) & (visits >= _SEVERAL)
        bound = np.where(unvisited, most / np.maximum(shares.ess, 1) + slack, np.inf)
        shares = shares._replace(high=np.minimum(shares.high, bound))
        rows = []
        for k in np.argsort(-shares.scores)[:20].tolist():
            sampled, chance = told_apart(shares.sampled[k], exact[k], 3)
            seen = f"but {sampled} in the draws" if shares.sampled[k] else "but no draw is there"
            words = f"the probability of {names[k]} is {chance} exactly, {seen}"
            rows.append(shares.row(k, f"P({names[k]})", Kind.STATE, words))
        k, more = int(np.argmax(visits * unvisited)), int(unvisited.sum()) - 1
        # Among thousands of models, chance alone leaves some that rare unvisited.
        by_chance = np.exp(-visits[visits >= max(visits[k], _SEVERAL)]).sum()
        found = Findings(farthest_rows(rows), has_doubt=bool(unvisited[k] and by_chance < _DOUBT))
        if found.has_doubt:
            found.notes.append(
                f"The draws never visit the state {names[k]!r}, which has a probability of "
                f"{exact[k]:.2g} and should have had about {visits[k]:,.0f} independent visits"
                f"{f', nor {more:,} more like it' if more else ''}. If a longer run doesn't "
                "either, the sampler can't reach it."
            )
        return found


def model_partitions(
    names: Sequence[str],
    included: Flags,
    sizes: Floats,
    models: Flags,
    weights: Floats,
    granularity: float,
) -> list[Partition]:
    """`included` is (draw, term). `models` are a sample with `weights`, and may repeat."""
    size = np.minimum(included.sum(axis=1), len(sizes))
    keys, first, inverse = np.unique(_keys(models), return_index=True, return_inverse=True)
    models, weights = models[first], np.bincount(inverse, weights)
    best = np.sort(np.argsort(-weights)[:_MOST_MODELS])
    best = best[weights[best] >= min(1 / len(included), weights.max())]
    drawn = _keys(included)
    places = np.minimum(np.searchsorted(keys[best], drawn), len(best) - 1)
    labels = [_model_name(names, model) for model in models[best]]
    codes = np.where(keys[best][places] == drawn, places, len(best))
    return [
        Partition([f"size = {k}" for k in range(len(sizes))], size, sizes),
        Partition(labels, codes, weights[best], granularity),
        *_pairs(names, included, models, weights, granularity),
    ]


def _keys(models: Flags) -> Array:
    """One sortable value for each row."""
    packed = np.packbits(models, axis=1)
    if packed.shape[1] <= 8:
        return np.pad(packed, ((0, 0), (0, 8 - packed.shape[1]))).copy("C").view(np.uint64).ravel()
    return np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()


def _model_name(names: Sequence[str], model: Flags) -> str:
    held = [names[t] for t in np.flatnonzero(model).tolist()]
    return f"the model {' + '.join(held)}" if held else "the empty model"


def _pairs(
    names: Sequence[str], included: Flags, models: Flags, weights: Floats, granularity: float
) -> Iterator[Partition]:
    """Where there are too many, those among the least certain terms."""
    pip, codes = weights @ models, np.ascontiguousarray(included.T, np.int8)
    order = np.argsort(np.abs(pip - 0.5))[:_MOST_PAIRED]
    for i, j in combinations(np.sort(order).tolist(), 2):
        labels = [
            f"{names[i]} {a} and {names[j]} {b}" for a in ("out", "in") for b in ("out", "in")
        ]
        exact = np.bincount(2 * models[:, i] + models[:, j], weights, 4)
        yield Partition(labels, 2 * codes[i] + codes[j], exact, granularity)
