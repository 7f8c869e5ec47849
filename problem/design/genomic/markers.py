"""Finding a model's markers in another file: by name, or by chromosome, position and alleles."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from postodds.problem.arrays import Ints
from postodds.problem.design.genomic.alleles import Counting, Pair, allele_pairs, counting
from postodds.problem.errors import InputError, counted, quoted, warn

_NO_NAME = "."
_SYNONYMS = {"M": "MT", "XY": "X", "PAR1": "X", "PAR2": "X"}
_HUMAN_NUMBERS = {"23": "X", "24": "Y", "25": "X", "26": "MT"}
# A name or a place that more markers share is a filler, and identifies none of them.
_MOST_SHARING = 20


class _Marker(NamedTuple):
    """`name` and `place` are None where the file has none."""

    label: str
    name: str | None
    place: tuple[str, float] | None
    alleles: Pair

    @property
    def has_own_name(self) -> bool:
        return self.label == self.name


def chromosomes(markers: pd.DataFrame) -> "pd.Series[str]":
    """One spelling for chr1, Chr01 and 1; empty where the file has none."""
    codes = markers.chromosome.fillna("").str.upper()
    return codes.str.replace(r"^(CHR)?0*(?=.)", "", regex=True).replace(_SYNONYMS)


def described(markers: pd.DataFrame) -> pd.DataFrame:
    """Chromosome, position and counted allele for a result. PLINK's 0 stands for unknown."""
    return pd.DataFrame(
        {
            "chromosome": markers.chromosome.mask(chromosomes(markers) == "0"),
            "position": markers.position.where(markers.position > 0).round().astype("Int64"),
            "allele": markers.allele,
        }
    )


def find_markers(fitted: pd.DataFrame, offered: pd.DataFrame, source: str) -> Ints:
    """Each fitted marker's row among those offered. No row serves twice."""
    numbers = _sex_chromosome_numbers(fitted, offered)
    ours, theirs = _identities(fitted, numbers), _identities(offered, numbers)
    by_name, by_place = _rows_by(m.name for m in theirs), _rows_by(m.place for m in theirs)
    options = [
        _candidates(marker, theirs, by_name.get(marker.name, []), by_place.get(marker.place, []))
        for marker in ours
    ]
    rows = _paired(ours, theirs, options)
    if absent := [marker for marker, row in zip(ours, rows, strict=True) if row < 0]:
        raise InputError(_lack(absent, source))
    pairs = [(marker, theirs[row]) for marker, row in zip(ours, rows, strict=True)]
    _check_moved(pairs, by_place, source)
    if renamed := [a.label for a, b in pairs if a.name and b.name and a.name != b.name]:
        warn(
            f"{source} has other names for {counted(len(renamed), 'marker')}, found by chromosome, "
            f"position and alleles: {quoted(renamed, most=4)}."
        )
    return rows


def _sex_chromosome_numbers(*tables: pd.DataFrame) -> dict[str, str]:
    """23 is X in humans. It is an autosome where a file has both, and needs no other name."""
    codes = [set(chromosomes(table)) for table in tables]
    lettered = [found for found in codes if found & set(_HUMAN_NUMBERS.values())]
    is_human = lettered and not any(found & set(_HUMAN_NUMBERS) for found in lettered)
    return _HUMAN_NUMBERS if is_human else {}


def _identities(markers: pd.DataFrame, numbers: dict[str, str]) -> list[_Marker]:
    columns = (markers.index, markers["name"], chromosomes(markers), markers.position)
    return [
        _Marker(
            label,
            None if name == _NO_NAME else name,
            (numbers.get(code, code), position) if position > 0 else None,
            alleles,
        )
        for label, name, code, position, alleles in zip(
            *(column.tolist() for column in columns), allele_pairs(markers), strict=True
        )
    ]


def _rows_by(keys: Iterable[Hashable]) -> dict[Any, list[int]]:
    rows = defaultdict(list)
    for row, key in enumerate(keys):
        if key is not None:
            rows[key].append(row)
    return {key: found for key, found in rows.items() if len(found) <= _MOST_SHARING}


def _candidates(
    marker: _Marker, theirs: Sequence[_Marker], named: list[int], placed: list[int]
) -> list[int]:
    """A name that is unique in both files decides. A shared one needs the place or the alleles."""
    if marker.has_own_name and len(named) == 1:
        return named
    if placed:
        return [row for row in placed if row in named] or placed
    unplaced = [row for row in named if not (marker.place and theirs[row].place)]
    counted_alike = [row for row in unplaced if theirs[row].alleles[0] == marker.alleles[0]]
    fitting = [row for row in counted_alike or unplaced if _misfit(marker, theirs[row]) < 3]
    return fitting if len(fitting) == 1 else []


def _misfit(ours: _Marker, theirs: _Marker) -> int:
    """0 for the same alleles, 1 for swapped ones, 2 where some are not named, 3 for a clash."""
    if ours.alleles in (theirs.alleles, theirs.alleles[::-1]):
        return int(ours.alleles != theirs.alleles)
    return 2 + (counting(ours.alleles, theirs.alleles) is Counting.CLASH)


def _paired(ours: Sequence[_Marker], theirs: Sequence[_Marker], options: list[list[int]]) -> Ints:
    """Markers of one site go to the rows that fit them best; -1 where none is left."""
    ranked = sorted(
        (marker.name != theirs[row].name or not marker.name, _misfit(marker, theirs[row]), j, row)
        for j, marker in enumerate(ours)
        for row in options[j]
    )
    rows, taken = np.full(len(ours), -1), set()
    for *_, j, row in ranked:
        if rows[j] < 0 and row not in taken:
            rows[j] = row
            taken.add(row)
    return rows


def _lack(absent: Sequence[_Marker], source: str) -> str:
    names = [
        m.label if m.has_own_name or not m.place else f"{m.label} at {m.place[0]}:{m.place[1]:.0f}"
        for m in absent
    ]
    advice = (
        "Fit the model to the markers that both files have."
        if all(marker.has_own_name for marker in absent)
        else "A marker without a name of its own is found by chromosome and position, so both "
        "files need those, and a .raw has none. plink2's --set-all-var-ids gives names."
    )
    return f"{source} lacks the markers {quoted(names, most=4)}. {advice}"


def _check_moved(
    pairs: Sequence[tuple[_Marker, _Marker]], by_place: dict[Any, list[int]], source: str
) -> None:
    """Another build moves markers to new places. Names by row number move them to each other's."""
    moved = [a for a, b in pairs if a.place and b.place and _differ(a.place, b.place)]
    if not moved:
        return
    names = quoted((marker.label for marker in moved), most=4)
    if 2 * sum(marker.place in by_place for marker in moved) > len(moved):
        raise InputError(
            f"{source} has {names} at other positions, and other markers where the model has "
            "those. Name the markers of both files alike, as plink2's --set-all-var-ids does."
        )
    warn(
        f"{source} has {counted(len(moved), 'marker')} at another chromosome or position: {names}. "
        "They were matched by name, which is right if only the genome's build differs."
    )


def _differ(ours: tuple[str, float], theirs: tuple[str, float]) -> bool:
    return ours[1] != theirs[1] or len({ours[0], theirs[0]} - {"0"}) > 1
