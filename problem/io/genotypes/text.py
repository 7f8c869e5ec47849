"""The text files of a PLINK set, which list its people and its markers."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arrays import Array, Ints
from postodds.problem.errors import InputError, quoted
from postodds.problem.runtime.memory import require_memory

MISSING = -127
FAM_COLUMNS = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]
MARKER_FILES, PEOPLE_FILES = (".pvar", ".pvar.zst", ".bim"), (".psam", ".fam")

# From places among the file's people, and lists of its markers, to the int8 calls of each list.
type CallReader = Callable[[Ints, Sequence[Ints]], Iterator[Array]]
# The individuals, the markers and the calls.
type Opened = tuple[pd.DataFrame, pd.DataFrame, CallReader]

_SEXES = {"1": 1, "M": 1, "2": 2, "F": 2}
_NO_VALUE = ["NA", "NAN", "NONE", "-9"]
# A short field, as a Python string and then as a table's cell.
_BYTES_A_FIELD = 100


def beside(calls: Path, suffix: str) -> Path:
    return calls.with_suffix(suffix.upper() if calls.suffix.isupper() else suffix)


def require_room_for_fields(count: float) -> None:
    advice = "Make a smaller set with plink's --extract or --keep."
    require_memory(count * _BYTES_A_FIELD, "The lists of markers and people", advice)


def read_bim(path: Path) -> pd.DataFrame:
    bim = _table(path, _lines(path), ["chromosome", "name", "cM", "position", "allele", "other"])
    return marker_table(bim)


def marker_table(fields: pd.DataFrame) -> pd.DataFrame:
    """The same columns from every format, missing where it has none."""
    table = fields.reindex(columns=["allele", "other", "chromosome", "position", "name"])
    position = pd.to_numeric(table.position, errors="coerce")
    return table.astype(dict.fromkeys(table.columns.drop("position"), str)).assign(
        position=position
    )


def read_fam(path: Path) -> pd.DataFrame:
    return individual_table(_table(path, _lines(path), FAM_COLUMNS))


def read_psam(path: Path) -> pd.DataFrame:
    """The last line that starts with # names the columns. Without one, they are a .fam's."""
    lines = _lines(path)
    start = next((k for k, (_, cells) in enumerate(lines) if cells[0][0] != "#"), len(lines))
    head = lines[start - 1][1] if start else [""]
    if head[0] not in ("#FID", "#IID"):
        has_phenotype = start == len(lines) or len(lines[start][1]) != 5
        return individual_table(_table(path, lines[start:], FAM_COLUMNS[: 5 + has_phenotype]))
    known = [*FAM_COLUMNS, "SID"]
    names = [name.upper() if name.upper() in known else name for name in head[1:]]
    names.insert(0, head[0][1:])
    if "IID" not in names or len(set(names)) < len(names):
        raise InputError(f"{path.name} must name IID, and no column twice; it has {quoted(names)}.")
    return individual_table(_table(path, lines[start:], names))


def individual_table(fields: pd.DataFrame) -> pd.DataFrame:
    """A .psam's first phenotype is PHENOTYPE too, as it is in what plink2 exports."""
    own = fields.columns.drop([*FAM_COLUMNS, "SID"], errors="ignore")
    traits = {name: _phenotype(fields[name]) for name in own}
    first: Any = next(iter(traits.values()), np.nan)
    if "PHENOTYPE" in fields:
        first = pd.to_numeric(fields.PHENOTYPE, errors="coerce")
    sex = fields.SEX.str.upper().map(_SEXES) if "SEX" in fields else np.nan
    usual = {"FID": fields.get("FID", "0"), "IID": fields.IID, "SEX": sex, "PHENOTYPE": first}
    samples = {"SID": fields.SID} if "SID" in fields else {}
    return pd.DataFrame(usual | traits | samples)


def sample_keys(individuals: pd.DataFrame) -> list[str]:
    """Return the columns that identify a row. A SID tells apart the samples of one individual."""
    return [name for name in ("FID", "IID", "SID") if name in individuals]


def _phenotype(cells: "pd.Series[str]") -> "pd.Series[Any]":
    """Numbers, or else the names of categories."""
    cells = cells.mask(cells.str.upper().isin(_NO_VALUE))
    values = pd.to_numeric(cells, errors="coerce")
    return values if values.count() == cells.count() else cells


def _lines(path: Path) -> list[tuple[int, list[str]]]:
    """Those that are not blank, with their numbers."""
    require_room_for_fields(path.stat().st_size / 4)
    lines = path.read_text("utf-8-sig", "replace").splitlines()
    return [(number, cells) for number, line in enumerate(lines, 1) if (cells := line.split())]


def _table(path: Path, lines: list[tuple[int, list[str]]], names: Sequence[str]) -> pd.DataFrame:
    for number, cells in lines:
        if len(cells) != len(names):
            raise InputError(
                f"line {number} of {path.name} has {len(cells)} fields, not {len(names)}."
            )
    return pd.DataFrame([cells for _, cells in lines], columns=list(names), dtype=str)
