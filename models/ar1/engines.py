"""The Gibbs sampler and the PyMC model of the sign test with AR(1) errors."""

from postodds.models.ar1.gibbs import Ar1Gibbs
from postodds.models.runtime.engines import Engines
from postodds.models.sign.engines import sign_layout
from postodds.problem.families.ar1 import Ar1Problem


def ar1_engines(problem: Ar1Problem, form: str = "sheared") -> Engines:
    """Return the problem's samplers. `form` is how the PyMC model is written."""

    def pymc_spec() -> object:
        from postodds.models.ar1.pymc import ar1_pymc_spec

        return ar1_pymc_spec(problem, form)

    return Engines(
        gibbs=lambda: Ar1Gibbs(problem),
        pymc_spec=pymc_spec,
        layout=sign_layout(problem, "ar1", form),
    )
