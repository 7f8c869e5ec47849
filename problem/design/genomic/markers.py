"""Finding a model's markers in another file: by name, or by chromosome, position and alleles.

"Ours" are the markers that the model was fitted to, and "theirs" are those of the other file. Each
of ours first gets a short list of candidates among theirs. Where several markers share a site, the
candidates are then dealt out so that the best fits come first, and none serves twice.

A marker is a variant at one place in the genome, with two alleles, of which a file counts one. The
files are those of the program PLINK.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from postodds.problem.arrays import Ints
from postodds.problem.design.genomic.alleles import Counting, Pair, allele_pairs, counting
from postodds.problem.errors import InputError, counted, quoted, warn

_NO_NAME = "."
# Other spellings of chromosomes. MT is the mitochondrion's. XY, PAR1 and PAR2 are the regions that
# X shares with Y, and count as X.
_SYNONYMS = {"M": "MT", "XY": "X", "PAR1": "X", "PAR2": "X"}
# PLINK's numbers for the human chromosomes that have letters.
_HUMAN_NUMBERS = {"23": "X", "24": "Y", "25": "X", "26": "MT"}
# A name or a place that more markers share is a filler, and identifies none of them.
_MOST_SHARING = 20


class _Marker(NamedTuple):
    """What identifies a marker.

    `name` is its name in the file, and `place` its chromosome and position. Each is None where the
    file has none. `label` is the name, with a number added if several markers share that.
    """

    label: str
    name: str | None
    place: tuple[str, float] | None
    alleles: Pair

    @property
    def has_own_name(self) -> bool:
        """Return whether the marker has a name that no other in its file has."""
        return self.label == self.name


class _AlleleFit(IntEnum):
    """How well two markers' alleles agree, from the best to the worst."""

    SAME = 0
    SWAPPED = 1
    PARTLY_UNNAMED = 2
    CLASH = 3


def chromosomes(markers: pd.DataFrame) -> "pd.Series[str]":
    """Return each marker's chromosome, spelled alike for chr1, Chr01 and 1, and empty if absent."""
    codes = markers.chromosome.fillna("").str.upper()
    return codes.str.replace(r"^(CHR)?0*(?=.)", "", regex=True).replace(_SYNONYMS)


def described(markers: pd.DataFrame) -> pd.DataFrame:
    """Return the markers' chromosomes, positions and counted alleles, for a result's table.

    PLINK's 0 stands for unknown, and becomes a missing value.
    """
    return pd.DataFrame(
        {
            "chromosome": markers.chromosome.mask(chromosomes(markers) == "0"),
            "position": markers.position.where(markers.position > 0).round().astype("Int64"),
            "allele": markers.allele,
        }
    )


def find_markers(fitted: pd.DataFrame, offered: pd.DataFrame, source: str) -> Ints:
    """Return each fitted marker's row among those offered by the file `source`.

    No row serves twice. A marker that is not there is an error.
    """
    letters = _letters_for_numbers(fitted, offered)
    ours = _identities(fitted, letters)
    theirs = _identities(offered, letters)
    by_name = _rows_by_key(marker.name for marker in theirs)
    by_place = _rows_by_key(marker.place for marker in theirs)
    candidates = [
        _candidates(marker, theirs, by_name.get(marker.name, []), by_place.get(marker.place, []))
        for marker in ours
    ]
    rows = _best_rows(ours, theirs, candidates)
    absent = [marker for marker, row in zip(ours, rows, strict=True) if row < 0]
    if absent:
        raise InputError(_absence_message(absent, source))
    pairs = [(marker, theirs[row]) for marker, row in zip(ours, rows, strict=True)]
    _check_moved(pairs, by_place, source)
    renamed = [
        marker.label
        for marker, match in pairs
        if marker.name and match.name and marker.name != match.name
    ]
    if renamed:
        warn(
            f"{source} has other names for {counted(len(renamed), 'marker')}, found by chromosome, "
            f"position and alleles: {quoted(renamed, most=4)}."
        )
    return rows


def _letters_for_numbers(*tables: pd.DataFrame) -> dict[str, str]:
    """Return the letters that chromosome numbers stand for in these files, as 23 for a human X.

    There are none if a file has both 23 and X, since 23 is then an autosome. And none are needed
    if no file uses letters.
    """
    codes_by_file = [set(chromosomes(table)) for table in tables]
    lettered = [codes for codes in codes_by_file if codes & set(_HUMAN_NUMBERS.values())]
    is_human = lettered and not any(codes & set(_HUMAN_NUMBERS) for codes in lettered)
    return _HUMAN_NUMBERS if is_human else {}


