"""The evidence of any model, comparisons of models, and a check of a PyMC model's draws."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from postodds.models.runtime.driver import fresh_seed
from postodds.output.warnings import keeps_warnings, warnings_of, with_warnings
from postodds.problem.arguments import whole
from postodds.problem.arrays import Floats, as_floats, require_all
from postodds.problem.errors import InputError, quoted, unwarned, warn
from postodds.questions.question import Question
from postodds.results.check import Check, check_of
from postodds.results.evidence.comparison import ModelComparison
from postodds.results.evidence.result import Evidence, evidence_of
from postodds.validation.diagnostics.mixing import FALSE_ALARM
from postodds.validation.draws.containers import take_draws
from postodds.validation.evidence.basis import require_comparable, vague_priors
from postodds.validation.evidence.leave_one_out import LeaveOneOut, leave_one_out
from postodds.validation.verdict.verdict import TOLERANCE

# What gives a model's pointwise log-likelihood, where it has one.
type Pointwise = Callable[[], Floats] | None


@keeps_warnings
def evidence(
    model: Any,
    draws: Any = None,
    *,
    seed: int | None = None,
    n_draws: int | None = None,
    progress: bool | None = None,
) -> Evidence:
    """A model's log marginal likelihood, with its Monte Carlo error and whether to trust it.

    `model` is a `pymc.Model` or a `bambi.Model`, and `draws` are what its sampler returned. Without
    them it is sampled here, in four chains of `n_draws`, by default 1,000. The estimate is by
    Warp-III bridge sampling. For a `SignTest`, `Regression` or `Selection` it is exact.
    """
    if draws is not None and n_draws is not None:
        raise InputError("These draws are already made, so 'n_draws' can't apply.")
    found = _evidence(model, draws, fresh_seed(seed), _length(n_draws), progress)[0]
    for message in vague_priors({"": found._estimate.basis}):
        warn(message)
    if not found.reliable:
        warn(f"The evidence is not reliable. {found.reason}")
    return found


@keeps_warnings
def compare(
    models: Mapping[str, Any],
    prior: Mapping[str, float] | Sequence[float] | None = None,
    *,
    seed: int | None = None,
    loo: bool = False,
    n_draws: int | None = None,
    progress: bool | None = None,
) -> ModelComparison:
    """Bayes factors and posterior probabilities of models of the same data.

    `models` maps each name to a model as for `evidence`, to a pair (model, draws), or to an
    `Evidence`. `prior` has the models' prior weights, by name or in order; by default they are
    equal. `loo` adds ArviZ's leave-one-out score, which answers another question. Models of
    different data are refused, and so are improper priors that they don't all share.
    """
    if not isinstance(models, Mapping) or len(models) < 2:
        raise InputError(
            'Give a dict of at least two models, as {"a": model, "b": (model, draws)}.'
        )
    given = {str(name): each for name, each in models.items()}
    if len(given) < len(models):
        raise InputError("Two of the models' names read the same. Give each its own.")
    weights, seed, length = _prior_weights(prior, list(given)), fresh_seed(seed), _length(n_draws)
    found: dict[str, Evidence] = {}
    scores: dict[str, LeaveOneOut | None] = {}
    for offset, (name, each) in enumerate(given.items()):
        try:
            found[name], pointwise = _evidence(*_pair(each), seed + offset, length, progress)
        except InputError as error:
            raise InputError(f"In the model {name!r}: {error}") from None
        with unwarned():  # Each further model may take minutes, so a refusal comes early.
            require_comparable({key: one._estimate.basis for key, one in found.items()})
        if loo:
            scores[name] = leave_one_out(pointwise()) if pointwise else None
    bases = {name: each._estimate.basis for name, each in found.items()}
    require_comparable(bases)
    for message in vague_priors(bases):
        warn(message)
    result = ModelComparison(found, seed, weights, scores)
    if not result.reliable:
        warn(f"The comparison is not reliable. {result.reason}")
    inherited = warnings_of([each for each in given.values() if not isinstance(each, Evidence)])
    return with_warnings(result, inherited)  # type: ignore[no-any-return]


@keeps_warnings
def check_model(model: Any, draws: Any, *, burn_in: int = 0, weights: Any = None) -> Check:
    """Test anyone's draws of a differentiable PyMC or Bambi model, by the score identities.

    The verdict is "disagree", or "inconclusive" with the size of error that would have shown. It
    is never "agree", since a mode that the chains missed leaves no trace. `draws` must hold every
    free variable, under the model's names. `burn_in` and `weights` are as in `SignTest.check`.
    """
    from postodds.validation.evidence.model_check import judge_model
    from postodds.validation.evidence.posterior import Posterior

    if draws is None:
        raise InputError("Give the draws that are to be checked.")
    posterior = Posterior(model, draws, burn_in=burn_in, weights=weights)
    return check_of(judge_model(posterior, FALSE_ALARM), posterior.draws, TOLERANCE)


def _length(n_draws: int | None) -> int:
    return 1000 if n_draws is None else whole("n_draws", n_draws, 1)


def _pair(given: Any) -> tuple[Any, Any]:
    if not isinstance(given, tuple | list):
        return given, None
    if len(given) != 2:
        raise InputError(f"Give a model, or a pair (model, draws); got {len(given)} things.")
    return given[0], given[1]


def _evidence(
    model: Any, draws: Any, seed: int, n_draws: int, progress: bool | None
) -> tuple[Evidence, Pointwise]:
    if isinstance(model, Question | Evidence) and draws is not None:
        raise InputError(
            f"The evidence of a {type(model).__name__} is known, so it takes no draws."
        )
    if isinstance(model, Evidence):
        return model, None
    if isinstance(model, Question):
        twins = model._twins

        def pointwise() -> Floats:
            made = take_draws(model.sample(seed=seed, n_draws=n_draws, progress=progress))
            return twins.family.marginals.pointwise(twins.problem, made)

        return evidence_of(twins.evidence(progress), None), pointwise

    from postodds.validation.evidence.estimate import estimate
    from postodds.validation.evidence.posterior import Posterior

    posterior = Posterior(model, draws, seed, n_draws, progress)
    found = estimate(posterior, seed)
    has_rows = posterior.model.observed_RVs and not found.basis.is_hidden
    is_usable = has_rows and np.isfinite(posterior.log_density).all()
    return evidence_of(found, seed), posterior.pointwise_log_likelihood if is_usable else None


def _prior_weights(prior: Any, names: list[str]) -> Floats:
    if hasattr(prior, "keys"):
        by_name = {str(name): value for name, value in dict(prior).items()}
        if set(by_name) != set(names):
            raise InputError(
                f"prior must name just the models {quoted(names)}; got {quoted(by_name)}."
            )
        prior = [by_name[name] for name in names]
    weights = np.ones(len(names)) if prior is None else as_floats("prior", prior)
    if weights.shape != (len(names),):
        raise InputError(f"prior needs a weight for each of {quoted(names)}.")
    require_all("prior", weights, np.isfinite(weights) & (weights >= 0), "finite and at least 0")
    if not weights.any():
        raise InputError("prior gives every model a weight of 0.")
    return np.asarray(weights / weights.sum())
