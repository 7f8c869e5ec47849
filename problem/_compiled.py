"""How kernels are compiled, and how many threads run them."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, cast

import numba


def compiled[F: Callable[..., Any]](function: F) -> F:
    """Compile with numba on first call, releasing the GIL and caching on disk.

    Threads come from Python rather than numba's pool, which doesn't survive a fork.
    numba stamps its cache by the kernel's own file, so after editing a kernel that
    another file calls, touch that file too.
    """
    return _compile(function)


def vectorised[F: Callable[..., Any]](function: F) -> F:
    """Like `compiled`, with leave to reorder sums, which vector instructions need."""
    return _compile(function, fastmath={"reassoc", "contract"})


def inlined[F: Callable[..., Any]](function: F) -> F:
    """Like `compiled`, but pasted into each caller, which spares a hot loop the call."""
    return _compile(function, inline="always")


def _compile[F: Callable[..., Any]](function: F, **options: object) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the install folder nor the user's cache is writable.
        return cast(F, numba.njit(**options)(function))


def thread_count() -> int:
    """The usable cores, or `NUMBA_NUM_THREADS` where that is set."""
    return int(os.environ.get("NUMBA_NUM_THREADS", numba.config.NUMBA_DEFAULT_NUM_THREADS))


def in_blocks[T](work: Callable[[slice], T], count: int, size: int) -> list[T]:
    """Run `work` on consecutive slices of `range(count)`, on threads if there are several."""
    blocks = [slice(start, start + size) for start in range(0, max(count, 1), size)]
    if len(blocks) == 1:
        return [work(blocks[0])]
    with ThreadPoolExecutor(thread_count()) as pool:
        return list(pool.map(work, blocks))
