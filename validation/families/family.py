"""The record of a model family. Shared code asks it, and never which family it has."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from postodds.models.runtime.engines import Engines
from postodds.models.runtime.reference_sampler import ReferenceSampler
from postodds.problem.arrays import Floats
from postodds.validation.draws.draws import Draws
from postodds.validation.draws.vocabulary import Vocabulary
from postodds.validation.evidence.comparability import DataAndPriors, Width
from postodds.validation.verdict.checklist import Checklist

type Rng = np.random.Generator
# The true values of a simulation, under the names of the draws.
type Truth = dict[str, Any]


@dataclass(frozen=True)
class Simulator[P]:
    """Draws parameters from a prior and data from them, by code that no sampler uses.

    `runs` is the length of its full study. With `has_pymc_study`, PyMC gets one too.
    """

    draw: Callable[[Rng], tuple[P, Truth]]
    runs: int = 1000
    has_pymc_study: bool = False


@dataclass(frozen=True, kw_only=True)
class Cases[P]:
    """What the calibration studies need of a family.

    Attributes
    ----------
    random_problem
        Data and a prior. If its second argument is true, one that suits the textbook sampler,
        and on which the faults matter.
    wide_problem
        One that is beyond the exact answer's reach.
    simulators
        For simulation-based calibration, by the name of the prior.
    ranked
        The scalars whose ranks are tested, from one chain's variables.
    extra_records
        Anything else that a run of such a study records.
    updates
        The values of the Gibbs engine's option `update`, each of which is studied.
    geweke
        One run of the joint-distribution test of an update.
    pymc_runs
        The length of the verdict's study on PyMC's draws, if it has one.
    """

    random_problem: Callable[[Rng, bool], P]
    wide_problem: Callable[[Rng], P] | None = None
    simulators: Mapping[str, Simulator[P]]
    ranked: Callable[[P, Mapping[str, Floats]], dict[str, Floats]]
    extra_records: Callable[[P, Truth], dict[str, Any]] | None = None
    updates: tuple[str, ...] = ()
    geweke: Callable[[str, Rng], dict[str, Any]] | None = None
    pymc_runs: int = 0


@dataclass(frozen=True, kw_only=True)
class Marginals[P, Exact]:
    """What a comparison of models needs of a family.

    Attributes
    ----------
    log_marginal
        The exact log p(y), with a density of 1 for whatever is flat.
    basis, widths
        The data and the improper priors; and the widths of proper ones that could be vague.
    pointwise
        The log-likelihood of each observation in each draw.
    hypotheses
        Two problems whose Bayes factor is the family's point, if it has such, the null first.
    """

    log_marginal: Callable[[Exact], float] = attrgetter("log_marginal")
    data_and_priors: Callable[[P], DataAndPriors]
    widths: Callable[[Exact], Mapping[str, Width]] | None = None
    pointwise: Callable[[P, Draws], Floats]
    hypotheses: Callable[[P], Mapping[str, P]] | None = None


@dataclass(frozen=True, kw_only=True)
class Family[P, Exact]:
    """Questions hold their family and are pickled, so its functions can't be lambdas.

    Attributes
    ----------
    exact
        The exact answer to a problem. Its second argument says whether to show progress.
    cost, check_cost
        A problem's cost, where 1 takes a few seconds, and the most that a check waits for.
        Without `cost`, every answer is quick.
    engines, options
        The Gibbs sampler and the PyMC model, and the names of the options that they take.
    vocabulary
        The names under which other samplers' variables are taken in.
    checklist
        What a check compares.
    convergence
        What is diagnosed where draws stand in for the exact answer.
    conditionals
        Adds to that what a check can test without the exact answer. A family with `cost` has it.
    textbook, faults
        A plain sampler with switches for mistakes, and those that apply here if not all do.
    """

    name: str
    exact: Callable[[P, bool | None], Exact]
    cost: Callable[[P], float] | None = None
    check_cost: float = 1.0
    engines: Callable[..., Engines]
    options: tuple[str, ...] = ()
    vocabulary: Callable[[P], Vocabulary]
    checklist: Callable[[Exact, Draws], Checklist]
    convergence: Callable[[P, Draws], Checklist]
    conditionals: Callable[[P, Checklist], None] | None = None
    marginals: Marginals[P, Exact]
    reference_sampler: ReferenceSampler
    faults: tuple[str, ...] = ()
    cases: Cases[P]
