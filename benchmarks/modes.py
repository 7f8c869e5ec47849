"""How often the search for missed modes is right, and what it adds to the time of `evidence`."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any
from unittest import mock

import numpy as np
import pymc as pm

import postodds as po
from benchmarks.measure import Figure
from benchmarks.mode_models import ONE_MODE, SEVERAL_MODES
from postodds.validation.evidence import mode_search, user_model
from tests.support.pymc_models import nuts

# The steps that only the search needs.
_SEARCH = ((user_model, "draw_prior"), (user_model, "search_starts"), (mode_search, "modes_of"))


def figures() -> Iterator[Figure]:
    warnings.simplefilter("ignore")
    yield from _with_one_mode()
    yield _with_several_modes()


def _with_one_mode() -> Iterator[Figure]:
    alarms, added = [], {}
    for seed, (name, build) in enumerate(ONE_MODE.items()):
        with pm.Model() as model:
            build(np.random.default_rng(seed))
        found, search, whole = timed_search(lambda m=model, s=seed: po.evidence(m, seed=s))
        if not found.reliable and " mode" in found.reason:
            alarms.append(name)
        added[name] = search / (whole - search)
        print(f"  {name}: {search:.1f} of {whole:.1f} s. {found.reason}", flush=True)
    detail = f"of {len(ONE_MODE)} models with one mode: {alarms}"
    yield Figure("False alarms", len(alarms), detail, at_most=0)
    slowest = max(added, key=added.get)
    detail = f"in {slowest}; the median is {np.median(list(added.values())):.2f}"
    yield Figure("Most time added", added[slowest], detail, at_most=0.5)


def _with_several_modes() -> Figure:
    unseen = []
    for seed, (name, build) in enumerate(SEVERAL_MODES.items()):
        with pm.Model() as model:
            share = build(np.random.default_rng(seed))
        # Without jitter and with short steps, every chain stays in the mode where it starts.
        draws = nuts(model, seed, init="adapt_diag", target_accept=0.9, tune=500, draws=500)
        found = po.evidence(model, draws, seed=seed)
        if "The draws missed" not in found.reason:
            unseen.append(name)
        print(f"  {name}: {share:.0%} is missed. {found.reason[:150]}", flush=True)
    detail = f"of {len(SEVERAL_MODES)} models with a missed mode; not found: {unseen}"
    return Figure("Share found", 1 - len(unseen) / len(SEVERAL_MODES), detail, at_least=0.9)


def timed_search(work: Callable[[], Any]) -> tuple[Any, float, float]:
    """Return the result, the processor's seconds in the search, and its seconds in all."""
    spent = []

    def timed(step: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            start = time.process_time()
            result = step(*arguments)
            spent.append(time.process_time() - start)
            return result

        return run

    with ExitStack() as patches:
        for module, name in _SEARCH:
            patches.enter_context(mock.patch.object(module, name, timed(getattr(module, name))))
        start = time.process_time()
        result = work()
    return result, sum(spent), time.process_time() - start
