"""The phenotypes and covariates of genotyped individuals, read by PLINK's codes."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from postodds.problem.arrays import Ints
from postodds.problem.design.build import build_design
from postodds.problem.design.design import Design
from postodds.problem.design.genomic.id_columns import with_ids
from postodds.problem.design.genomic.people import (
    labels_of,
    rows_of_people,
    warn_of_several_samples,
)
from postodds.problem.errors import InputError, counted, warn
from postodds.problem.io.columns import as_table
from postodds.problem.io.genotypes.read import Genotypes
from postodds.problem.io.genotypes.text import sample_keys
from postodds.problem.names import matching_names

_CODE = -9


def genotyped_design(
    y: object, data: object, covariates: list[str], genotypes: Genotypes, id: Any, **options: Any
) -> tuple[Design, Ints]:
    """The design of the phenotype and covariates, and its rows' places among the genotypes."""
    if not isinstance(y, str) or not isinstance(genotypes, Genotypes):
        raise InputError(
            "Give genotypes from read_genotypes, and y as a phenotype's name or a formula."
        )
    model = " ".join([y, *map(str, covariates)])
    table, labelling = _own(genotypes, model) if data is None else _matched(genotypes, data, id)
    # What labels a row is no covariate unless the model names it, so `y ~ .` passes it over.
    table = table.drop(columns=[name for name in labelling if not _is_named(name, model)])
    design = build_design(y, _without_code(table), [*dict.fromkeys(covariates)] or None, **options)
    _warn_of_codes(table, design, is_own=data is None)
    rows = places_of(genotypes, design.index)
    warn_of_several_samples(genotypes, rows)
    return design, rows


def phenotypes_of(
    genotypes: Genotypes, data: object, id: str | Sequence[str] | None
) -> pd.DataFrame:
    """The table's rows in the genotypes' order, labelled by their individuals; -9 is missing.

    Without a table, the genotype file's own columns serve.
    """
    table, _ = _own(genotypes, "") if data is None else _matched(genotypes, data, id)
    return _without_code(table)


def places_of(genotypes: Genotypes, labels: "pd.Index[Any]") -> Ints:
    return labels_of(genotypes).get_indexer(labels)


def _matched(genotypes: Genotypes, data: object, id: Any) -> tuple[pd.DataFrame, list[str]]:
    table, keys, labelling = with_ids(as_table(data), id, genotypes.individuals.IID)
    sample_columns = matching_names("SID", [name for name in table.columns if name not in keys])
    samples = table[sample_columns[0]] if sample_columns else None
    rows = rows_of_people(genotypes, table[keys], samples)
    return table.iloc[rows[rows >= 0]].set_axis(labels_of(genotypes)[rows >= 0]), labelling


def _own(genotypes: Genotypes, model: str) -> tuple[pd.DataFrame, list[str]]:
    """With 1 for a control and 2 for a case, 0 is missing."""
    table = genotypes.individuals.set_axis(labels_of(genotypes))
    spare = sample_keys(table)
    traits = table.columns.drop([*spare, "SEX"])
    if len(traits) > 1 and table.PHENOTYPE.equals(table[traits[1]]):  # one column, under two names
        spare.append(traits[1] if _is_named("PHENOTYPE", model) else "PHENOTYPE")
    for name in traits:
        if (values := _values(table[name])) <= {0, 1, 2} and values != {0, 1}:
            table[name] = table[name].mask(table[name] == 0)
    return table, spare


def _warn_of_codes(table: pd.DataFrame, design: Design, is_own: bool) -> None:
    """Of values in the model's columns that may be PLINK's codes, and codes that may be values."""
    model = " ".join([design.response, *design.columns])
    for label, cells in table.items():
        if not _is_named(name := str(label), model, flags=0):
            continue
        column = pd.to_numeric(cells.astype(object), errors="coerce")
        values, is_response = _values(column), _is_named(name, design.response, flags=0)
        if values == {0, 1, 2} and (is_response or name.lower() == "sex"):
            warn(
                f"{name!r} holds only 0, 1 and 2, and 0 was fitted as a value in "
                f"{counted(int((column == 0).sum()), 'row')}. If it stands for missing, as it does "
                "in PLINK beside the codes 1 and 2, write NA or -9 for it."
            )
        if values == {0, 1} and is_response and is_own:
            warn(f"{name!r} holds only 0 and 1, so 0 was fitted as a value, as with plink's --1.")
        if (column == _CODE).any() and min(values, default=0) <= _CODE + 1:
            warn(
                f"-9 in {name!r} was taken for missing, as in PLINK, though the column goes down "
                f"to {min(values):g}. If it is a value, write it as -9.000001."
            )


def _values(column: "pd.Series[Any]") -> set[Any]:
    return set(column.dropna().unique()) - {_CODE}


def _is_named(name: str, model: str, flags: int = re.IGNORECASE) -> bool:
    return bool(re.search(rf"(?<!\w){re.escape(name.strip())}(?!\w)", model, flags))


def _without_code(table: pd.DataFrame) -> pd.DataFrame:
    return table.mask(table.isin([_CODE, f"{_CODE}", f"{_CODE}.0"]))
