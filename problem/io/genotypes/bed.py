"""A PLINK 1 set: a .bed of calls, with a .bim that lists the markers and a .fam of the people.

The .bed is read by the package bed-reader. After three bytes of header it holds each marker in
turn, with four people's calls to a byte. A "call" is the number of copies, 0, 1 or 2, that a person
has of one of a marker's two alleles.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from postodds.problem.arrays import Array, Ints
from postodds.problem.errors import InputError
from postodds.problem.io.genotypes.text import Opened, beside, read_bim, read_fam

# The two bytes that mark a .bed, and the 1 that says that it is stored marker by marker.
_HEADER = b"\x6c\x1b\x01"


@dataclass(frozen=True)
class _BedCalls:
    """The `CallReader` of a .bed, which opens the file anew for each reading."""

    path: Path
    n_people: int
    n_markers: int

    def __call__(self, rows: Ints, blocks: Sequence[Ints]) -> Iterator[Array]:
        self.require_size()
        open_bed = _import_open_bed()
        with open_bed(self.path, iid_count=self.n_people, sid_count=self.n_markers) as bed:
            for markers in blocks:
                yield np.asarray(bed.read((rows, markers), dtype="int8", order="F").T)

    def require_size(self) -> None:
        """Refuse a file whose size doesn't suit the numbers of people and markers."""
        size = self.path.stat().st_size
        expected = len(_HEADER) + self.n_markers * math.ceil(self.n_people / 4)
        if size != expected:
            raise InputError(
                f"it has {size:,} bytes, but its {self.n_people:,} individuals and "
                f"{self.n_markers:,} markers need {expected:,}. "
                "The three files must belong together."
            )


def open_bed_set(path: Path) -> Opened:
    """Return the individuals, the markers and a reader of the calls, given the .bed's path."""
    _import_open_bed()  # A missing package is reported before anything is read.
    with path.open("rb") as file:
        if file.read(len(_HEADER)) != _HEADER:
            raise InputError(
                "it is not a PLINK 1 .bed in marker-major order. Use plink --make-bed."
            )
    individuals = read_fam(beside(path, ".fam"))
    markers = read_bim(beside(path, ".bim"))
    calls = _BedCalls(path.resolve(), len(individuals), len(markers))
    calls.require_size()
    return individuals, markers, calls


def _import_open_bed() -> Any:
    try:
        from bed_reader import open_bed
    except ImportError:
        raise InputError(
            'a .bed needs an extra: pip install ".[plink]" in a clone (or pip install bed-reader).'
        ) from None
    return open_bed
