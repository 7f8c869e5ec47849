"""Matching a table's rows to genotyped individuals by ID, never by row order.

PLINK names a person by an individual ID, the IID, within a family ID, the FID. A SID tells apart
several samples of one person. All are text, but a table's reader may have turned 007 into the
number 7, and that is undone here. "Ours" are the genotype file's IDs, and "theirs" the table's.
PLINK is the program whose formats the genotype files have.
"""

from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arrays import Ints
from postodds.problem.errors import InputError, quoted, warn
from postodds.problem.io.genotypes.read import Genotypes

# PLINK writes 0 for a FID or a SID that is not known.
_NO_FAMILY = "0"
_NO_SAMPLE = "0"
_AS_TEXT = "Read the IDs as text, with postodds.read_table or with dtype=str in pandas."


def labels_of(genotypes: Genotypes) -> "pd.Index[str]":
    """Return each individual's IID, with the FID before it or the SID after it if it needs them.

    The FID is needed if families share IIDs, and the SID if an individual has several samples.
    """
    people = genotypes.individuals
    labels = people.IID
    if not people.drop_duplicates(["FID", "IID"]).IID.is_unique:
        labels = people.FID + " " + labels
    if has_several_samples(genotypes):
        labels = labels + " " + people.SID
    index: pd.Index[str] = pd.Index(labels, name="IID")
    return index


def has_several_samples(genotypes: Genotypes) -> bool:
    """Return whether any individual has more than one row, as a .psam with a SID allows."""
    return bool(genotypes.individuals.duplicated(["FID", "IID"]).any())


def warn_of_several_samples(genotypes: Genotypes, rows: Ints) -> None:
    """Warn if these rows of the genotypes, which are to be fitted, hold an individual twice."""
    people = genotypes.individuals.iloc[rows]
    repeated = people.IID[people.duplicated(["FID", "IID"])].unique()
    if len(repeated):
        warn(
            f"{genotypes.source} has several samples (SID) of {quoted(repeated, most=4)}, and each "
            "was fitted as an independent individual. Keep one of each with plink2's --keep."
        )


def rows_of_people(
    genotypes: Genotypes, ids: pd.DataFrame, samples: "pd.Series[Any] | None" = None
) -> Ints:
    """Return each genotyped individual's row in `ids`, or -1. Its columns are IID, or FID and IID.

    `samples` are the rows' SIDs. Without them, all of an individual's samples share one row.
    """
    people = genotypes.individuals
    source = genotypes.source
    had_numbers = _has_numbers(ids.iloc[:, -1])
    their_iids = _as_text(ids.iloc[:, -1], people.IID, source)

    # The key is the IID, with the FID and the SID where both sides have them.
    ours = people.IID
    theirs = their_iids
    if ids.shape[1] == 2 and (people.FID != _NO_FAMILY).any():
        families = _as_text(ids.iloc[:, 0], people.FID, source).fillna(_NO_FAMILY)
        if (families != _NO_FAMILY).any():
            ours = people.FID + " " + ours
            theirs = families + " " + theirs
    if samples is not None and has_several_samples(genotypes):
        ours = ours + " " + people.SID
        theirs = theirs + " " + _as_text(samples, people.SID, source).fillna(_NO_SAMPLE)
        must_differ = ours
    else:
        must_differ = ours[~people.duplicated(["FID", "IID"])]
    theirs = theirs.dropna()
    _refuse_repeats(theirs, "the phenotypes", _AS_TEXT if had_numbers else "")
    _refuse_repeats(must_differ[must_differ.isin(theirs)], source)

    places = pd.Index(theirs).get_indexer(pd.Index(ours))
    rows = np.append(theirs.index, -1)[places]  # A place of -1, for no match, picks the last.
    matched_rows = rows[rows >= 0]
    n_matched = len(matched_rows)
    n_ungenotyped = len(ids) - len(np.unique(matched_rows))
    if n_matched == len(ours) and not n_ungenotyped:
        return rows

    hint = _hint(people.IID[rows < 0], their_iids.drop(matched_rows).dropna(), had_numbers)
    if not n_matched:
        raise InputError(
            f"No ID is in both tables: {source} has {quoted(ours, most=2)}, and the phenotypes "
            f"have {quoted(theirs, most=2) or 'none'} in {quoted(ids)}. {hint or 'See --id.'}"
        )
    warn(
        f"{n_matched:,} individuals are in both tables. Left out: {len(ours) - n_matched:,} with "
        f"genotypes alone, and {n_ungenotyped:,} with phenotypes alone. {hint}".strip()
    )
    return rows


