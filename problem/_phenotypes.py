"""Matching a table of phenotypes to genotyped individuals by ID, never by row order."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem._arguments import listed
from postodds.problem._arrays import Ints
from postodds.problem._build_design import build_design
from postodds.problem._columns import as_table, joined
from postodds.problem._design import Design
from postodds.problem._errors import InputError, quoted, warn
from postodds.problem._genotypes import Genotypes
from postodds.problem._names import find_name

_INDIVIDUAL = ("iid", "id", "individual", "sample", "sample_id")
_CODE = -9


def genotyped_design(
    y: object, data: object, covariates: list[str], genotypes: Genotypes, id: Any, **options: Any
) -> tuple[Design, Ints]:
    """The design of the phenotype and covariates, and its rows' places among the genotypes."""
    if not isinstance(y, str) or not isinstance(genotypes, Genotypes):
        raise InputError(
            "Give genotypes from read_genotypes, and y as a phenotype's name or a formula."
        )
    table = phenotypes_of(genotypes, data, id)
    design = build_design(y, table, [*dict.fromkeys(covariates)] or None, **options)
    rows, names = design.index.to_numpy(), genotypes.individuals.IID
    dropped = tuple(names.iloc[table.index.difference(design.index)])
    return replace(design, dropped_rows=dropped, row_labels=pd.Index(names.iloc[rows])), rows


def phenotypes_of(
    genotypes: Genotypes, data: object, id: str | Sequence[str] | None
) -> pd.DataFrame:
    """The table's rows in the genotypes' order, indexed by their place there; -9 is missing.

    Without a table, the genotype file's own SEX and PHENOTYPE serve.
    """
    if data is None:
        return _without_code(genotypes.individuals.drop(columns=["FID", "IID"]))
    table = as_table(data)
    table = (
        table
        if isinstance(table.index, pd.RangeIndex)
        else table.reset_index(names=table.index.name or "id")
    )
    keys = _key_columns(table, id)
    table = table.dropna(subset=keys)
    theirs = _keys(table, keys, table.dtypes[keys].tolist(), "the phenotypes")
    ours = _keys(
        genotypes.individuals,
        ["FID", "IID"][-len(keys) :],
        table.dtypes[keys].tolist(),
        genotypes.source,
    )
    place = theirs.get_indexer(ours)
    if (place < 0).all():
        raise InputError(
            f"No ID is in both tables: {genotypes.source} has {quoted(ours, most=2)}, and the "
            f"phenotypes have {quoted(theirs, most=2)} in {quoted(keys)}. See --id."
        )
    matched = int((place >= 0).sum())
    if matched < max(len(ours), len(theirs)):
        warn(
            f"{matched:,} individuals are in both tables. Left out: {len(ours) - matched:,} with "
            f"genotypes alone, and {len(theirs) - matched:,} with phenotypes alone."
        )
    rows = table.drop(columns=keys).iloc[place[place >= 0]]
    return _without_code(rows.set_axis(np.flatnonzero(place >= 0)))


def _key_columns(table: pd.DataFrame, id: str | Sequence[str] | None) -> list[str]:
    names = table.columns.tolist()
    if id is not None:
        keys = [find_name(name, names) for name in listed(id)]
        if len(keys) not in (1, 2):
            raise InputError(
                "id is the column of individual IDs, or those of family and individual."
            )
        return keys
    folded = {name.lstrip("#").lower(): name for name in names}
    individual = next((folded[name] for name in _INDIVIDUAL if name in folded), None)
    if individual is None:
        raise InputError(
            f"Phenotypes are matched by ID, and there is no column IID among {quoted(names)}. "
            "Name it with --id."
        )
    return [folded["fid"], individual] if "fid" in folded else [individual]


def _keys(
    table: pd.DataFrame, names: list[str], dtypes: list[np.dtype], source: str
) -> "pd.Index[Any]":
    """Where the phenotypes' IDs were read as numbers, 007 has become 7 there, so it does here."""
    parts = pd.DataFrame({name: joined(table, [name], "") for name in names})
    for name, dtype in zip(names, dtypes, strict=True):
        if dtype.kind in "fi":
            parts[name] = parts[name].str.replace(r"^0+(?=\d)", "", regex=True)
    keys = pd.Index(joined(parts, names, " "))
    if keys.has_duplicates:
        raise InputError(
            f"The ID {keys[keys.duplicated()][0]!r} is repeated in {source}. Give each individual "
            "one row, with a column FID if IDs repeat across families."
        )
    return keys


def _without_code(table: pd.DataFrame) -> pd.DataFrame:
    return table.mask(table.isin([_CODE, str(_CODE)]))
