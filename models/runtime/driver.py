"""The one chain driver: seeds, warm-up, thinning, threads, progress and Ctrl-C."""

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

FEWER_DRAWS = "Keep fewer draws, and thin them to run as long."

_ROUND_SECONDS = 0.1
_LARGEST_ROUND = 50_000


class Chain(Protocol):
    """A chain may also have `summary()`, which gives what it has summed up since the warm-up."""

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
    """Kept draws, each of shape (chain, draw, ...), and any running summaries, by chain."""

    values: Mapping[str, Array]
    plan: Plan
    interrupted: bool
    summaries: Mapping[str, Array] = field(default_factory=dict)


def run_chains(sampler: Sampler, plan: Plan, label: str, progress: bool | None) -> Run:
    """Advance all chains together in short rounds, so that Ctrl-C leaves them equally long."""
    seeds = np.random.SeedSequence(plan.seed).spawn(plan.chains)
    chains = [sampler.start(np.random.default_rng(seed)) for seed in seeds]
    store = _Store(plan)
    total = plan.warmup + plan.draws * plan.thin
    done, steps = 0, 1
    with (
        _deferred_interrupt() as interrupt,
        ThreadPoolExecutor(min(thread_count(), plan.chains)) as pool,
        progress_bar(label, total, progress) as advance_bar,
    ):
        apply = pool.map if sampler.threaded else map
        while done < total and not interrupt.is_set():
            warming = done < plan.warmup
            steps = min(steps, (plan.warmup if warming else total) - done)
            began = time.monotonic()
            blocks = list(apply(_advancing(steps, warming), chains))
            store.add(blocks, done - plan.warmup)
            done += steps
            advance_bar(steps)
            steps = _next_round(steps, time.monotonic() - began)
    run = store.finish(interrupted=done < total)
    summaries = [chain.summary() for chain in chains if hasattr(chain, "summary")] or [{}]
    return replace(run, summaries={k: np.stack([s[k] for s in summaries]) for k in summaries[0]})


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
        self._kept = 0

    def add(self, blocks: Sequence[Block], first_step: int) -> None:
        if not self._values:
            self._allocate(blocks[0])
        if first_step < 0:
            return
        thin = self._plan.thin
        wanted = slice((thin - 1 - first_step) % thin, None, thin)
        start = self._kept
        for name, values in self._values.items():
            kept = np.stack([block[name][wanted] for block in blocks])
            self._kept = start + kept.shape[1]
            values[:, start : self._kept] = kept

    def finish(self, interrupted: bool) -> Run:
        if not self._kept:
            raise KeyboardInterrupt
        if interrupted:
            warn(f"Sampling was cut short at {self._kept:,} of {self._plan.draws:,} draws a chain.")
        values = {name: array[:, : self._kept] for name, array in self._values.items()}
        return Run(values, self._plan, interrupted)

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
