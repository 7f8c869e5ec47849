"""What a model family hands over to be sampled by either engine."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from postodds.models.runtime.driver import Plan, Run, Sampler, run_chains
from postodds.models.runtime.tree import DrawsLayout, to_tree
from postodds.problem.arguments import one_of, positive
from postodds.problem.unused import warn_unused

if TYPE_CHECKING:
    from xarray import DataTree

ENGINES = ("gibbs", "pymc")

# Draws a chain, with four chains: enough for "agree" on some fifty quantities.
DEFAULT_DRAWS = {"gibbs": 10_000, "pymc": 7_500}
# For a run that goes on until it converges.
DEFAULT_SECONDS = 300.0

# The families' options that only one of the engines takes.
GIBBS_OPTIONS = ("update", "keep_draws")
PYMC_OPTIONS = ("form",)


def warn_of_other_engine_options(engine: str) -> None:
    """Warn of any option that was given for the engine that is not running."""
    others = PYMC_OPTIONS if engine == "gibbs" else GIBBS_OPTIONS
    warn_unused(others, f"with the {engine} sampler")


def check_plan(plan: Mapping[str, Any]) -> None:
    """Refuse a seed, length or time limit that no run could have, even if none is to be made."""
    given = {name: value for name, value in plan.items() if value is not None}
    Plan.checked(
        draws=given.get("n_draws", 1),
        warmup=given.get("warmup", 0),
        chains=given.get("chains", 1),
        thin=given.get("thin", 1),
        seed=given.get("seed", 0),
    )
    _time_limit(given.get("max_seconds"))


def _time_limit(max_seconds: float | None) -> float:
    if max_seconds is None or max_seconds == math.inf:
        return math.inf
    return positive("max_seconds", max_seconds)


@dataclass(frozen=True)
class Engines:
    """`pymc_spec` gives a PyMC `PymcSpec`; it is a function so that PyMC loads only when used.

    The two `thin`s are the defaults, above 1 for a sampler that is slow to mix.
    """

    gibbs: Callable[[], Sampler]
    pymc_spec: Callable[[], Any]
    layout: DrawsLayout
    gibbs_thin: int = 1
    pymc_thin: int = 1
    most_draws: int = 10**9

    def sample(
        self,
        engine: str,
        seed: int | None,
        draws: int | None,
        warmup: int,
        chains: int,
        thin: int | None,
        progress: bool | None,
        max_seconds: float | None = None,
        growth: Callable[["DataTree"], int] | None = None,
    ) -> "DataTree":
        """`growth` says how many times as long a run must be to converge. It extends a Gibbs run
        whose length was left to the defaults."""
        is_gibbs = one_of("engine", engine, ENGINES) == "gibbs"
        extends = growth if is_gibbs and draws is None and thin is None else None
        draws = min(DEFAULT_DRAWS[engine], self.most_draws) if draws is None else draws
        thin = (self.gibbs_thin if is_gibbs else self.pymc_thin) if thin is None else thin
        plan = Plan.checked(draws, warmup, chains, thin, seed)
        if max_seconds is None and extends:
            max_seconds = DEFAULT_SECONDS
        plan = replace(plan, max_seconds=_time_limit(max_seconds))
        warn_of_other_engine_options(engine)

        def growth_of(run: Run) -> int:
            return extends(to_tree(run, self.layout, engine)) if extends else 1

        sampler = self.gibbs() if is_gibbs else self._pymc()
        run = run_chains(sampler, plan, f"Sampling ({engine})", progress, growth_of)
        return to_tree(run, self.layout, engine)

    def _pymc(self) -> Sampler:
        from postodds.models.runtime.pymc_sampler import PymcSampler

        return PymcSampler(self.pymc_spec())
