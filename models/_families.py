"""Any problem's family and samplers, for code that treats them all alike."""

from postodds.models._conjugate import conjugate_engines
from postodds.models._engines import Engines
from postodds.models._selection import selection_engines
from postodds.models._shrinkage import shrinkage_engines
from postodds.models._sign import sign_engines
from postodds.problem._conjugate import ConjugateProblem
from postodds.problem._selection import SelectionProblem
from postodds.problem._shrinkage import ShrinkageProblem
from postodds.problem._sign import SignProblem

type Problem = SignProblem | ConjugateProblem | SelectionProblem | ShrinkageProblem

FAMILIES = ("sign", "conjugate", "selection", "ridge", "spike-slab")


def family_of(problem: Problem) -> str:
    if isinstance(problem, ShrinkageProblem):
        return "ridge" if problem.hyper.is_ridge else "spike-slab"
    return FAMILIES[(SignProblem, ConjugateProblem, SelectionProblem).index(type(problem))]


def terms_of(problem: Problem) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The labels of `beta` and of `included`."""
    if isinstance(problem, ShrinkageProblem):
        return problem.terms, () if problem.hyper.is_ridge else problem.effects.names
    free = problem.space.names if isinstance(problem, SelectionProblem) else ()
    return problem.design.columns, tuple(free)


def engines_of(problem: Problem, update: str | None = None) -> Engines:
    if isinstance(problem, SignProblem):
        return sign_engines(problem, "sheared")
    if isinstance(problem, ConjugateProblem):
        return conjugate_engines(problem)
    if isinstance(problem, SelectionProblem):
        return selection_engines(problem)
    return shrinkage_engines(problem, update)
