"""The samplers of the hierarchical normal model."""

from dataclasses import asdict

from postodds.models.hierarchical.gibbs import HierarchicalGibbs
from postodds.models.runtime.engines import Engines
from postodds.models.runtime.tree import DrawsLayout
from postodds.problem.arguments import one_of
from postodds.problem.families.hierarchical import HierarchicalProblem

FORMS = ("partial", "non-centred", "centred")
_SPELLINGS = {"centered": "centred", "non-centered": "non-centred"}


def hierarchical_engines(problem: HierarchicalProblem, form: str = "partial") -> Engines:
    def pymc_spec() -> object:
        from postodds.models.hierarchical.pymc import hierarchical_pymc_spec

        return hierarchical_pymc_spec(problem, form)

    form = one_of("form", _SPELLINGS.get(str(form), form), FORMS)
    about = {"model": "hierarchical", "form": form} | asdict(problem.prior)
    parameters = {"theta": ["name"]} | dict.fromkeys(problem.scalars, ())
    layout = DrawsLayout(parameters, {"name": problem.names}, problem.estimate, about)
    return Engines(lambda: HierarchicalGibbs(problem), pymc_spec, layout)
