"""Genotypes from PLINK files, read a few markers at a time."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem._arrays import Array, Ints
from postodds.problem._errors import InputError, quoted
from postodds.problem._memory import require_memory

MISSING = -127
SUFFIXES = (".bed", ".raw")

_RAW_HEAD = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]
_CALLS = {b"0": 0, b"1": 1, b"2": 2, b"NA": MISSING, b"-9": MISSING}


@dataclass(frozen=True, eq=False)
class Genotypes:
    """Counts of one allele, from `read_genotypes`.

    `individuals` has FID, IID, SEX and PHENOTYPE. `markers` is indexed by name, and has the
    counted `allele`, the `other` one, `chromosome` and `position`, where the file gives them.
    """

    source: str
    individuals: pd.DataFrame = field(repr=False)
    markers: pd.DataFrame = field(repr=False)
    _read: Callable[[Ints, Ints], Array] = field(repr=False)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.individuals), len(self.markers)

    def _calls(self, rows: Ints, markers: Ints) -> Array:
        """int8, a row for each marker, with -127 where a call is missing."""
        advice = "Use fewer markers or individuals."
        require_memory(len(rows) * len(markers), "The genotypes", advice)
        return self._read(rows, markers)


def read_genotypes(path: str | PathLike[str]) -> Genotypes:
    """Open a PLINK .bed, with its .bim and .fam beside it, or a .raw from `--recode A`."""
    file = Path(path)
    try:
        if file.suffix.lower() not in SUFFIXES:
            raise InputError("genotypes must be a PLINK .bed or .raw file.")
        found = _from_bed(file) if file.suffix.lower() == ".bed" else _from_raw(file)
        if 0 in found.shape:
            raise InputError("it holds no genotypes.")
    except OSError as error:
        raise InputError(
            f"Can't read {error.filename or path}: {error.strerror or error}."
        ) from None
    except InputError as error:
        raise InputError(f"Can't read {path}: {error}") from None
    return found


def _from_bed(path: Path) -> Genotypes:
    try:
        from bed_reader import open_bed
    except ImportError:
        raise InputError("a .bed needs bed-reader: pip install bed-reader.") from None
    with path.open("rb") as file:
        if file.read(3) != b"\x6c\x1b\x01":
            raise InputError(
                "it is not a PLINK 1 .bed in marker-major order. Use plink --make-bed."
            )
    fam, bim = (_six_columns(path, suffix) for suffix in (".fam", ".bim"))
    expected = 3 + len(bim) * ((len(fam) + 3) // 4)
    if path.stat().st_size != expected:
        raise InputError(
            f"it has {path.stat().st_size:,} bytes, but its {len(fam):,} individuals and "
            f"{len(bim):,} markers need {expected:,}. The three files must belong together."
        )
    location = path.resolve()

    def read(rows: Ints, markers: Ints) -> Array:
        with open_bed(location, iid_count=len(fam), sid_count=len(bim)) as bed:
            return np.asarray(bed.read((rows, markers), dtype="int8", order="F").T)

    position = pd.to_numeric(bim[3], errors="coerce")
    about = {"allele": bim[4], "other": bim[5], "chromosome": bim[0], "position": position}
    return Genotypes(str(path), _individuals(fam), _markers(bim[1], about), read)


def _six_columns(bed: Path, suffix: str) -> pd.DataFrame:
    path = bed.with_suffix(suffix.upper() if bed.suffix.isupper() else suffix)
    lines = [line.split() for line in path.read_text("utf-8-sig", "replace").splitlines()]
    for number, cells in enumerate(lines, 1):
        if cells and len(cells) != 6:
            raise InputError(f"line {number} of {path.name} has {len(cells)} fields, not 6.")
    return pd.DataFrame([cells for cells in lines if cells], columns=range(6), dtype=str)


def _from_raw(path: Path) -> Genotypes:
    """Line by line into bytes: a table of floats would take eight times the memory."""
    require_memory(path.stat().st_size, "The genotypes", "Convert them to a .bed.")
    with path.open("rb") as file:
        head = file.readline().decode("utf-8-sig", "replace").lstrip("#").split()
        if [name.upper() for name in head[:6]] != _RAW_HEAD:
            raise InputError(
                f"a .raw starts with the line {' '.join(_RAW_HEAD)}, as plink writes it."
            )
        people, calls = [], bytearray()
        for number, line in enumerate(file, 2):
            if cells := line.split():
                people.append([cell.decode(errors="replace") for cell in cells[:6]])
                calls += _raw_calls(cells, head, number)
    matrix = np.frombuffer(calls, np.int8).reshape(len(people), len(head) - 6)
    parts = [re.fullmatch(r"(.+?)(?:_([^_(]+)(?:\(/(.+)\))?)?", name) for name in head[6:]]
    table = pd.DataFrame([part.groups() for part in parts if part], columns=range(3))
    about = {"allele": table[1], "other": table[2], "chromosome": None, "position": np.nan}
    individuals = _individuals(pd.DataFrame(people, columns=range(6), dtype=str))
    return Genotypes(
        str(path), individuals, _markers(table[0], about), lambda i, j: matrix.T[np.ix_(j, i)]
    )


def _raw_calls(cells: list[bytes], head: list[str], number: int) -> bytes:
    if len(cells) != len(head):
        raise InputError(
            f"line {number} has {len(cells):,} fields, but the header has {len(head):,}."
        )
    try:
        return np.array([_CALLS[cell] for cell in cells[6:]], np.int8).tobytes()
    except KeyError as error:
        cell = error.args[0]
        marker = head[cells.index(cell, 6)]
        raise InputError(
            f"line {number} has {cell.decode(errors='replace')!r} for {marker}. "
            "A call must be 0, 1, 2, NA or -9; dosages are not read."
        ) from None


def _individuals(fam: pd.DataFrame) -> pd.DataFrame:
    sex, trait = (pd.to_numeric(fam[k], errors="coerce") for k in (4, 5))
    table = pd.DataFrame(
        {"FID": fam[0], "IID": fam[1], "SEX": sex.where(sex > 0), "PHENOTYPE": trait}
    )
    if (again := table.duplicated(["FID", "IID"])).any():
        raise InputError(f"it lists {quoted(table.IID[again].unique(), most=4)} more than once.")
    return table


def _markers(names: "pd.Series[Any]", about: dict[str, Any]) -> pd.DataFrame:
    """Markers that share a name, as those called "." do, get their number too."""
    numbered = names + "#" + (names.index + 1).astype(str)
    return pd.DataFrame(about).set_axis(
        pd.Index(names.mask(names.duplicated(keep=False), numbered), name="term")
    )
