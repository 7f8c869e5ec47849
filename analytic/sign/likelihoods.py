"""The likelihoods of tested coefficients, with every other parameter integrated out.

Let b be a coefficient less its threshold, and t the Student-t density with `dof` degrees of
freedom. The likelihood of b is a mixture over components k:

    L(b) = sum_k weight_k t((b - estimate_k) / se_k) / se_k

Independent errors give one component. AR(1) errors give one for each node of the quadrature over
their correlation. A scan tests many series at once, and one `Likelihoods` holds them all.

A test's evidence for a side of zero is the mean of L under a half-normal prior of scale tau there.
"""

from collections.abc import Sequence
from dataclasses import dataclass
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
    """The likelihoods of one or more tests, each a Student-t density or a mixture of them.

    Every array has an entry for each component. `test` says to which test a component belongs. It
    is sorted and skips no number, as in [0, 0, 0, 1, 1]. The weights of one test sum to 1. `len`
    gives the number of tests.
    """

    estimate: Floats
    se: Floats
    dof: Floats
    log_weight: Floats
    test: Ints

    @classmethod
    def student(cls, estimate: ArrayLike, se: ArrayLike, dof: ArrayLike) -> Self:
        """Return likelihoods that are a single t density for each test."""
        estimates = np.array(estimate, float, ndmin=1)
        return cls(
            estimate=estimates,
            se=np.array(se, float, ndmin=1),
            dof=np.array(dof, float, ndmin=1),
            log_weight=np.zeros(len(estimates)),
            test=np.arange(len(estimates)),
        )

    @classmethod
    def joined(cls, tests: Sequence["Likelihoods"]) -> Self:
        """Join several likelihoods, each of which holds one test."""
        component_counts = [len(single.test) for single in tests]
        return cls(
            estimate=np.concatenate([single.estimate for single in tests]),
            se=np.concatenate([single.se for single in tests]),
            dof=np.concatenate([single.dof for single in tests]),
            log_weight=np.concatenate([single.log_weight for single in tests]),
            test=np.repeat(np.arange(len(tests)), component_counts),
        )

    def __len__(self) -> int:
        return int(self.test[-1]) + 1

    @property
    def are_student(self) -> bool:
        """Whether every test has a single component."""
        return len(self) == len(self.test)

    @cached_property
    def typical_se(self) -> Floats:
        """Each test's standard error: the weighted geometric mean over its components."""
        return self.se if self.are_student else np.exp(self.average(np.log(self.se)))

    def shares(self, prior: SignPrior | None = None) -> Floats:
        """Return the components' posterior weights, under `prior` or else under a flat prior."""
        if prior is None:
            return np.exp(self.log_weight)
        evidence = sign_evidence(self.estimate, self.se, self.dof, prior.tau)
        log_joint = self.log_weight + evidence._log_marginal(prior)
        return np.asarray(np.exp(log_joint - log_sums(log_joint, self.test)[self.test]))

    def average(self, values: Floats, prior: SignPrior | None = None) -> Floats:
        """Return each test's posterior mean of `values`, which has an entry for each component."""
        return np.asarray(np.bincount(self.test, self.shares(prior) * values))

    def evidence(self, tau: float | Floats) -> SignEvidence:
        """Return each test's evidence for each side. A column of taus gives a row for each tau."""
        by_component = sign_evidence(self.estimate, self.se, self.dof, tau)
        if self.are_student:
            return by_component
        # `_stacked` has the log evidence below, at and above zero along its first axis. `log_sums`
        # is a log-sum-exp over each test's components.
        return SignEvidence(*log_sums(by_component._stacked + self.log_weight, self.test))

    def take(self, tests: Ints) -> "Likelihoods":
        """Return the likelihoods of these tests, numbered again from 0."""
        old_starts = np.searchsorted(self.test, tests)
        counts = np.searchsorted(self.test, tests, "right") - old_starts
        new_starts = np.cumsum(counts) - counts
        new_test = np.repeat(np.arange(len(tests)), counts)
        # A test's components are consecutive, so they all move by the same distance.
        taken = np.arange(len(new_test)) + (old_starts - new_starts)[new_test]
        return Likelihoods(
            self.estimate[taken], self.se[taken], self.dof[taken], self.log_weight[taken], new_test
        )
