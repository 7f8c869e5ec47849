"""A PLINK 2 set: a .pgen of calls, a .pvar or .bim of variants, and a .psam or .fam of people.

The first two are read by the package pgenlib. A variant has a reference allele, REF, and one or
more others, ALT. Each ALT allele is one marker here, whose call is the number of its copies. A
.pgen may also hold dosages, which are expected numbers of copies. Only its whole "hard" calls are
used.
"""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arrays import Array, Ints
from postodds.problem.errors import InputError, counted, warn
from postodds.problem.io.genotypes.text import (
    MARKER_FILES,
    MISSING,
    PEOPLE_FILES,
    Opened,
    beside,
    marker_table,
    read_psam,
    require_room_for_fields,
)

# What pgenlib gives for a missing call.
_NO_CALL = -9
# The header is these two bytes, one for the storage mode, and four for the number of variants.
_MAGIC = b"\x6c\x1b"
# The storage mode of a .bed file, which may also serve as a .pgen.
_BED_MODE = 1


@dataclass(frozen=True, eq=False)
class _PgenCalls:
    """The `CallReader` of a .pgen, which opens the file anew for each reading.

    In a list of all the variants' alleles, each with REF first, variant j starts at `offsets[j]`.
    """

    path: Path
    n_people: int
    offsets: Array

    def __call__(self, rows: Ints, blocks: Sequence[Ints]) -> Iterator[Array]:
        n_variants = len(self.offsets) - 1
        # Each earlier variant has one allele, its REF, that is no marker.
        first_marker = self.offsets.astype(np.int64) - np.arange(n_variants + 1)
        n_with_dosages = 0
        hard_calls = np.empty(self.n_people, np.int8)
        dosages = np.empty(self.n_people, np.float32)
        with (
            _pgenlib() as pgenlib,
            pgenlib.PgenReader(
                os.fsencode(self.path), self.n_people, n_variants, allele_idx_offsets=self.offsets
            ) as pgen,
        ):
            for markers in blocks:
                variants = np.searchsorted(first_marker, markers, "right") - 1
                alleles = markers - first_marker[variants] + 1
                calls = np.empty((len(markers), len(rows)), np.int8)
                for marker_calls, variant, allele in zip(calls, variants, alleles, strict=True):
                    pgen.read(variant, hard_calls, allele)
                    pgen.read_dosages(variant, dosages, allele)
                    marker_calls[:] = hard_calls[rows]
                    if (marker_calls != dosages[rows]).any():
                        n_with_dosages += 1
                    marker_calls[marker_calls == _NO_CALL] = MISSING
                yield calls
        if n_with_dosages:
            warn(
                f"{self.path.name} has dosages at {counted(n_with_dosages, 'marker')}. Its hard "
                "calls were used, which are missing where a dosage is far from a whole number. "
                "plink2's --hard-call-threshold says how far."
            )


def open_pgen_set(path: Path) -> Opened:
    """Return the individuals, the markers and a reader of the calls, given the .pgen's path."""
    individuals = read_psam(_partner(path, PEOPLE_FILES))
    variant_file = _partner(path, MARKER_FILES)
    with _pgenlib() as pgenlib:
        n_variants = _count_variants(path, len(individuals))
        require_room_for_fields(6 * n_variants)  # A variant has six fields in a .bim.
        with pgenlib.PvarReader(os.fsencode(variant_file)) as pvar:
            if pvar.get_variant_ct() != n_variants:
                raise InputError(
                    f"it has {counted(n_variants, 'variant')}, but {variant_file.name} has "
                    f"{pvar.get_variant_ct():,}. The three files must belong together."
                )
            markers = _markers(pvar)
            offsets = pvar.get_allele_idx_offsets()
        # Opening the file checks its header against the people and the alleles.
        pgenlib.PgenReader(
            os.fsencode(path), len(individuals), n_variants, allele_idx_offsets=offsets
        ).close()
    return individuals, markers, _PgenCalls(path.resolve(), len(individuals), offsets)


def _count_variants(path: Path, n_people: int) -> int:
    """Return the number of variants that the file's header states.

    pgenlib can't be asked, since it opens a multiallelic file only once it has the .pvar's alleles.
    """
    with path.open("rb") as file:
        header = file.read(7)
    if len(header) < 3 or not header.startswith(_MAGIC):
        raise InputError(
            "the three files must be whole, and this one doesn't start as a .pgen does."
        )
    if header[2] == _BED_MODE:
        bytes_a_variant = max(math.ceil(n_people / 4), 1)
        return (path.stat().st_size - 3) // bytes_a_variant
    return int.from_bytes(header[3:], "little")


def _markers(pvar: Any) -> pd.DataFrame:
    """Return the table of markers, with a row for each ALT allele of each variant."""
    rows = []
    for j in range(pvar.get_variant_ct()):
        name = pvar.get_variant_id(j).decode(errors="replace")
        chromosome = pvar.get_variant_chrom(j).decode(errors="replace")
        position = pvar.get_variant_pos(j)
        ref, *alts = (
            pvar.get_allele_code(j, k).decode(errors="replace")
            for k in range(pvar.get_allele_ct(j))
        )
        rows += [(name, chromosome, position, alt, ref) for alt in alts]
    return marker_table(
        pd.DataFrame(rows, columns=["name", "chromosome", "position", "allele", "other"])
    )


def _partner(path: Path, suffixes: tuple[str, ...]) -> Path:
    """Return the first file beside the .pgen that has one of the suffixes."""
    files = [beside(path, suffix) for suffix in suffixes]
    for file in files:
        if file.is_file():
            return file
    raise InputError(f"it needs {' or '.join(file.name for file in files)} beside it.")


@contextmanager
def _pgenlib() -> Iterator[Any]:
    """Yield the module pgenlib, and turn its complaints about a file into an `InputError`."""
    try:
        import pgenlib
    except ImportError:
        raise InputError(
            'a .pgen needs an extra: pip install ".[plink2]" in a clone (or pip install pgenlib).'
        ) from None
    try:
        yield pgenlib
    except RuntimeError as error:
        complaint = os.fsdecode(error.args[0]).strip().rstrip(".")
        raise InputError(
            f"the three files must be whole, and belong together. pgenlib says: {complaint}."
        ) from None
