"""A plain table of draws, wide or long."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from postodds.problem._errors import InputError, quoted
from postodds.problem._names import find_name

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
    levels = [name for name in table.index.names if _usual([str(name)], _CHAIN + _DRAW)]
    table = table.reset_index(levels) if levels else table
    table = table.set_axis([_column_name(label) for label in table.columns], axis=1)
    table = table.loc[:, table.columns != ""]
    names = list(table.columns)
    if repeated := table.columns[table.columns.duplicated()].tolist():
        raise InputError(f"there are several columns named {quoted(repeated)}.")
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
        wide = wide.loc[:, [not _is_row_number(wide[name]) for name in wide]]
        found.append((f", chain {label}" if chains else "", wide.apply(_numbers)))
    if not found or found[0][1].empty:
        raise InputError("it holds no draws.")
    return found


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
    columns = {
        str(name): _ordered(own, counters)[value].reset_index(drop=True)
        for name, own in rows.groupby(parameter, sort=False, observed=True)
    }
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
