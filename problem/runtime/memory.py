"""Refusing work that can't fit in memory, before it starts."""

import math
import os
from pathlib import Path

from postodds.problem.errors import InputError


def require_memory(needed: float, what: str, advice: str) -> None:
    """Raise an `InputError` if `needed` bytes are more than half of the memory.

    The other half is left for copies, and for everything else. The message begins with `what`
    and ends with `advice`.
    """
    available = _memory()
    if needed > available / 2:
        raise InputError(
            f"{what} would take {needed / 1e9:,.1f} GB, over half of the {available / 1e9:,.1f} GB "
            f"of memory here. {advice}"
        )


def _memory() -> float:
    """Return the machine's memory in bytes, or a container's or `ulimit`'s limit if that is lower.

    It is infinite where it can't be found.
    """
    try:
        import resource

        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (ImportError, ValueError):  # Windows
        return math.inf
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        soft_limit = resource.getrlimit(kind)[0]
        if soft_limit > 0:  # No limit shows as -1.
            limit = min(limit, soft_limit)
    try:
        container_limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        return limit
    return min(limit, container_limit)
