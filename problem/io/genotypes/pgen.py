"""A PLINK 2 set: a .pgen and its .pvar or .bim, read by pgenlib, with a .psam or .fam."""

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

_NO_CALL = -9
_MAGIC = b"\x6c\x1b"
# The storage mode of a .bed file, which may also serve as a .pgen.
_BED_MODE = 1


@dataclass(frozen=True, eq=False)
class _PgenCalls:
    """Each ALT allele is a marker. A variant's alleles, REF first, start at its `offsets`."""

    path: Path
    n_people: int
    offsets: Array

    def __call__(self, rows: Ints, parts: Sequence[Ints]) -> Iterator[Array]:
        n_variants = len(self.offsets) - 1
        first_marker = self.offsets.astype(np.int64) - np.arange(n_variants + 1)
        rounded = 0
        hard, dosages = np.empty(self.n_people, np.int8), np.empty(self.n_people, np.float32)
        with (
            _pgenlib() as pgenlib,
            pgenlib.PgenReader(
                os.fsencode(self.path), self.n_people, n_variants, allele_idx_offsets=self.offsets
            ) as pgen,
        ):
            for markers in parts:
                variants = np.searchsorted(first_marker, markers, "right") - 1
                alleles = markers - first_marker[variants] + 1
                calls = np.empty((len(markers), len(rows)), np.int8)
                for row, variant, allele in zip(calls, variants, alleles, strict=True):
                    pgen.read(variant, hard, allele)
                    pgen.read_dosages(variant, dosages, allele)
                    row[:] = hard[rows]
                    rounded += bool((row != dosages[rows]).any())
                    row[row == _NO_CALL] = MISSING
                yield calls
        if rounded:
            warn(
                f"{self.path.name} has dosages at {counted(rounded, 'marker')}. Its hard calls "
                "were used, which are missing where a dosage is far from a whole number. "
                "plink2's --hard-call-threshold says how far."
            )


def open_pgen_set(path: Path) -> Opened:
    individuals = read_psam(_partner(path, PEOPLE_FILES))
    variants = _partner(path, MARKER_FILES)
    with _pgenlib() as pgenlib:
        n_variants = _count_variants(path, len(individuals))
        require_room_for_fields(6 * n_variants)
        with pgenlib.PvarReader(os.fsencode(variants)) as pvar:
            if pvar.get_variant_ct() != n_variants:
                raise InputError(
                    f"it has {counted(n_variants, 'variant')}, but {variants.name} has "
                    f"{pvar.get_variant_ct():,}. The three files must belong together."
                )
            markers, offsets = _markers(pvar), pvar.get_allele_idx_offsets()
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
    rows = []
    for j in range(pvar.get_variant_ct()):
        codes = (pvar.get_allele_code(j, k) for k in range(pvar.get_allele_ct(j)))
        name, chromosome, ref, *alts = (
            text.decode(errors="replace")
            for text in (pvar.get_variant_id(j), pvar.get_variant_chrom(j), *codes)
        )
        rows += [(name, chromosome, pvar.get_variant_pos(j), alt, ref) for alt in alts]
    return marker_table(
        pd.DataFrame(rows, columns=["name", "chromosome", "position", "allele", "other"])
    )


def _partner(path: Path, suffixes: tuple[str, ...]) -> Path:
    files = [beside(path, suffix) for suffix in suffixes]
    found = next(filter(Path.is_file, files), None)
    if found is None:
        raise InputError(f"it needs {' or '.join(file.name for file in files)} beside it.")
    return found


@contextmanager
def _pgenlib() -> Iterator[Any]:
    """The library, whose complaints about a file become ours."""
    try:
        import pgenlib
    except ImportError:
        raise InputError(
            'a .pgen needs an extra: pip install ".[plink2]" in a clone (or pip install pgenlib).'
        ) from None
    try:
        yield pgenlib
    except RuntimeError as error:
        said = os.fsdecode(error.args[0]).strip().rstrip(".")
        raise InputError(
            f"the three files must be whole, and belong together. pgenlib says: {said}."
        ) from None
