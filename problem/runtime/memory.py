"""Refusing work that can't fit in memory, before it starts."""

import math
import os
from pathlib import Path

from postodds.problem.errors import InputError


def require_memory(needed: float, what: str, advice: str) -> None:
    """Half is left for copies, and for everything else."""
    if needed > _memory() / 2:
        raise InputError(
            f"{what} would take {needed / 1e9:,.1f} GB, over half of the {_memory() / 1e9:,.1f} GB "
            f"of memory here. {advice}"
        )


def _memory() -> float:
    """The machine's, or the limit of a container or of `ulimit` where that is lower."""
    try:
        import resource

        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (ImportError, ValueError):  # Windows
        return math.inf
    caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    physical = min([physical, *(cap for cap in caps if cap > 0)])
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical
