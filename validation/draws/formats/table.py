"""A plain table of draws, wide or long."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.errors import InputError, quoted
from postodds.problem.names import find_name
from postodds.validation.draws.formats.weights import may_be_weights

_CHAIN = (
    "chain",
    "chains",
    "chainid",
    "chainno",
    "chainnum",
    "chainnumber",
    "chainindex",
    "walker",
)
_DRAW = ("iteration", "iter", "draw", "step", "sample", "drawid")
_PARAMETER = ("parameter", "variable", "param")
_TRUTH = {"true": 1.0, "false": 0.0}


def chains_of(table: pd.DataFrame, chain: str | None = None) -> list[tuple[str, pd.DataFrame]]:
    """Each chain's numbers in the order of its draws, with a suffix that names it in messages."""
    table = _with_plain_columns(table)
    if chain is None and (side_by_side := _side_by_side(table)):
        return [(f", chain {k}", chains_of(own)[0][1]) for k, own in side_by_side.items()]
    names = list(table.columns)
    chains = _usual(names, _CHAIN)[:1] if chain is None else [find_name(chain, names)]
    counters = [name for name in _usual(names, _DRAW) if _may_count(table[name])]
    long = _usual(names, _PARAMETER)[:1] + _usual(names, ["value"])
    if empty := [name for name in chains + counters if table[name].isna().any()]:
        raise InputError(f"the column {quoted(empty)} has empty cells.")
    labels = [n for n in names if n not in chains + long and _is_a_label(table[n])]
    table = table.drop(columns=labels)
    groups = table.groupby(chains[0], observed=True) if chains else [("", table)]
    found = []
    for label, rows in groups:
        wide = _widened(rows, counters, *long) if len(long) == 2 else _ordered(rows, counters)
        wide = wide.drop(columns=[*chains, *counters, "Unnamed: 0"], errors="ignore")
        wide = wide.loc[:, [may_be_weights(n) or not _is_row_number(wide[n]) for n in wide.columns]]
        found.append((f", chain {label}" if chains else "", _without_mean(wide.apply(_numbers))))
    if not found or found[0][1].empty:
        raise InputError("it holds no draws.")
    return found


def _with_plain_columns(table: pd.DataFrame) -> pd.DataFrame:
    """One number a cell, under distinct names. anesthetic keeps its weights in the index."""
    levels = [
        name
        for name in table.index.names
        if _usual([str(name)], _CHAIN + _DRAW) or may_be_weights(str(name))
    ]
    table = table.reset_index(levels, allow_duplicates=True) if levels else table
    table = table.set_axis([_column_name(label) for label in table.columns], axis=1)
    table = table.loc[:, table.columns != ""]
    if repeated := table.columns[table.columns.duplicated()].tolist():
        raise InputError(f"there are several columns named {quoted(repeated)}.")
    objects = [
        name for name, dtype in zip(table.columns, table.dtypes, strict=True) if dtype.kind == "O"
    ]
    if lists := [name for name in objects if any(map(pd.api.types.is_list_like, table[name][:1]))]:
        entries = [_entries_of(table[name]) for name in lists]
        table = pd.concat([table.drop(columns=lists), *entries], axis=1)
    # tidybayes leaves these empty for draws that came from no chain.
    unknown = [n for n in (".chain", ".iteration") if n in table and table[n].isna().all()]
    return table.drop(columns=unknown)


def _entries_of(column: "pd.Series[Any]") -> pd.DataFrame:
    """A column of lists, as polars and Arrow hold a vector."""
    try:
        values = np.array(column.tolist(), float)
    except (TypeError, ValueError):
        raise InputError(
            f"each cell of the column {column.name!r} must hold as many numbers as the others."
        ) from None
    names = [f"{column.name}[{','.join(map(str, at))}]" for at in np.ndindex(values.shape[1:])]
    return pd.DataFrame(values.reshape(len(values), -1), column.index, names)


