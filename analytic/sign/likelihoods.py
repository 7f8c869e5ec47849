"""The likelihoods of tested coefficients, with every other parameter integrated out."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from postodds.analytic.sign.evidence import SignEvidence, sign_evidence
from postodds.analytic.sign.nodes import log_sums
from postodds.problem.arrays import Floats, Ints
from postodds.problem.families.sign import SignPrior


@dataclass(frozen=True, eq=False)
class Likelihoods:
    """Of each coefficient less its threshold: a Student-t density, or a mixture of them.

    The arrays have an entry for each component. `test` counts up from 0, and says whose it is.
    A test's weights sum to 1.
    """

    estimate: Floats
    se: Floats
    dof: Floats
    log_weight: Floats
    test: Ints

    @classmethod
    def student(cls, estimate: ArrayLike, se: ArrayLike, dof: ArrayLike) -> Self:
        """One t density for each test."""
        centres, errors, dofs = (np.array(each, float, ndmin=1) for each in (estimate, se, dof))
        return cls(centres, errors, dofs, np.zeros(len(centres)), np.arange(len(centres)))

    @classmethod
    def joined(cls, tests: Sequence["Likelihoods"]) -> Self:
        """Of several that each hold one test."""
        arrays = [np.concatenate([vars(t)[f.name] for t in tests]) for f in fields(cls)]
        arrays[-1] = np.repeat(np.arange(len(tests)), [len(t.test) for t in tests])
        return cls(*arrays)

    def __len__(self) -> int:
        return int(self.test[-1]) + 1

    @property
    def are_student(self) -> bool:
        return len(self) == len(self.test)

    @cached_property
    def typical_se(self) -> Floats:
        return self.se if self.are_student else np.exp(self.average(np.log(self.se)))

    def shares(self, prior: SignPrior | None = None) -> Floats:
        """The components' posterior weights, under this prior or else a flat one."""
        if prior is None:
            return np.exp(self.log_weight)
        evidence = sign_evidence(self.estimate, self.se, self.dof, prior.tau)
        logs = self.log_weight + evidence._log_marginal(prior)
        return np.asarray(np.exp(logs - log_sums(logs, self.test)[self.test]))

    def average(self, values: Floats, prior: SignPrior | None = None) -> Floats:
        """For each test, of values that go with the components."""
        return np.asarray(np.bincount(self.test, self.shares(prior) * values))

    def evidence(self, tau: float | Floats) -> SignEvidence:
        """By test; for a column of taus, by tau and test."""
        each = sign_evidence(self.estimate, self.se, self.dof, tau)
        if self.are_student:
            return each
        return SignEvidence(*log_sums(each._stacked + self.log_weight, self.test))

    def take(self, tests: Ints) -> "Likelihoods":
        starts = np.searchsorted(self.test, tests)
        counts = np.searchsorted(self.test, tests, "right") - starts
        test = np.repeat(np.arange(len(tests)), counts)
        own = np.arange(len(test)) + (starts + counts - np.cumsum(counts))[test]
        return Likelihoods(
            self.estimate[own], self.se[own], self.dof[own], self.log_weight[own], test
        )
