"""A bounded, weighted sample of an enumeration's models, and its likeliest ones.

An enumeration, or walk, visits every subset of a regression's terms. Means and sds can be summed
over billions of models, but a quantile needs a list of them. Priority sampling (Duffield, Lund and
Thorup, 2007) makes a short one. Each model gets

    priority = weight / (its own uniform random number)

The sample is the models of highest priority, and the threshold is the next priority after theirs. A
sampled model counts with the larger of its own weight and the threshold. So every model above the
threshold is kept as it is, with a fair share of the rest, and weighted sums stay unbiased.

A model is a mask: an integer with a bit for each term that it holds.
"""

import numpy as np

from postodds.analytic.numerics.subsets.tree import uniform_of
from postodds.problem.arrays import Flags, Floats, Ints

TOP_MODELS = 100
SAMPLED_MODELS = 2**14


class ModelSample:
    """The likeliest models and a priority sample, out of all that have been added so far.

    `masks` and `logs` are the models of either kind and their log weights. `least_log` is the
    threshold of the likeliest, and `least_priority` that of the sample. Both only rise, so a walk
    need not hand over the models that are below both.
    """

    def __init__(self) -> None:
        self.masks = np.empty(0, np.int64)
        self.logs = np.empty(0)
        self.least_log = -np.inf
        self.least_priority = 0.0
        self._priorities = np.empty(0)
        self._waiting: list[tuple[Ints, Floats]] = []

    def add(self, masks: Ints, logs: Floats) -> None:
        """Add models with their log weights. They join `masks` and `logs` at the next `prune`."""
        self._waiting.append((masks.copy(), logs.copy()))  # A view would keep its whole buffer.
        if sum(len(waiting) for waiting, _ in self._waiting) > SAMPLED_MODELS:
            self.prune()

    def prune(self) -> None:
        """Take in the waiting models, raise the thresholds, and drop the models below both."""
        new_masks = np.concatenate([self.masks[:0], *(masks for masks, _ in self._waiting)])
        new_logs = np.concatenate([self.logs[:0], *(logs for _, logs in self._waiting)])
        self._waiting = []
        # Weights are relative to a guess at the largest. If that guess is far too low the walk is
        # redone, and until then the cap keeps its huge weights from overflowing.
        new_priorities = np.exp(np.minimum(new_logs, 600)) / _uniforms_of(new_masks)
        masks = np.concatenate([self.masks, new_masks])
        logs = np.concatenate([self.logs, new_logs])
        priorities = np.concatenate([self._priorities, new_priorities])

        self.least_log = _next_after_best(logs, TOP_MODELS, self.least_log)
        self.least_priority = _next_after_best(priorities, SAMPLED_MODELS, self.least_priority)
        kept = np.flatnonzero((logs >= self.least_log) | (priorities >= self.least_priority))
        self.masks = masks[kept]
        self.logs = logs[kept]
        self._priorities = priorities[kept]

    def sampled(self) -> tuple[Ints, Floats]:
        """Return the masks of the priority sample, and the weights with which they count."""
        is_negligible = self.logs <= self.logs.max() - 200
        kept = (self._priorities > self.least_priority) & ~is_negligible
        return self.masks[kept], np.maximum(np.exp(self.logs[kept]), self.least_priority)


def thinned(weights: Floats, most: int | None = None) -> tuple[Flags, Floats, float]:
    """Take a priority sample of at most `most` from weights that sum to 1.

    Without `most`, the limit is `SAMPLED_MODELS`. Return which of the weights stay, their new
    weights, which also sum to 1, and the threshold.
    """
    # Negative keys give uniform numbers that are unrelated to those of any model's mask.
    priorities = weights / _uniforms_of(-1 - np.arange(len(weights)))
    threshold = _next_after_best(priorities, most or SAMPLED_MODELS, 1e-24)
    kept = priorities > threshold
    raised = np.maximum(weights[kept], threshold)
    return kept, raised / raised.sum(), threshold


def flags_of(masks: Ints, terms: int) -> Flags:
    """Return the lowest `terms` bits of each mask, as a row of flags."""
    octets = masks.astype("<i8").view(np.uint8).reshape(-1, 8)
    return np.unpackbits(octets, axis=1, count=terms, bitorder="little").view(bool)


def _next_after_best(values: Floats, count: int, least: float) -> float:
    """Return the largest value after the `count` largest, or `least` if that is more."""
    above = values[values > least]
    return float(np.partition(above, -count - 1)[-count - 1]) if len(above) > count else least


def _uniforms_of(masks: Ints) -> Floats:
    return np.asarray(uniform_of(masks.view(np.uint64)))
