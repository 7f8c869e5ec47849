"""How kernels are compiled, and how many threads run them."""

import hashlib
import os
import re
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, cast

import numba


def compiled[F: Callable[..., Any]](function: F) -> F:
    """Compile with numba on first call, releasing the GIL and caching on disk.

    Threads come from Python rather than numba's pool, which doesn't survive a fork.
    """
    return _compile(function)


def vectorised[F: Callable[..., Any]](function: F) -> F:
    """Like `compiled`, with leave to reorder sums, which vector instructions need."""
    return _compile(function, fastmath={"reassoc", "contract"})


def lean[F: Callable[..., Any]](function: F) -> F:
    """Like `vectorised`, for a kernel that allocates nothing.

    numba otherwise counts references to every array in a record, atomically, at each call.
    """
    return _compile(function, fastmath={"reassoc", "contract"}, _nrt=False)


def inlined[F: Callable[..., Any]](function: F) -> F:
    """Like `compiled`, but pasted into each caller, which spares a hot loop the call."""
    return _compile(function, inline="always")


def _compile[F: Callable[..., Any]](function: F, **options: object) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    function.__qualname__ += f"_{_digest(function.__module__)}"
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the install folder nor the user's cache is writable.
        return cast(F, numba.njit(**options)(function))


@cache
def _digest(module: str, is_caller: bool = True) -> str:
    """A fingerprint of a kernel's module and of those that it imports, for the cache's file name.

    numba checks only the kernel's own file. After an upgrade that changed a callee or a
    constant in another, it would go on running the old code.
    """
    try:
        source = Path(sys.modules[module].__file__ or "").read_text("utf-8")
    except (KeyError, OSError):
        return ""
    has_kernels = is_caller or f"{__name__} import" in source
    imported = re.findall(r"^from (postodds[\w.]+) import", source, re.MULTILINE) * has_kernels
    text = source + "".join(_digest(name, is_caller=False) for name in imported)
    return hashlib.sha256(text.encode()).hexdigest()[:8]


@inlined
def natural(index: int) -> int:
    """Shows the compiler that an index isn't negative, so that it drops the wrap-around."""
    return index & 0x7FFFFFFF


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
