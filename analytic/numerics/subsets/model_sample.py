"""A bounded, weighted sample of an enumeration's models, and its likeliest ones.

Priority sampling (Duffield, Lund and Thorup, 2007) keeps every model above a threshold with
its own weight, and a fair share of the rest with the threshold for weight.
"""

import numpy as np

from postodds.analytic.numerics.subsets.walk import uniform_of
from postodds.problem.arrays import Flags, Floats, Ints
from postodds.problem.runtime.compiled import compiled

TOP_MODELS = 100
SAMPLED_MODELS = 2**14


class ModelSample:
    """The models above either rising threshold: of the log weight, or of the priority."""

    def __init__(self) -> None:
        self.thresholds = (-np.inf, 0.0)
        self.masks, self.logs = np.empty(0, np.int64), np.empty(0)

    def add(self, masks: Ints, logs: Floats) -> None:
        self.masks, self.logs = np.append(self.masks, masks), np.append(self.logs, logs)
        if len(self.masks) > 2 * SAMPLED_MODELS:
            self.prune()

    def prune(self) -> None:
        priorities = self._priorities()
        self.thresholds = (
            max(self.thresholds[0], _next_after_best(self.logs, TOP_MODELS)),
            max(self.thresholds[1], _next_after_best(priorities, SAMPLED_MODELS)),
        )
        kept = (self.logs >= self.thresholds[0]) | (priorities >= self.thresholds[1])
        self.masks, self.logs = self.masks[kept], self.logs[kept]

    def sampled(self) -> tuple[Ints, Floats]:
        kept = (self._priorities() > self.thresholds[1]) & (self.logs > self.logs.max() - 200)
        return self.masks[kept], np.maximum(np.exp(self.logs[kept]), self.thresholds[1])

    def _priorities(self) -> Floats:
        return np.asarray(np.exp(np.minimum(self.logs, 600)) / _uniforms_of(self.masks))


def thinned(weights: Floats, most: int | None = None) -> tuple[Flags, Floats, float]:
    """A priority sample of weights that sum to 1: which stay, their weights, and the threshold."""
    priorities = weights / _uniforms_of(-1 - np.arange(len(weights)))
    threshold = max(_next_after_best(priorities, most or SAMPLED_MODELS), 1e-24)
    kept = priorities > threshold
    raised = np.maximum(weights[kept], threshold)
    return kept, raised / raised.sum(), threshold


def flags_of(masks: Ints, terms: int) -> Flags:
    return (masks[:, None] >> np.arange(terms) & 1).astype(bool)


def _next_after_best(values: Floats, count: int) -> float:
    return float(np.partition(values, -count - 1)[-count - 1]) if len(values) > count else -np.inf


@compiled
def _uniforms_of(masks: Ints) -> Floats:
    return np.array([uniform_of(mask) for mask in masks])
