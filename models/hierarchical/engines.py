"""The Gibbs sampler and the PyMC model of the hierarchical normal model."""

from dataclasses import asdict

from postodds.models.hierarchical.gibbs import HierarchicalGibbs
from postodds.models.runtime.engines import Engines
from postodds.models.runtime.tree import DrawsLayout
from postodds.problem.arguments import one_of
from postodds.problem.families.hierarchical import HierarchicalProblem

# The ways to write the PyMC model, all of which have the same posterior.
FORMS = ("partial", "non-centred", "centred")
_AMERICAN_SPELLINGS = {"centered": "centred", "non-centered": "non-centred"}


def hierarchical_engines(problem: HierarchicalProblem, form: str = "partial") -> Engines:
    """Return the problem's samplers. `form` is how the PyMC model is written."""
    form = one_of("form", _AMERICAN_SPELLINGS.get(str(form), form), FORMS)

    def pymc_spec() -> object:
        from postodds.models.hierarchical.pymc import hierarchical_pymc_spec

        return hierarchical_pymc_spec(problem, form)

    attrs = {"model": "hierarchical", "form": form, **asdict(problem.prior)}
    return Engines(
        gibbs=lambda: HierarchicalGibbs(problem),
        pymc_spec=pymc_spec,
        layout=DrawsLayout(problem.parameters, problem.estimate, attrs),
    )
