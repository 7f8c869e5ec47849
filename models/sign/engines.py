"""The Gibbs sampler and the PyMC model of the sign test."""

from dataclasses import asdict

from postodds.models.linear.rows import linear_layout
from postodds.models.runtime.engines import Engines
from postodds.models.runtime.tree import DrawsLayout
from postodds.models.sign.gibbs import SignGibbs
from postodds.problem.arguments import one_of
from postodds.problem.families.sign import SignProblem, refuse_hac

# The ways to write the PyMC model, all of which have the same posterior.
FORMS = ("sheared", "plain", "marginal")


def sign_engines(problem: SignProblem, form: str = "sheared") -> Engines:
    """Return the problem's samplers. `form` is how the PyMC model is written."""

    def pymc_spec() -> object:
        from postodds.models.sign.pymc import sign_pymc_spec

        return sign_pymc_spec(problem, form)

    refuse_hac(problem.hac)
    return Engines(
        gibbs=lambda: SignGibbs(problem),
        pymc_spec=pymc_spec,
        layout=sign_layout(problem, "sign", form),
    )


def sign_layout(problem: SignProblem, model: str, form: str) -> DrawsLayout:
    """Return the layout of a sign test's draws, which records the hypothesis and the prior."""
    attrs = {
        "model": model,
        "term": problem.term,
        "threshold": problem.threshold,
        **asdict(problem.prior),
        "form": one_of("form", form, FORMS),
    }
    return linear_layout(problem, attrs)