def _has_numbers(ids: "pd.Series[Any]") -> bool:
    return any(isinstance(cell, Real) for cell in ids.dropna())


def _as_text(ids: "pd.Series[Any]", known: "pd.Series[str]", source: str) -> "pd.Series[str]":
    """Return a table's IDs as text.

    A number has lost its spelling, and gets back that of the one `known` ID that reads as it. It is
    an error if several do, or if the number is too long for a float to hold.
    """
    spellings = _by_value(known.unique().tolist()) if _has_numbers(ids) else {}
    is_single_precision = str(ids.dtype).lower().startswith("float32")
    mantissa_bits = np.finfo(np.float32 if is_single_precision else float).nmant

    def text(cell: Any) -> str | None:
        if pd.isna(cell):
            return None
        if not isinstance(cell, Real):
            written = cell.decode() if isinstance(cell, bytes) else str(cell)
            return written.strip() or None
        written = str(cell).removesuffix(".0")
        if isinstance(cell, float) and abs(cell) >= 2.0 ** (mantissa_bits + 1):
            raise InputError(
                f"The phenotypes' {ids.name} holds numbers, and {written} is too long to be held "
                f"exactly. {_AS_TEXT}"
            )
        options = spellings.get(_value(written), [written])
        if len(options) > 1:
            raise InputError(
                f"The phenotypes' {ids.name} holds numbers, and {written} could be any of "
                f"{quoted(options, most=4)} in {source}. {_AS_TEXT}"
            )
        return options[0]

    return pd.Series([text(cell) for cell in ids.tolist()], dtype=str)


def _by_value(ids: Sequence[str]) -> dict[Decimal | None, list[str]]:
    """Return the IDs that read as each number, such as "7" and "007" for 7."""
    spellings: dict[Decimal | None, list[str]] = {}
    for name in ids:
        value = _value(name)
        if value is not None:
            spellings.setdefault(value, []).append(name)
    return spellings


def _value(text: str) -> Decimal | None:
    """Return the number that a table's reader would make of an ID, or None if it is none."""
    if "_" in text:  # Python alone reads 1_2 as a number.
        return None
    try:
        value = Decimal(text)
    except InvalidOperation:
        return None
    return value if value.is_finite() else None


def _refuse_repeats(keys: "pd.Series[str]", where: str, advice: str = "") -> None:
    if not keys.is_unique:
        raise InputError(
            f"The ID {keys[keys.duplicated()].iloc[0]!r} is repeated in {where}. Give each "
            f"individual one row, with a column FID if IDs repeat across families. {advice}".strip()
        )


def _hint(ours: "pd.Series[str]", theirs: "pd.Series[str]", had_numbers: bool) -> str:
    """Return why the IIDs left over on both sides might yet be the same people's, or no text."""
    if ours.isin(theirs).any():
        return "Some have the same IID and another FID; --id IID matches by IID alone."
    ours_by_value = _by_value(ours.tolist())
    theirs_by_value = _by_value(theirs.tolist())
    for value, names in ours_by_value.items():
        if value in theirs_by_value:
            return (
                f"IDs are text, so {names[0]!r} is not {theirs_by_value[value][0]!r}. "
                "Spell them alike in both files."
            )
    return _AS_TEXT if had_numbers and len(ours) and len(theirs) else ""
