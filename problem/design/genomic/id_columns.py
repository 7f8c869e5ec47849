"""Finding the IDs in a table of phenotypes: among its columns, or in its index."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from postodds.problem.arguments import listed
from postodds.problem.errors import InputError, quoted
from postodds.problem.names import find_name

ID_NAMES = ("iid", "id", "individual", "sample", "sample_id")


def with_ids(
    table: pd.DataFrame, id: str | Sequence[str] | None, known: "pd.Series[str]"
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """The table with its index among the columns, the columns to match by, and all that label rows.

    `known` are the genotyped individuals' IIDs.
    """
    levels = _levels(table)
    whole = pd.concat([table.reset_index(drop=True), levels], axis=1)
    names = whole.columns.tolist()
    if id is not None:
        keys = [find_name(name, names) for name in listed(id)]
        if len(keys) not in (1, 2):
            raise InputError(
                "id is the column of individual IDs, or those of family and individual."
            )
    else:
        # A name that was made up here says nothing of what its level holds.
        given = [name for name in names if name in table or name in table.index.names]
        keys = _named_as_ids(given) or _index_as_ids(levels, known, given)
    for key in keys:
        find_name(key, names)  # refuses a name that two columns have
    return whole, keys, [*keys, *levels, *_other_ids(whole)]


def _levels(table: pd.DataFrame) -> pd.DataFrame:
    """Those of the index that no column repeats. Unnamed ones are "id", or "family" and "id"."""
    index = table.index
    stand_ins = {1: ["id"], 2: ["family", "id"]}.get(index.nlevels, [None] * index.nlevels)
    names = [
        stand_in if name is None else str(name)
        for name, stand_in in zip(index.names, stand_ins, strict=True)
    ]
    return pd.DataFrame(
        {
            name: index.get_level_values(k)
            for k, name in enumerate(names)
            if name is not None and _folded(name) not in map(_folded, table.columns)
        },
        pd.RangeIndex(len(table)),
    )


def _named_as_ids(names: list[str]) -> list[str]:
    folded = {_folded(name): name for name in names}
    individual = next((folded[name] for name in ID_NAMES if name in folded), None)
    if individual is None:
        return []
    return [folded["fid"], individual] if "fid" in folded else [individual]


def _index_as_ids(levels: pd.DataFrame, known: "pd.Series[str]", names: list[str]) -> list[str]:
    if levels.shape[1] in (1, 2) and not _may_be_row_numbers(levels.iloc[:, -1], known):
        return levels.columns.tolist()
    raise InputError(
        f"Phenotypes are matched by ID, and there is no column IID among {quoted(names)}. "
        "Name it with --id. If a frame's index holds the IDs, say so with rename_axis('IID')."
    )


def _may_be_row_numbers(labels: "pd.Series[Any]", known: "pd.Series[str]") -> bool:
    """Sorting or filtering a frame leaves row numbers that look like IDs, and would match some."""
    if labels.infer_objects().dtype.kind not in "iuf":
        return False
    ids = pd.to_numeric(known, errors="coerce")
    is_everyone = ids.isin(labels).all() and labels.min() > 0
    return not (labels.isin(ids).all() and (is_everyone or labels.min() > len(known)))


def _other_ids(table: pd.DataFrame) -> list[str]:
    """PLINK's own columns, and those that are named as IDs and differ in every row."""
    folded = [_folded(name) for name in table.columns]
    plink = {"fid", "iid", "sid"} | ({"pat", "mat"} if {"pat", "mat"} <= set(folded) else set())
    return [
        name
        for k, name in enumerate(table.columns)
        if folded[k] in plink or (folded[k] in ID_NAMES and table.iloc[:, k].is_unique)
    ]


def _folded(name: str) -> str:
    return name.strip().lstrip("#").lower()
