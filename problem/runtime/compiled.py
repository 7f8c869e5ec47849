"""How kernels are compiled, and cached on disk."""

from collections.abc import Callable
from typing import Any, cast

import numba

from postodds.problem.runtime.cache_key import source_digest


def compiled[F: Callable[..., Any]](function: F) -> F:
    """Compile with numba on first call, releasing the GIL and caching on disk."""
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
    function.__qualname__ += f"_{source_digest(function.__module__)}"
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the install folder nor the user's cache is writable.
        return cast(F, numba.njit(**options)(function))


@inlined
def natural(index: int) -> int:
    """Shows the compiler that an index isn't negative, so that it drops the wrap-around."""
    return index & 0x7FFFFFFF
