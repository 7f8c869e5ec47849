"""The one chain driver: seeds, warm-up, thinning, threads, progress, the clock and Ctrl-C."""

import math
import secrets
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from postodds.problem.arguments import whole
from postodds.problem.arrays import Array
from postodds.problem.errors import warn
from postodds.problem.runtime.memory import require_memory
from postodds.problem.runtime.progress import progress_bar
from postodds.problem.runtime.threads import thread_count

type Block = dict[str, Array]

FEWER_DRAWS = "Keep fewer draws. To run for as many steps, raise thin."

_ROUND_SECONDS = 0.1
_LARGEST_ROUND = 50_000
# The clock waits for this many draws a chain, so that there is something to report.
_FEWEST_DRAWS = 20


class Chain(Protocol):
    """A chain may also have `summary()`: what it has summed up since it last warmed up."""

    def advance(self, steps: int, warming: bool) -> Block:
        """Make `steps` transitions and return each state, one a row.

        The draws must not depend on how the steps are divided among calls.
        """


class Sampler(Protocol):
    @property
    def threaded(self) -> bool:
        """Whether chains release the GIL and share no state."""

    def start(self, rng: np.random.Generator) -> Chain:
        """A chain at a dispersed starting point, which takes all its randomness from `rng`."""


@dataclass(frozen=True)
class Plan:
    """How long to run. `draws` are kept from each chain, one in `thin`, after `warmup` steps."""

    draws: int
    warmup: int
    chains: int
    thin: int
    seed: int
    max_seconds: float = math.inf

    @classmethod
    def checked(cls, draws: int, warmup: int, chains: int, thin: int, seed: int | None) -> "Plan":
        return cls(
            draws=whole("n_draws", draws, 1),
            warmup=whole("warmup", warmup),
            chains=whole("chains", chains, 1),
            thin=whole("thin", thin, 1),
            seed=fresh_seed(seed),
        )


def fresh_seed(seed: int | None) -> int:
    """Without a seed one is drawn, so that every run can be repeated."""
    return secrets.randbits(31) if seed is None else whole("seed", seed)


@dataclass(frozen=True)
class Run:
    """Kept draws, each of shape (chain, draw, ...), and any running summaries, by chain.

    Among those, `sweeps` is the number of steps that they cover.
    """

    values: Mapping[str, Array]
    plan: Plan
    interrupted: bool
    summaries: Mapping[str, Array] = field(default_factory=dict)

    @property
    def draws(self) -> int:
        return int(next(iter(self.values.values())).shape[1])

    @property
    def steps(self) -> int:
        """Of each chain, after its warm-up."""
        return self.draws * self.plan.thin


def run_chains(
    sampler: Sampler,
    plan: Plan,
    label: str,
    progress: bool | None,
    growth: Callable[[Run], int] | None = None,
) -> Run:
    """While `growth` of a run is above 1, the chains go on for one that many times as long.

    It keeps as many draws, further apart. All that came before counts as its warm-up, since chains
    that had not converged may not have arrived either.
    """
    seeds = np.random.SeedSequence(plan.seed).spawn(plan.chains)
    with (
        _deferred_interrupt() as interrupt,
        ThreadPoolExecutor(min(thread_count(), plan.chains)) as pool,
    ):
        ends = time.monotonic() + plan.max_seconds
        started = [sampler.start(np.random.default_rng(seed)) for seed in seeds]
        chains = _Chains(started, pool.map if sampler.threaded else map, interrupt, ends)
        run = chains.run(plan, label, progress, _FEWEST_DRAWS)
        while run and not run.interrupted and growth and (factor := growth(run)) > 1:
            plan = replace(plan, thin=plan.thin * factor, warmup=max(plan.warmup, 1))
            again = f"Not converged: {plan.draws * plan.thin:,} steps more"
            longer = chains.run(plan, again, progress, 0)
            run = longer if longer and longer.steps > run.steps else replace(run, interrupted=True)
    if run is None:
        raise KeyboardInterrupt
    if run.interrupted:
        warn(_cut_short(run, interrupt.is_set()))
    return run


