"""The hierarchical normal model's family: what a check compares, and its calibration."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from postodds.analytic.hierarchical.conditionals import drawn_groups, hierarchical_conditionals
from postodds.analytic.hierarchical.given_scales import RotatedEstimates
from postodds.analytic.hierarchical.posterior import HierarchicalSolution, solve_hierarchical
from postodds.analytic.numerics.conditional import Values
from postodds.models.hierarchical.broken import REFERENCE_SAMPLER
from postodds.models.hierarchical.engines import hierarchical_engines
from postodds.problem.arrays import Floats, Ints
from postodds.problem.errors import InputError
from postodds.problem.families.hierarchical import (
    HierarchicalPrior,
    HierarchicalProblem,
    pose_hierarchical,
)
from postodds.validation.diagnostics.dependence import private_rng
from postodds.validation.draws.draws import Draws
from postodds.validation.draws.vocabulary import Vocabulary
from postodds.validation.evidence.comparability import DataAndPriors, Width
from postodds.validation.families.family import Cases, Family, Marginals, Rng, Simulator, Truth
from postodds.validation.families.pivots import add_dependence
from postodds.validation.families.simulation import any_of, log_uniform
from postodds.validation.verdict.checklist import Checklist
from postodds.validation.verdict.comparisons import Probability
from postodds.validation.verdict.convergence import convergence_checklist
from postodds.validation.verdict.rows import Kind

_JOINT_LAW = "the parameters' joint distribution"
_SIMULATED = 8


def _vocabulary(problem: HierarchicalProblem) -> Vocabulary:
    scales: dict[str, tuple[str, float]] = {}
    for name in problem.scales:
        end = name.removeprefix("tau")
        scales |= {name: (name, 1.0), f"tau2{end}": (name, 0.5), f"precision{end}": (name, -0.5)}
    return Vocabulary(
        {"theta": problem.names}, scales=scales, scalars=["mu"] * bool(problem.prior.mean_sd)
    )


def _checklist(exact: HierarchicalSolution, draws: Draws) -> Checklist:
    problem, checklist = exact.problem, Checklist(draws)
    theta = draws.vector("theta", problem.names)
    for name, scale in exact.scales.items():
        checklist.add_continuous(name, draws.scalar(name), scale._marginal)
    if problem.prior.mean_sd:
        checklist.add_continuous("mu", draws.scalar("mu"), partial(exact.mu.marginal, 0))
    laws = (block.row(k) for block in exact.effects() for k in range(len(block.loc)))
    for name, law in zip(problem.names, laws, strict=True):
        label = f"theta[{name}]"
        if series := checklist.add_continuous(label, theta.get(name), partial(law.marginal, 0)):
            event = (f"P({label} <= 0)", (series.values <= 0).astype(float), float(law.cdf(0.0)[0]))
            checklist.quantities.append(Probability(*event, series, is_cdf_point=True))
    checklist.missing_answer = None if theta else "theta"
    if len(theta) == len(problem.names):
        average = np.mean(list(theta.values()), axis=0)
        checklist.add_continuous(
            "the average theta", average, partial(exact.average().marginal, 0), Kind.SUM
        )
    if whole_draws(problem, draws):
        conditionals = partial(hierarchical_conditionals, exact)
        add_dependence(
            checklist, conditionals, problem.names, vector="theta", scalars=problem.scalars
        )
    else:
        checklist.not_checked.append(_JOINT_LAW)
        # The effects are dependent through these, so right margins alone would show little.
        if absent := [name for name in problem.scalars if draws.scalar(name) is None]:
            checklist.missing_answer = checklist.missing_answer or " and ".join(absent)
    return checklist


def whole_draws(problem: HierarchicalProblem, draws: Draws) -> Values | None:
    """With the chains end to end, if no variable is lacking."""
    scalars = {k: each.ravel() for k in problem.scalars if (each := draws.scalar(k)) is not None}
    if len(scalars) + len(draws.vector("theta", problem.names)) < len(
        problem.scalars + problem.names
    ):
        return None
    return scalars | {"theta": draws.matrix("theta", problem.names)}


def _convergence(problem: HierarchicalProblem, draws: Draws) -> Checklist:
    theta = {f"theta[{k}]": values for k, values in draws.vector("theta", problem.names).items()}
    return convergence_checklist(draws, {k: draws.scalar(k) for k in problem.scalars} | theta, {})


def _data_and_priors(problem: HierarchicalProblem) -> DataAndPriors:
    return DataAndPriors(problem.estimate)


def _widths(exact: HierarchicalSolution) -> dict[str, Width]:
    prior = exact.problem.prior
    widths = {name: Width(prior.tau_scale, scale.mean) for name, scale in exact.scales.items()}
    return widths | {"mu": Width(prior.mean_sd, float(exact.mu.sd[0]))}


def _pointwise(problem: HierarchicalProblem, draws: Draws) -> Floats:
    """Of each estimate given the others. Its own theta would follow it, and is integrated out."""
    if (values := whole_draws(problem, draws)) is None:
        raise InputError("The leave-one-out score needs every draw of every parameter.")
    data = RotatedEstimates(problem)
    means = drawn_groups(problem, values, private_rng()).means
    weights = 1 / (data.variances[:, None] + values["tau"] ** 2)
    score = data.basis @ (weights * (data.estimate[:, None] - data.loadings @ means))
    precision = data.basis**2 @ weights
    logs = (np.log(precision / (2 * np.pi)) - score**2 / precision) / 2
    return np.asarray(logs.T.reshape(*draws.shape, -1))


def _made_up(
    rng: Rng, count: int, groups: int, share: float, truth: tuple[float, float, float]
) -> tuple[Floats, Floats, Floats, Floats | None, Ints | None]:
    """theta, the estimates, their errors, correlations and groups, from mu, tau and tau_group."""
    (mu, tau, tau_group), se = truth, np.exp(rng.normal(0, 0.5, count))
    group = rng.permutation(count) % max(groups, 1)
    theta = (
        mu + tau * rng.normal(size=count) + tau_group * rng.normal(size=count)[group] * bool(groups)
    )
    loadings = np.sqrt(share) * rng.uniform(-0.3, 0.7, (count, 2))
    own = np.sqrt(1 - (loadings**2).sum(axis=1))
    errors = loadings @ rng.normal(size=2) + own * rng.normal(size=count)
    corr = loadings @ loadings.T + np.diag(own**2)
    return theta, theta + se * errors, se, corr, group if groups else None


def _random_problem(rng: Rng, plain: bool) -> HierarchicalProblem:
    count = round(log_uniform(rng, 5 if plain else 2, 10 if plain else 30))
    groups = any_of(rng, 0, rng.integers(1 + plain, count))
    tau, tau_group = (log_uniform(rng, 0.1, 3 if plain else 30) for _ in range(2))
    share = any_of(rng, 0, 1, rng.random())
    _, estimate, se, corr, group = _made_up(
        rng, count, groups, share, (rng.normal(0, 2), tau, tau_group)
    )
    unit = 10 ** rng.uniform(*(-1, 1) if plain else (-3, 3))
    mean_sd, tau_scale = (unit * log_uniform(rng, 0.3, 5 if plain else 100) for _ in range(2))
    prior = HierarchicalPrior(mean_sd * any_of(rng, 0, 1, 1, 1), tau_scale)
    return pose_hierarchical(unit * estimate, unit * se, corr, group, prior)


def _simulated(is_grouped: bool, rng: Rng) -> tuple[HierarchicalProblem, Truth]:
    prior = HierarchicalPrior(2.0, 1.0)
    mu, (tau, tau_group) = rng.normal(0, prior.mean_sd), np.abs(rng.standard_cauchy(2))
    theta, *data = _made_up(rng, _SIMULATED, 3 * is_grouped, is_grouped, (mu, tau, tau_group))
    problem = pose_hierarchical(data[0], data[1], data[2], data[3], prior)
    truth = {"theta": theta, "mu": mu, "tau": tau}
    return problem, truth | ({"tau_group": tau_group} if is_grouped else {})


def _ranked(problem: HierarchicalProblem, values: Mapping[str, Floats]) -> dict[str, Floats]:
    """The misfit exposes a sampler that ignores the data, or has wrong correlations."""
    errors = (problem.estimate - values["theta"]) / problem.se
    weighted = errors if problem.corr is None else np.linalg.solve(problem.corr, errors.T).T
    found = {"theta[1]": values["theta"][:, 0], "misfit": (errors * weighted).sum(axis=1)}
    return found | {name: values[name] for name in problem.scalars}


FAMILY = Family(
    name="hierarchical",
    exact=solve_hierarchical,
    engines=hierarchical_engines,
    options=("form",),
    vocabulary=_vocabulary,
    checklist=_checklist,
    convergence=_convergence,
    marginals=Marginals(data_and_priors=_data_and_priors, widths=_widths, pointwise=_pointwise),
    reference_sampler=REFERENCE_SAMPLER,
    cases=Cases(
        random_problem=_random_problem,
        simulators={
            "hierarchical": Simulator(partial(_simulated, False)),
            "hierarchical-grouped": Simulator(partial(_simulated, True)),
        },
        ranked=_ranked,
    ),
)
