"""The study of `discoveries`, in other years and with other lengths of block."""

from collections.abc import Iterator

from benchmarks.discoveries import false_shares
from benchmarks.measure import Figure


def figures() -> Iterator[Figure]:
    for first_year, last_year, block in [
        (1970, 1999, 12),
        (2000, 2023, 12),
        (1990, 2019, 6),
        (1990, 2019, 24),
    ]:
        yield from false_shares(first_year, last_year, block, (100, 80))
