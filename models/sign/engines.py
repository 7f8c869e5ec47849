"""The samplers of the sign test."""

from dataclasses import asdict

from postodds.models.linear.rows import linear_layout
from postodds.models.runtime.engines import Engines
from postodds.models.runtime.tree import DrawsLayout
from postodds.models.sign.gibbs import SignGibbs
from postodds.problem.arguments import one_of
from postodds.problem.families.sign import SignProblem, refuse_hac

FORMS = ("sheared", "plain", "marginal")


def sign_engines(problem: SignProblem, form: str = "sheared") -> Engines:
    def pymc_spec() -> object:
        from postodds.models.sign.pymc import sign_pymc_spec

        return sign_pymc_spec(problem, form)

    refuse_hac(problem.hac)
    return Engines(lambda: SignGibbs(problem), pymc_spec, sign_layout(problem, "sign", form))


def sign_layout(problem: SignProblem, model: str, form: str, *scalars: str) -> DrawsLayout:
    about = {"model": model, "term": problem.term, "threshold": problem.threshold}
    about |= asdict(problem.prior) | {"form": one_of("form", form, FORMS)}
    names = ["sigma", *scalars, "null", *["zero"] * bool(problem.prior.pi_zero)]
    return linear_layout(problem.design, {"beta": ["term"]} | dict.fromkeys(names, ()), about)
