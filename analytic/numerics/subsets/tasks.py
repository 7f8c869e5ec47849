"""Cutting the walk over subsets into tasks that threads can share."""

import math
from collections.abc import Iterator


def split_tasks(
    terms: int, largest: int, most: int, decided: int = 0, held: int = 0
) -> Iterator[tuple[int, int, int]]:
    """The terms forced out and in, and a bound on the models. Threads play no part in the cut."""
    count = count_subsets(terms - decided, largest - held.bit_count())
    if count > most:
        yield from split_tasks(terms, largest, most, decided + 1, held | 1 << decided)
        yield from split_tasks(terms, largest, most, decided + 1, held)
    elif count:
        yield (1 << decided) - 1 - held, held, count


def count_subsets(terms: int, largest: int) -> int:
    return sum(math.comb(terms, size) for size in range(largest + 1))