def _side_by_side(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """R flattens posterior's `draws_array` into the columns `1.mu`, `2.mu` and so on."""
    chains: dict[str, dict[str, str]] = {}
    for name in table.columns.drop("Unnamed: 0", errors="ignore"):
        if not (found := re.fullmatch(r"X?(\d+)\.(\D.*)", name)):
            return {}
        chains.setdefault(found[1], {})[name] = found[2]
    if len({tuple(own.values()) for own in chains.values()}) > 1:
        return {}
    return {k: table[list(own)].rename(columns=own) for k, own in chains.items()}


def _without_mean(table: pd.DataFrame) -> pd.DataFrame:
    """Stan's ADVI writes its mean first, with zeros for the densities."""
    densities = ["log_p__", "log_g__"]
    is_advi = set(densities) <= set(table.columns) and not table[densities][:1].any(axis=None)
    return table.iloc[1:] if is_advi else table


def _usual(names: Sequence[str], usual: Sequence[str]) -> list[str]:
    """R's posterior writes `.chain`, and CmdStanPy `chain__`."""
    plain = {name: "".join(filter(str.isalnum, name.lower())) for name in names}
    return [name for wanted in usual for name in names if plain[name] == wanted]


def _column_name(label: object) -> str:
    """ArviZ labels its columns ("posterior", "b[0]", 0). Those of its other groups get no name."""
    parts: list[str] = (
        re.findall(r"'(.*?)'", str(label)) if re.fullmatch(r"\('.*\)", str(label)) else []
    )
    if not parts:
        return str(label)
    if len(parts) == 1 or "[" in parts[0] or not parts[1]:
        return parts[0]
    return {"posterior": parts[1], "sample_stats": f"{parts[1]}__"}.get(parts[0], "")


def _is_a_label(column: "pd.Series[Any]") -> bool:
    """One word throughout, such as a model's name, is neither a variable nor a chain."""
    words = column.dropna().unique() if column.dtype.kind == "O" else []
    return len(words) == 1 and str(words[0]).lower() not in _TRUTH


def _is_row_number(column: "pd.Series[float]") -> bool:
    if column.dtype.kind not in "iuf" or len(column) < 10:
        return False
    steps = column.diff().iloc[1:]
    return bool(steps.iloc[0] >= 1 and (steps == steps.iloc[0]).all())


def _may_count(column: "pd.Series[float]") -> bool:
    """A parameter may be called `step` too."""
    return column.dtype.kind != "f" or not (column % 1 > 0).any()


def _ordered(rows: pd.DataFrame, counters: list[str]) -> pd.DataFrame:
    if not counters:
        return rows
    if rows[counters[0]].duplicated().any():
        raise InputError(
            f"the column {counters[0]!r} repeats within a chain. If another column tells the "
            "chains apart, name it with --chain-column."
        )
    return rows.iloc[_numbers(rows[counters[0]]).argsort()]


def _widened(rows: pd.DataFrame, counters: list[str], parameter: str, value: str) -> pd.DataFrame:
    columns, weights = {}, [name for name in rows.columns if may_be_weights(name)]
    for name, own in rows.groupby(parameter, sort=False, observed=True):
        ordered = _ordered(own, counters).reset_index(drop=True)
        columns[str(name)] = ordered[value]
        for each in weights:
            if not columns.setdefault(each, ordered[each]).equals(ordered[each]):
                raise InputError(f"the column {each!r} gives one draw several weights.")
    return pd.DataFrame(columns)


def _numbers(column: "pd.Series[float]") -> "pd.Series[float]":
    if column.dtype.kind in "fiub":
        return column.astype(float)
    words = column.astype(str).str.strip().str.lower()
    numbers = pd.to_numeric(words, errors="coerce").fillna(words.map(_TRUTH)).astype(float)
    if (bad := numbers.isna() & column.notna()).any():
        raise InputError(
            f"the column {column.name!r} must hold numbers; got {column[bad].iloc[0]!r}. If it "
            "tells the chains apart, name it with --chain-column."
        )
    return numbers
