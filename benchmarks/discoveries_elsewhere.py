"""The hardest kinds of panel in `discoveries`, in other years and with other lengths of block."""

from collections.abc import Iterator

from benchmarks.discoveries import false_shares
from benchmarks.measure import Figure


def figures() -> Iterator[Figure]:
    yield from false_shares(1990, 2019, 6, [100])
    yield from false_shares(1990, 2019, 24, [100])
    yield from false_shares(2000, 2023, 12, [100])
    yield from false_shares(1970, 1999, 12, [100, 95])
