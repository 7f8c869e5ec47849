"""Running work on threads. They are Python's, because numba's own pool doesn't survive a fork."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor


def thread_count() -> int:
    """Return the number of usable cores, or `NUMBA_NUM_THREADS` where that is set."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(os.environ.get("NUMBA_NUM_THREADS", cores or 1))


def in_blocks[T](work: Callable[[slice], T], count: int, size: int) -> list[T]:
    """Return the results of `work` on consecutive slices of `range(count)`, each of length `size`.

    Several slices run on threads. There is always one slice, even if `count` is 0.
    """
    blocks = [slice(start, start + size) for start in range(0, max(count, 1), size)]
    if len(blocks) == 1:
        return [work(blocks[0])]
    with ThreadPoolExecutor(thread_count()) as pool:
        return list(pool.map(work, blocks))


def in_order[T](work: Callable[..., T], tasks: Iterable[tuple[int, ...]]) -> Iterator[T]:
    """Yield `work(*task)` for each task, in the tasks' order, computing them on threads.

    Only a few tasks are submitted ahead, so that memory stays constant and Ctrl-C is quick.
    """
    with ThreadPoolExecutor(thread_count()) as pool:
        running: deque[Future[T]] = deque()
        for task in tasks:
            running.append(pool.submit(work, *task))
            if len(running) > 2 * thread_count():
                yield running.popleft().result()
        yield from (future.result() for future in running)
