"""Sampling the sign test with either engine."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from postodds.models._driver import Plan, Sampler, run_chains
from postodds.models._sign_gibbs import SignGibbs
from postodds.models._tree import to_tree
from postodds.problem._sign import SignProblem

if TYPE_CHECKING:
    from xarray import DataTree

FORMS = ("sheared", "plain", "marginal")

# Draws a chain, with four chains: enough for "agree" with 20 covariates and a spike.
DEFAULT_DRAWS = {"gibbs": 10_000, "pymc": 7_500}


def sample_sign(
    problem: SignProblem, engine: str, form: str, plan: Plan, progress: bool | None
) -> "DataTree":
    run = run_chains(_sampler(problem, engine, form), plan, f"Sampling ({engine})", progress)
    parameters = {"beta": ["term"], "sigma": [], "null": []}
    if problem.prior.pi_zero:
        parameters["zero"] = []
    about = {
        "model": "sign",
        "engine": engine,
        "term": problem.term,
        "threshold": problem.threshold,
    }
    forms = {"form": form} if engine == "pymc" else {}
    return to_tree(run, problem.design, parameters, about | forms | asdict(problem.prior))


def sign_model(problem: SignProblem, form: str) -> Any:
    from postodds.models._sign_pymc import sign_recipe

    return sign_recipe(problem, form).build()


def _sampler(problem: SignProblem, engine: str, form: str) -> Sampler:
    if engine == "gibbs":
        return SignGibbs(problem)
    from postodds.models._pymc_sampler import PymcSampler
    from postodds.models._sign_pymc import sign_recipe

    return PymcSampler(sign_recipe(problem, form))
