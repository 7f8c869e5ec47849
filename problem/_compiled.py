"""How kernels are compiled, and how many threads run them."""

import os
from collections.abc import Callable
from typing import Any, cast

import numba


def compiled[F: Callable[..., Any]](function: F) -> F:
    """Compile with numba on first call, releasing the GIL and caching on disk.

    Threads come from Python rather than numba's pool, which doesn't survive a fork.
    numba stamps its cache by the kernel's own file, so after editing a kernel that
    another file calls, touch that file too.
    """
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the install folder nor the user's cache is writable.
        return cast(F, numba.njit(**options)(function))


def thread_count() -> int:
    """The usable cores, or `NUMBA_NUM_THREADS` where that is set."""
    return int(os.environ.get("NUMBA_NUM_THREADS", numba.config.NUMBA_DEFAULT_NUM_THREADS))
