"""Reading a plain table of draws, as many packages write one.

A *wide* table has a row for each draw and a column for each variable. A *long* one has a row for
each number, with a column that names the variable and one that holds the value. Either may have a
column that tells the chains apart, and *counters* that number the draws. Those are known by their
usual names, and are not variables.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.errors import InputError, quoted
from postodds.problem.names import find_name
from postodds.validation.draws.formats.chains import entry_label
from postodds.validation.draws.formats.weights import is_weight_name

# The usual names of those columns, with the likeliest first.
_CHAIN_NAMES = (
    "chain",
    "chains",
    "chainid",
    "chainno",
    "chainnum",
    "chainnumber",
    "chainindex",
    "walker",
)
_COUNTER_NAMES = ("iteration", "iter", "draw", "step", "sample", "drawid")
_PARAMETER_NAMES = ("parameter", "variable", "param")
# What pandas calls the nameless first column in which a frame's index was saved.
_SAVED_INDEX = "Unnamed: 0"
_LOGICALS = {"true": 1.0, "false": 0.0}


def chains_of(
    table: pd.DataFrame, chain_column: str | None = None
) -> list[tuple[str, pd.DataFrame]]:
    """Return a wide table of floats for each chain, with its rows in the order of the draws.

    Each comes with a suffix that names it in messages, such as ", chain 2". That is empty if the
    table has no column for the chains.
    """
    table = _with_plain_columns(table)
    if chain_column is None:
        side_by_side = _chains_side_by_side(table)
        if side_by_side:
            chains = []
            for label, columns in side_by_side.items():
                _, draws = chains_of(columns)[0]
                chains.append((f", chain {label}", draws))
            return chains

    # The table's layout. `chain_columns` has one name or none.
    names = list(table.columns)
    if chain_column is None:
        chain_columns = _named_like(names, _CHAIN_NAMES)[:1]
    else:
        chain_columns = [find_name(chain_column, names)]
    counters = [name for name in _named_like(names, _COUNTER_NAMES) if _may_count(table[name])]
    long_columns = _named_like(names, _PARAMETER_NAMES)[:1] + _named_like(names, ["value"])
    with_gaps = [name for name in chain_columns + counters if table[name].isna().any()]
    if with_gaps:
        raise InputError(f"the column {quoted(with_gaps)} has empty cells.")
    others = [name for name in names if name not in chain_columns + long_columns]
    table = table.drop(columns=[name for name in others if _is_one_word(table[name])])

    chains = []
    groups = table.groupby(chain_columns[0], observed=True) if chain_columns else [("", table)]
    for chain_label, rows in groups:
        if len(long_columns) == 2:
            parameter_column, value_column = long_columns
            wide = _widened(rows, counters, parameter_column, value_column)
        else:
            wide = _in_order(rows, counters)
        wide = wide.drop(columns=[*chain_columns, *counters, _SAVED_INDEX], errors="ignore")
        is_kept = [is_weight_name(name) or not _is_row_number(wide[name]) for name in wide.columns]
        draws = _without_advi_mean(wide.loc[:, is_kept].apply(_as_numbers))
        suffix = f", chain {chain_label}" if chain_columns else ""
        chains.append((suffix, draws))
    if not chains or chains[0][1].empty:
        raise InputError("it holds no draws.")
    return chains


# Making the columns plain.


def _with_plain_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with one number in each cell, under distinct names that are text."""
    # The index may number the chains and draws. anesthetic, a package for nested sampling, keeps
    # the draws' weights there.
    useful_levels = [
        name
        for name in table.index.names
        if _named_like([str(name)], _CHAIN_NAMES + _COUNTER_NAMES) or is_weight_name(str(name))
    ]
    if useful_levels:
        table = table.reset_index(useful_levels, allow_duplicates=True)

    table = table.set_axis([_column_name(label) for label in table.columns], axis=1)
    table = table.loc[:, table.columns != ""]
    repeated = table.columns[table.columns.duplicated()].tolist()
    if repeated:
        raise InputError(f"there are several columns named {quoted(repeated)}.")

    list_columns = []
    for name, dtype in zip(table.columns, table.dtypes, strict=True):
        if dtype.kind == "O" and len(table) and pd.api.types.is_list_like(table[name].iloc[0]):
            list_columns.append(name)
    if list_columns:
        entries = [_entries_of(table[name]) for name in list_columns]
        table = pd.concat([table.drop(columns=list_columns), *entries], axis=1)

    # The R package tidybayes leaves these empty for draws that came from no chain.
    empty = [
        name for name in (".chain", ".iteration") if name in table and table[name].isna().all()
    ]
    return table.drop(columns=empty)


def _column_name(label: object) -> str:
    """Return a column's name as text, or "" if the column is to be dropped.

    ArviZ labels its columns with tuples, such as ("posterior", "b[0]", 0), or ("b[0]", 0) without
    the group. A CSV file holds those as text. Groups other than the posterior and the sampler's
    statistics are dropped.
    """
    text = str(label)
    # The words of a tuple are its quoted strings.
    is_tuple = re.fullmatch(r"\('.*\)", text)
    words: list[str] = re.findall(r"'(.*?)'", text) if is_tuple else []
    if not words:
        return text
    if len(words) == 1 or "[" in words[0] or not words[1]:
        return words[0]
    group, name = words[:2]
    if group == "posterior":
        return name
    if group == "sample_stats":
        return f"{name}__"
    return ""


