"""Matching a table's rows to genotyped individuals by ID, never by row order."""

from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arrays import Ints
from postodds.problem.errors import InputError, quoted, warn
from postodds.problem.io.genotypes.read import Genotypes

_NO_FAMILY = _NO_SAMPLE = "0"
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
    people, source = genotypes.individuals, genotypes.source
    had_numbers = _has_numbers(ids.iloc[:, -1])
    iids = _as_text(ids.iloc[:, -1], people.IID, source)
    ours, theirs = people.IID, iids
    if ids.shape[1] == 2 and (people.FID != _NO_FAMILY).any():
        families = _as_text(ids.iloc[:, 0], people.FID, source).fillna(_NO_FAMILY)
        if (families != _NO_FAMILY).any():
            ours, theirs = people.FID + " " + ours, families + " " + theirs
    individuals = ours[~people.duplicated(["FID", "IID"])]
    if samples is not None and has_several_samples(genotypes):
        ours = individuals = ours + " " + people.SID
        theirs = theirs + " " + _as_text(samples, people.SID, source).fillna(_NO_SAMPLE)
    theirs = theirs.dropna()
    _refuse_repeats(theirs, "the phenotypes", _AS_TEXT * had_numbers)
    _refuse_repeats(individuals[individuals.isin(theirs)], source)
    rows = np.append(theirs.index, -1)[pd.Index(theirs).get_indexer(pd.Index(ours))]
    matched = int((rows >= 0).sum())
    ungenotyped = len(ids) - len(np.unique(rows[rows >= 0]))
    if matched == len(ours) and not ungenotyped:
        return rows
    hint = _hint(people.IID[rows < 0], iids.drop(rows[rows >= 0]).dropna(), had_numbers)
    if not matched:
        raise InputError(
            f"No ID is in both tables: {source} has {quoted(ours, most=2)}, and the phenotypes "
            f"have {quoted(theirs, most=2) or 'none'} in {quoted(ids)}. {hint or 'See --id.'}"
        )
    warn(
        f"{matched:,} individuals are in both tables. Left out: {len(ours) - matched:,} with "
        f"genotypes alone, and {ungenotyped:,} with phenotypes alone. {hint}".strip()
    )
    return rows


def _has_numbers(ids: "pd.Series[Any]") -> bool:
    return any(isinstance(cell, Real) for cell in ids.dropna())


def _as_text(ids: "pd.Series[Any]", known: "pd.Series[str]", source: str) -> "pd.Series[str]":
    """A number has lost its spelling, and gets back that of the one known ID that reads as it."""
    spellings = _by_value(known.unique().tolist()) if _has_numbers(ids) else {}
    digits = np.finfo(np.float32 if str(ids.dtype).lower().startswith("float32") else float).nmant

    def text(cell: Any) -> str | None:
        if pd.isna(cell):
            return None
        if not isinstance(cell, Real):
            return (cell.decode() if isinstance(cell, bytes) else str(cell)).strip() or None
        written = str(cell).removesuffix(".0")
        if isinstance(cell, float) and abs(cell) >= 2.0 ** (digits + 1):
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
    found: dict[Decimal | None, list[str]] = {}
    for name in ids:
        if (value := _value(name)) is not None:
            found.setdefault(value, []).append(name)
    return found


def _value(text: str) -> Decimal | None:
    """The number that a table's reader would make of an ID. Python alone reads 1_2 as one."""
    with suppress(InvalidOperation):
        if "_" not in text and (value := Decimal(text)).is_finite():
            return value
    return None


def _refuse_repeats(keys: "pd.Series[str]", where: str, advice: str = "") -> None:
    if not keys.is_unique:
        raise InputError(
            f"The ID {keys[keys.duplicated()].iloc[0]!r} is repeated in {where}. Give each "
            f"individual one row, with a column FID if IDs repeat across families. {advice}".strip()
        )


def _hint(ours: "pd.Series[str]", theirs: "pd.Series[str]", had_numbers: bool) -> str:
    """Why IDs that are left over on both sides might yet be the same people's."""
    if ours.isin(theirs).any():
        return "Some have the same IID and another FID; --id IID matches by IID alone."
    ours_by_value, theirs_by_value = _by_value(ours.tolist()), _by_value(theirs.tolist())
    for value, names in ours_by_value.items():
        if value in theirs_by_value:
            return (
                f"IDs are text, so {names[0]!r} is not {theirs_by_value[value][0]!r}. "
                "Spell them alike in both files."
            )
    return _AS_TEXT if had_numbers and len(ours) and len(theirs) else ""
