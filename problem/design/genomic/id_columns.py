"""Finding the IDs in a table of phenotypes: among its columns, or in its index.

PLINK, the usual program for genotypes, names a person by an individual ID, the IID, within a family
ID, the FID. A SID tells apart several samples of one person, and PAT and MAT are the parents' IIDs.
"""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from postodds.problem.arguments import listed
from postodds.problem.errors import InputError, quoted
from postodds.problem.names import find_name

# The names by which a column of individual IDs is known, with the likeliest first.
ID_NAMES = ("iid", "id", "individual", "sample", "sample_id")


def with_ids(
    table: pd.DataFrame, id: str | Sequence[str] | None, known: "pd.Series[str]"
) -> tuple[pd.DataFrame, list[str], list[str]]:
    """Return the table with its index as columns, the columns to match by, and all that label rows.

    The columns to match by are the IID, or the FID and the IID. `id` is the user's choice of them,
    if there is one. `known` are the genotyped individuals' IIDs.
    """
    levels = _index_levels(table)
    with_index = pd.concat([table.reset_index(drop=True), levels], axis=1)
    names = with_index.columns.tolist()
    if id is not None:
        keys = [find_name(name, names) for name in listed(id)]
        if len(keys) not in (1, 2):
            raise InputError(
                "id is the column of individual IDs, or those of family and individual."
            )
    else:
        # A name that was made up here says nothing of what its level holds.
        users_names = [name for name in names if name in table or name in table.index.names]
        keys = _named_as_ids(users_names) or _index_as_ids(levels, known, users_names)
    for key in keys:
        find_name(key, names)  # This refuses a name that two columns have.
    return with_index, keys, [*keys, *levels.columns, *_other_ids(with_index)]


def _index_levels(table: pd.DataFrame) -> pd.DataFrame:
    """Return the levels of the index as columns, leaving out any that a column repeats.

    An unnamed index is called "id", or "family" and "id" if it has two levels.
    """
    index = table.index
    stand_ins = {1: ["id"], 2: ["family", "id"]}.get(index.nlevels)
    column_names = {_folded(name) for name in table.columns}
    levels = {}
    for k, name in enumerate(index.names):
        if name is None and stand_ins:
            name = stand_ins[k]
        if name is not None and _folded(str(name)) not in column_names:
            levels[str(name)] = index.get_level_values(k)
    return pd.DataFrame(levels, index=pd.RangeIndex(len(table)))


def _named_as_ids(names: list[str]) -> list[str]:
    """Return the columns whose names mark them as the FID, if any, and the IID; or else none."""
    by_folded = {_folded(name): name for name in names}
    individual = next((by_folded[name] for name in ID_NAMES if name in by_folded), None)
    if individual is None:
        return []
    return [by_folded["fid"], individual] if "fid" in by_folded else [individual]


def _index_as_ids(levels: pd.DataFrame, known: "pd.Series[str]", names: list[str]) -> list[str]:
    """Return the index's levels if they can be IDs, and else raise an error that lists `names`."""
    if levels.shape[1] in (1, 2) and not _may_be_row_numbers(levels.iloc[:, -1], known):
        return levels.columns.tolist()
    raise InputError(
        f"Phenotypes are matched by ID, and there is no column IID among {quoted(names)}. "
        "Name it with --id. If a frame's index holds the IDs, say so with rename_axis('IID')."
    )


def _may_be_row_numbers(labels: "pd.Series[Any]", known: "pd.Series[str]") -> bool:
    """Return whether an index may hold only row numbers, and no IDs.

    Sorting or filtering a frame leaves row numbers that look like IDs, and would match some. So
    numbers count as IDs only if all are known, and they either cover everyone without starting at
    0, or are too large to number the rows.
    """
    if labels.infer_objects().dtype.kind not in "iuf":
        return False
    ids = pd.to_numeric(known, errors="coerce")
    if not labels.isin(ids).all():
        return True
    covers_everyone = ids.isin(labels).all() and labels.min() > 0
    are_too_large = labels.min() > len(known)
    return not (covers_everyone or are_too_large)


def _other_ids(table: pd.DataFrame) -> list[str]:
    """Return PLINK's own ID columns, and those that are named as IDs and differ in every row."""
    folded = [_folded(name) for name in table.columns]
    plink_names = {"fid", "iid", "sid"}
    if "pat" in folded and "mat" in folded:
        plink_names |= {"pat", "mat"}
    return [
        name
        for k, name in enumerate(table.columns)
        if folded[k] in plink_names or (folded[k] in ID_NAMES and table.iloc[:, k].is_unique)
    ]


def _folded(name: str) -> str:
    """Return a name without padding, letter case, or the # that starts a header of plink2's."""
    return name.strip().lstrip("#").lower()