def _identities(markers: pd.DataFrame, letters: dict[str, str]) -> list[_Marker]:
    """Return a table's markers, with `letters` in place of those chromosome numbers."""
    rows = zip(
        markers.index.tolist(),
        markers["name"].tolist(),
        chromosomes(markers).tolist(),
        markers.position.tolist(),
        allele_pairs(markers),
        strict=True,
    )
    identities = []
    for label, name, chromosome, position, alleles in rows:
        place = (letters.get(chromosome, chromosome), position) if position > 0 else None
        identities.append(_Marker(label, None if name == _NO_NAME else name, place, alleles))
    return identities


def _rows_by_key(keys: Iterable[Hashable]) -> dict[Any, list[int]]:
    """Return the rows that have each name or place, leaving out None and the fillers."""
    rows_by_key = defaultdict(list)
    for row, key in enumerate(keys):
        if key is not None:
            rows_by_key[key].append(row)
    return {key: rows for key, rows in rows_by_key.items() if len(rows) <= _MOST_SHARING}


def _candidates(
    marker: _Marker, theirs: Sequence[_Marker], same_name: list[int], same_place: list[int]
) -> list[int]:
    """Return the rows of theirs that may be our marker, given those of its name and its place.

    A name that is unique in both files decides. A shared one needs the place or the alleles.
    """
    if marker.has_own_name and len(same_name) == 1:
        return same_name
    if same_place:
        return [row for row in same_place if row in same_name] or same_place
    # Only the alleles are left to decide, among rows whose place can't be compared with ours.
    unplaced = [row for row in same_name if not (marker.place and theirs[row].place)]
    counted_alike = [row for row in unplaced if theirs[row].alleles[0] == marker.alleles[0]]
    fitting = [
        row
        for row in counted_alike or unplaced
        if _allele_fit(marker, theirs[row]) is not _AlleleFit.CLASH
    ]
    return fitting if len(fitting) == 1 else []


def _allele_fit(ours: _Marker, theirs: _Marker) -> _AlleleFit:
    if ours.alleles == theirs.alleles:
        return _AlleleFit.SAME
    if ours.alleles == theirs.alleles[::-1]:
        return _AlleleFit.SWAPPED
    if counting(ours.alleles, theirs.alleles) is Counting.CLASH:
        return _AlleleFit.CLASH
    return _AlleleFit.PARTLY_UNNAMED


def _best_rows(
    ours: Sequence[_Marker], theirs: Sequence[_Marker], candidates: list[list[int]]
) -> Ints:
    """Return the row that each of our markers gets among its candidates, or -1 if none is left.

    Matches by name are made first, and among equals those whose alleles fit best.
    """
    matches = []
    for j, marker in enumerate(ours):
        for row in candidates[j]:
            names_differ = marker.name != theirs[row].name or not marker.name
            matches.append((names_differ, _allele_fit(marker, theirs[row]), j, row))
    rows = np.full(len(ours), -1)
    taken = set()
    for _, _, j, row in sorted(matches):
        if rows[j] < 0 and row not in taken:
            rows[j] = row
            taken.add(row)
    return rows


def _absence_message(absent: Sequence[_Marker], source: str) -> str:
    """Return the error's message for markers that the other file lacks."""
    names = []
    for marker in absent:
        if marker.has_own_name or not marker.place:
            names.append(marker.label)
        else:
            chromosome, position = marker.place
            names.append(f"{marker.label} at {chromosome}:{position:.0f}")
    if all(marker.has_own_name for marker in absent):
        advice = "Fit the model to the markers that both files have."
    else:
        advice = (
            "A marker without a name of its own is found by chromosome and position, so both "
            "files need those, and a .raw has none. plink2's --set-all-var-ids gives names."
        )
    return f"{source} lacks the markers {quoted(names, most=4)}. {advice}"


def _check_moved(
    pairs: Sequence[tuple[_Marker, _Marker]], by_place: dict[Any, list[int]], source: str
) -> None:
    """Warn of markers that were matched by name but lie elsewhere, or refuse them.

    Another build of the genome moves markers to new places, which does no harm. Names that are
    only row numbers move them to each other's places, and then the match is wrong.
    """
    moved = [
        marker
        for marker, match in pairs
        if marker.place and match.place and _places_differ(marker.place, match.place)
    ]
    if not moved:
        return
    names = quoted((marker.label for marker in moved), most=4)
    n_displaced = sum(marker.place in by_place for marker in moved)
    if n_displaced > len(moved) / 2:
        raise InputError(
            f"{source} has {names} at other positions, and other markers where the model has "
            "those. Name the markers of both files alike, as plink2's --set-all-var-ids does."
        )
    warn(
        f"{source} has {counted(len(moved), 'marker')} at another chromosome or position: {names}. "
        "They were matched by name, which is right if only the genome's build differs."
    )


def _places_differ(ours: tuple[str, float], theirs: tuple[str, float]) -> bool:
    """Return whether two places differ. PLINK's chromosome 0 is unknown, and differs from none."""
    our_chromosome, our_position = ours
    their_chromosome, their_position = theirs
    known_chromosomes = {our_chromosome, their_chromosome} - {"0"}
    return our_position != their_position or len(known_chromosomes) > 1