def _entries_of(column: "pd.Series[Any]") -> pd.DataFrame:
    """Spread a column of lists, as polars and Arrow hold a vector, into a column for each entry."""
    try:
        values = np.array(column.tolist(), float)
    except (TypeError, ValueError):
        raise InputError(
            f"each cell of the column {column.name!r} must hold as many numbers as the others."
        ) from None
    names = [entry_label(column.name, subscripts) for subscripts in np.ndindex(values.shape[1:])]
    return pd.DataFrame(values.reshape(len(values), -1), index=column.index, columns=names)


def _chains_side_by_side(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return a table for each chain if every column's name begins with a chain's number; else {}.

    The R package posterior flattens an array of draws into the columns `1.mu`, `2.mu` and so on,
    which read.csv turns into `X1.mu` and `X2.mu`.
    """
    renamings: dict[str, dict[str, str]] = {}
    for name in table.columns.drop(_SAVED_INDEX, errors="ignore"):
        match = re.fullmatch(r"X?(\d+)\.(\D.*)", name)
        if not match:
            return {}
        chain, variable = match.groups()
        renamings.setdefault(chain, {})[name] = variable
    sets_of_variables = {tuple(renaming.values()) for renaming in renamings.values()}
    if len(sets_of_variables) > 1:
        return {}
    return {
        chain: table[list(renaming)].rename(columns=renaming)
        for chain, renaming in renamings.items()
    }


# Telling what a column is.


def _named_like(names: Sequence[str], usual_names: Sequence[str]) -> list[str]:
    """Return the names that are usual ones but for case and punctuation, in the usual ones' order.

    The R package posterior writes `.chain`, and CmdStanPy `chain__`.
    """
    simplified = {name: "".join(filter(str.isalnum, name.lower())) for name in names}
    matches = []
    for usual in usual_names:
        matches += [name for name in names if simplified[name] == usual]
    return matches


def _may_count(column: "pd.Series[float]") -> bool:
    """Return whether a column has no fractions. A parameter may be called `step` too."""
    return column.dtype.kind != "f" or not (column % 1 > 0).any()


def _is_one_word(column: "pd.Series[Any]") -> bool:
    """Return whether a column holds one word throughout, such as a model's name.

    Such a column is not a variable, unless the word is true or false.
    """
    words = column.dropna().unique() if column.dtype.kind == "O" else []
    return len(words) == 1 and str(words[0]).lower() not in _LOGICALS


def _is_row_number(column: "pd.Series[float]") -> bool:
    """Return whether a column of at least ten rows rises in equal steps of 1 or more."""
    if column.dtype.kind not in "iuf" or len(column) < 10:
        return False
    steps = column.diff().iloc[1:]
    return bool(steps.iloc[0] >= 1 and (steps == steps.iloc[0]).all())


# One chain's rows.


def _in_order(rows: pd.DataFrame, counters: list[str]) -> pd.DataFrame:
    """Sort the rows by the first counter, if there is one."""
    if not counters:
        return rows
    counter = counters[0]
    if rows[counter].duplicated().any():
        raise InputError(
            f"the column {counter!r} repeats within a chain. If another column tells the "
            "chains apart, name it with --chain-column."
        )
    return rows.iloc[_as_numbers(rows[counter]).argsort()]


def _widened(
    rows: pd.DataFrame, counters: list[str], parameter_column: str, value_column: str
) -> pd.DataFrame:
    """Turn the rows of a long table into a column for each variable, and for any weights."""
    weight_columns = [name for name in rows.columns if is_weight_name(name)]
    columns = {}
    for variable, variable_rows in rows.groupby(parameter_column, sort=False, observed=True):
        ordered = _in_order(variable_rows, counters).reset_index(drop=True)
        columns[str(variable)] = ordered[value_column]
        for name in weight_columns:
            # Every variable's rows repeat the weights.
            weights = columns.setdefault(name, ordered[name])
            if not weights.equals(ordered[name]):
                raise InputError(f"the column {name!r} gives one draw several weights.")
    return pd.DataFrame(columns)


def _as_numbers(column: "pd.Series[float]") -> "pd.Series[float]":
    """Return a column as floats. Text may hold numbers, or the words true and false."""
    if column.dtype.kind in "fiub":
        return column.astype(float)
    words = column.astype(str).str.strip().str.lower()
    numbers = pd.to_numeric(words, errors="coerce").fillna(words.map(_LOGICALS)).astype(float)
    is_unreadable = numbers.isna() & column.notna()
    if is_unreadable.any():
        example = column[is_unreadable].iloc[0]
        raise InputError(
            f"the column {column.name!r} must hold numbers; got {example!r}. If it "
            "tells the chains apart, name it with --chain-column."
        )
    return numbers


def _without_advi_mean(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the first row if it is the mean that Stan's variational method, ADVI, writes there.

    That row is known by a 0 in both columns of log densities.
    """
    densities = ["log_p__", "log_g__"]
    is_advi = set(densities) <= set(table.columns) and not table[densities][:1].any(axis=None)
    return table.iloc[1:] if is_advi else table
