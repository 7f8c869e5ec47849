"""The Gibbs sampler and the PyMC model of the sign test.

The test asks whether a regression coefficient is at most a threshold. A test with Newey-West
standard errors (`hac`) has no likelihood, and so can't be sampled.
"""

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
    """Return how a sign test's draws are labelled, which includes the hypothesis and the prior.

    `model` is "sign", or "ar1" under AR(1) errors.
    """
    attrs = {
        "model": model,
        "term": problem.term,
        "threshold": problem.threshold,
        **asdict(problem.prior),
        "form": one_of("form", form, FORMS),
    }
    return linear_layout(problem, attrs)
