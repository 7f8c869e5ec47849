"""The sign test: the quadrature and both samplers."""

import math
from collections.abc import Iterator

import arviz as az
import numpy as np
from scipy.integrate import quad

import postodds as po
from benchmarks.measure import Figure, timed


def figures() -> Iterator[Figure]:
    yield _evidence()
    yield from _samplers()


def quad_evidence(estimate: float, se: float, dof: float, tau: float) -> tuple[float, float]:
    """The obvious way: scipy's quad on each half-line, with a plain-math integrand."""
    constant = math.exp(math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2))
    constant *= math.sqrt(2 / dof) / (math.pi * se * tau)

    def integrand(b: float) -> float:
        likelihood = (1 + ((b - estimate) / se) ** 2 / dof) ** (-(dof + 1) / 2)
        return constant * likelihood * math.exp(-0.5 * (b / tau) ** 2)

    return quad(integrand, -math.inf, 0)[0], quad(integrand, 0, math.inf)[0]


def _evidence(tests: int = 1_000_000, looped: int = 5_000) -> Figure:
    rng = np.random.default_rng(0)
    se = rng.uniform(0.05, 0.3, tests)
    inputs = (rng.normal(0.3, 0.4, tests), se, rng.integers(60, 1200, tests), np.full(tests, 0.5))
    ours = timed(lambda: po.analytic.sign_evidence(*inputs))[0] / tests
    rows = np.column_stack(inputs)[:looped].tolist()
    peer = timed(lambda: [quad_evidence(*row) for row in rows])[0] / looped
    detail = f"{ours * 1e6:.2f} against {peer * 1e6:.0f} microseconds a test"
    return Figure("sign_evidence against a quad loop", peer / ours, detail, at_least=100)


def _samplers() -> Iterator[Figure]:
    # A threshold one standard error from the estimate gives the indicator two states to visit.
    pima, formula = po.load_example("pima"), "glu ~ npreg + bp + skin + bmi + ped + age"
    fit = po.SignTest(formula, pima, tau=10).exact()
    test = po.SignTest(formula, pima, tau=10, threshold=round(fit.estimate - fit.se))

    def run(engine: str, draws: int, **options: str) -> tuple[float, float]:
        test.sample(engine, n_draws=5, warmup=5, **options)
        seconds, tree = timed(lambda: test.sample(engine, n_draws=draws, seed=0, **options), 1)
        return float(az.ess(tree, var_names="null", method="mean")["null"]), seconds

    gibbs, plain = run("gibbs", 10_000), run("pymc", 2_000, form="plain")
    ours, peer = gibbs[0] / gibbs[1], plain[0] / plain[1]
    detail = f"{ours:,.0f} against {peer:,.0f} effective draws of the indicator a second"
    yield Figure("Gibbs against the plain PyMC form", ours / peer, detail, at_least=1000)
    ess = run("pymc", 2_000, form="sheared")[0]
    detail = f"ESS {ess:,.0f} of 8,000 draws; the plain form has {plain[0]:,.0f}"
    yield Figure("Default PyMC form, indicator ESS a draw", ess / 8000, detail, at_least=0.5)
