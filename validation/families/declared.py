"""What follows from a problem's declared parameters: vocabulary, checklist, convergence and ranks.

A *problem* is a model with its data and prior. It *declares* its parameters by listing each one's
name, its support and, for a vector, the labels of its entries. A *vocabulary* holds the names to
which another sampler's variables can be mapped. A *checklist* holds what to compare between draws
and the exact posterior. To *diagnose* a quantity is to test only its convergence.

The functions named `declared_...` are the defaults for any *family*, or kind of model. One that has
more to compare, or wants another order, builds its own checklist with the other functions here.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from postodds.analytic.numerics.marginal import Marginal
from postodds.problem.arrays import Floats
from postodds.problem.parameters import Parameter, Problem, Support
from postodds.validation.draws.draws import Draws
from postodds.validation.draws.vocabulary import Vocabulary
from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.convergence import add_diagnosed, convergence_checklist
from postodds.validation.verdict.identities import add_identity

# The exact marginal of each continuous parameter, by its name. A vector has one for each label.
type ExactMarginals = Mapping[str, Marginal | Sequence[Marginal]]

# The ends of each bounded support, and what is said of a draw beyond them. A negative sd or an
# indicator other than 0 and 1 is not here, because it is refused when draws are taken in.
_BOUNDS = {
    Support.POSITIVE: (0, np.inf, "is negative"),
    Support.PROBABILITY: (0, 1, "is outside [0, 1]"),
    Support.CORRELATION: (-1, 1, "lies beyond -1 and 1"),
}


def declared_vocabulary(problem: Problem) -> Vocabulary:
    """Return the names of the problem's parameters, with the other ways to give each sd."""
    return Vocabulary.of(problem.parameters)


def declared_checklist(problem: Problem, marginals: ExactMarginals, draws: Draws) -> Checklist:
    """Return a checklist that compares each parameter with its exact marginal.

    A continuous parameter that has no marginal must only converge and stay within its support. The
    first parameter is taken to be the one of interest, so draws that lack it never get "agree".

    Correct marginals say nothing of dependence. So a family with correlated parameters should also
    compare a sum of them, whose variance depends on their correlations.
    """
    checklist = Checklist(draws)
    for parameter in problem.parameters:
        if parameter.name in marginals:
            add_parameter(checklist, parameter, partial(marginal_of, marginals, parameter.name))
        elif parameter.is_continuous and not parameter.is_derived:
            add_diagnosed(checklist, continuous_draws([parameter], draws))
            add_support(checklist, parameter)
    answer = problem.parameters[0]
    if answer.name not in draws.variables:
        checklist.missing_answer = answer.name
    return checklist


def declared_convergence(problem: Problem, draws: Draws) -> Checklist:
    """Return a checklist that diagnoses every continuous parameter and every indicator."""
    continuous = continuous_draws(problem.parameters, draws)
    return convergence_checklist(draws, continuous, indicator_draws(problem.parameters, draws))


def declared_ranked(problem: Problem, values: Mapping[str, Floats]) -> dict[str, Floats]:
    """Return what simulation-based calibration ranks: each scalar, and each vector's first entry.

    `values` are one chain's draws, or the true values as a chain of one draw.
    """
    ranked = {}
    for parameter in problem.parameters:
        if parameter.name in values:
            chain = values[parameter.name]
            ranked[parameter.entry_names[0]] = chain[:, 0] if parameter.is_vector else chain
    return ranked


def marginal_of(marginals: ExactMarginals, name: str, place: int) -> Marginal:
    """Return the marginal of the entry at this place in a parameter. A scalar's place is 0."""
    marginal = marginals[name]
    return marginal if isinstance(marginal, Marginal) else marginal[place]


def add_parameter(
    checklist: Checklist, parameter: Parameter, marginal: Callable[[int], Marginal]
) -> None:
    """Compare each entry of a continuous parameter with its marginal, and hold it to its support.

    `marginal` gives the exact marginal at an entry's place. It is called only for those entries
    that the draws have.
    """
    for place, (name, values) in enumerate(entry_draws(parameter, checklist.draws).items()):
        checklist.add_continuous(name, values, partial(marginal, place))
    add_support(checklist, parameter)


def add_support(checklist: Checklist, parameter: Parameter) -> None:
    """Record as impossible any draw of the parameter that lies outside its support."""
    if parameter.support not in _BOUNDS:
        return
    low, high, words = _BOUNDS[parameter.support]
    for name, values in entry_draws(parameter, checklist.draws).items():
        if values is not None:
            add_identity(checklist, f"{name} {words}", (values < low) | (values > high))


def entry_draws(parameter: Parameter, draws: Draws) -> dict[str, Floats | None]:
    """Return each entry's draws, by the name that a check gives it, or None where they lack it."""
    is_indicator = parameter.support is Support.INDICATOR
    if not parameter.is_vector:
        read_scalar = draws.indicator if is_indicator else draws.scalar
        return {parameter.name: read_scalar(parameter.name)}
    read_vector = draws.indicators if is_indicator else draws.vector
    by_label = read_vector(parameter.name, parameter.labels)
    names = parameter.labels if parameter.goes_by_labels else parameter.entry_names
    return {name: by_label.get(label) for name, label in zip(names, parameter.labels, strict=True)}


def continuous_draws(parameters: Iterable[Parameter], draws: Draws) -> dict[str, Floats | None]:
    """Return the draws of each continuous number that the prior doesn't fix.

    A scalar that the draws lack is None, and an entry of a vector that they lack is left out.
    """
    continuous = {}
    for parameter in parameters:
        if parameter.is_continuous and not parameter.is_fixed:
            for name, values in entry_draws(parameter, draws).items():
                if values is not None or not parameter.is_vector:
                    continuous[name] = values
    return continuous


def indicator_draws(parameters: Iterable[Parameter], draws: Draws) -> dict[str, Floats]:
    """Return the draws of each indicator that the draws have."""
    indicators = {}
    for parameter in parameters:
        if parameter.support is Support.INDICATOR:
            for name, values in entry_draws(parameter, draws).items():
                if values is not None:
                    indicators[name] = values
    return indicators
