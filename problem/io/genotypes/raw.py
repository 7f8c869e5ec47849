"""A .raw file of genotypes, from plink's `--recode A` or `AD`, or from plink2's `--export`.

It is text, with a header and then a line for each person. A line has the six fields of a .fam, and
then a "call" for each marker: the number of copies, 0, 1 or 2, of the marker's counted allele. A
.fam is PLINK's list of people, whose fields are four IDs, the sex and a phenotype.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from postodds.problem.arrays import Array, Ints
from postodds.problem.errors import InputError, counted, quoted, warn
from postodds.problem.io.genotypes.text import (
    FAM_COLUMNS,
    MISSING,
    Opened,
    individual_table,
    marker_table,
    require_room_for_fields,
)
from postodds.problem.runtime.memory import require_memory

_N_PERSON_FIELDS = len(FAM_COLUMNS)
_CALLS = {b"0": 0, b"1": 1, b"2": 2, b"NA": MISSING, b"-9": MISSING}
# A marker's column is headed by its name and its counted allele: rs1_A, or rs1_A(/G) from
# include-alt. A name may hold underscores, and so may an allele like <A_SYMBOL>.
_COLUMN = r"^(?P<name>.+?)(?:_(?P<allele><[^<>]+>|[^_(]+)(?:\(/(?P<other>.+)\))?)?$"


@dataclass(frozen=True, eq=False)
class _RawCalls:
    """The `CallReader` of a .raw, which holds all the calls, with a row for each person."""

    by_person: Array

    def __call__(self, rows: Ints, blocks: Sequence[Ints]) -> Iterator[Array]:
        return (self.by_person.T[np.ix_(markers, rows)] for markers in blocks)


def open_raw(path: Path) -> Opened:
    """Return the individuals, the markers and a reader of the calls.

    The calls are read line by line into bytes. A table of floats would take eight times the memory.
    """
    require_memory(path.stat().st_size, "The genotypes", "Convert them to a .bed.")
    people = []
    calls = bytearray()
    with path.open("rb") as file:
        header = _header(file.readline())
        markers, additive_columns = _markers(header[_N_PERSON_FIELDS:], path)
        for line_number, line in enumerate(file, start=2):
            if cells := line.split():
                people.append([cell.decode(errors="replace") for cell in cells[:_N_PERSON_FIELDS]])
                calls += _calls_of_line(cells, header, line_number)[additive_columns].tobytes()
    by_person = np.frombuffer(calls, np.int8).reshape(len(people), len(markers))
    individuals = individual_table(pd.DataFrame(people, columns=FAM_COLUMNS, dtype=str))
    return individuals, markers, _RawCalls(by_person)


def _header(line: bytes) -> list[str]:
    """Return the names in the first line, which must start with those of a .fam."""
    n_separators = line.count(b" ") + line.count(b"\t")
    require_room_for_fields(4 * n_separators)  # Each heading is also cut into three parts.
    header = line.decode("utf-8-sig", "replace").lstrip("#").split()
    if [name.upper() for name in header[:_N_PERSON_FIELDS]] != FAM_COLUMNS:
        raise InputError(
            f"a .raw starts with the line {' '.join(FAM_COLUMNS)}, as plink writes it."
        )
    return header


def _markers(names: list[str], path: Path) -> tuple[pd.DataFrame, Ints]:
    """Return the table of markers, and the positions of their columns among the `names`.

    `--recode AD` follows each marker with a flag for heterozygotes, which is left out.
    """
    columns = pd.Series(names, dtype=object)
    fields = columns.str.extract(_COLUMN)
    is_flag = fields.allele == "HET"
    if is_flag.any():
        warn(
            f"Left out {counted(int(is_flag.sum()), 'dominance column')} of {path}, because "
            f"effects are additive: {quoted(columns[is_flag], most=4)}."
        )
    return marker_table(fields[~is_flag].reset_index(drop=True)), np.flatnonzero(~is_flag)


def _calls_of_line(cells: list[bytes], header: list[str], line_number: int) -> Array:
    """Return one person's calls, from all the cells of their line."""
    if len(cells) != len(header):
        raise InputError(
            f"line {line_number} has {len(cells):,} fields, but the header has {len(header):,}."
        )
    try:
        return np.array([_CALLS[cell] for cell in cells[_N_PERSON_FIELDS:]], np.int8)
    except KeyError as error:
        cell = error.args[0]
        marker = header[cells.index(cell, _N_PERSON_FIELDS)]
        raise InputError(
            f"line {line_number} has {cell.decode(errors='replace')!r} for {marker}. A call must "
            "be 0, 1, 2, NA or -9; dosages are not read. plink2 --make-bed gives hard calls."
        ) from None