def _cut_short(run: Run, by_user: bool) -> str:
    if by_user:
        return f"Sampling was cut short at {run.draws:,} of {run.plan.draws:,} draws a chain."
    return (
        f"Sampling was cut short by its limit of {run.plan.max_seconds:g} seconds, so its seed "
        "will not repeat it. Allow longer with max_seconds (--max-seconds)."
    )


@dataclass
class _Chains:
    """They advance together in short rounds, so that any stop leaves them equally long."""

    chains: list[Chain]
    apply: Callable[..., Iterator[Block]]
    interrupt: threading.Event
    ends: float
    taken: int = 0

    def run(self, plan: Plan, label: str, progress: bool | None, fewest: int) -> Run | None:
        """None if it has no draws. The clock ends a warm-up that takes half of the time left."""
        store, total = _Store(plan), plan.warmup + plan.draws * plan.thin
        done, steps, warmup, halfway = 0, 1, plan.warmup, (time.monotonic() + self.ends) / 2
        label += f", for at most {plan.max_seconds:g} s in all" * (plan.max_seconds < math.inf)
        with progress_bar(label, total, progress) as advance_bar:
            while done < total and not self.interrupt.is_set():
                began = time.monotonic()
                if began > self.ends and store.kept >= fewest:
                    break
                if 0 < done < warmup and began > halfway:
                    warmup, total = done, total - warmup + done
                warming = done < warmup
                steps = min(steps, (warmup if warming else total) - done)
                store.add(list(self.apply(_advancing(steps, warming), self.chains)), done - warmup)
                done += steps
                advance_bar(steps)
                steps = _next_round(steps, time.monotonic() - began)
        made, self.taken = replace(plan, warmup=self.taken + warmup), self.taken + done
        if not store.kept:
            return None
        sums = [chain.summary() for chain in self.chains if hasattr(chain, "summary")] or [{}]
        stacked = {name: np.stack([each[name] for each in sums]) for name in sums[0]}
        if stacked:
            stacked["sweeps"] = np.full(len(sums), done - warmup)
        return Run(store.values(), made, done < total or warmup < plan.warmup, stacked)


def _advancing(steps: int, warming: bool) -> Callable[[Chain], Block]:
    return lambda chain: chain.advance(steps, warming)


def _next_round(steps: int, seconds: float) -> int:
    growth = min(8.0, _ROUND_SECONDS / max(seconds, 1e-9))
    return max(1, min(int(steps * growth), _LARGEST_ROUND))


class _Store:
    """Thins the blocks into arrays that are set aside at the first step."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._values: Block = {}
        self.kept = 0

    def add(self, blocks: Sequence[Block], first_step: int) -> None:
        if not self._values:
            self._allocate(blocks[0])
        if first_step < 0:
            return
        thin = self._plan.thin
        wanted = slice((thin - 1 - first_step) % thin, None, thin)
        start = self.kept
        for name, values in self._values.items():
            kept = np.stack([block[name][wanted] for block in blocks])
            self.kept = start + kept.shape[1]
            values[:, start : self.kept] = kept

    def values(self) -> Block:
        return {name: array[:, : self.kept] for name, array in self._values.items()}

    def _allocate(self, block: Block) -> None:
        shape = (self._plan.chains, self._plan.draws)
        needed = shape[0] * shape[1] * sum(array[:1].nbytes for array in block.values())
        require_memory(needed, "The draws", FEWER_DRAWS)
        self._values = {k: np.empty(shape + v.shape[1:], v.dtype) for k, v in block.items()}


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C into a flag, so that it can't land inside a transition."""
    flag = threading.Event()
    in_charge = threading.current_thread() is threading.main_thread()
    if not in_charge or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield flag
        return

    def note(*_: object) -> None:
        flag.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield flag
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
