"""Building a design, checked once, from a formula, names or arrays."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arrays import Flags, Floats
from postodds.problem.design.design import Design, numeric_design
from postodds.problem.design.formula.expansion import expand, one_number_a_row
from postodds.problem.design.formula.formula import Formula, additive, not_a_formula, parse
from postodds.problem.design.formula.rows import required, typed_rows
from postodds.problem.design.formula.variable import fitted
from postodds.problem.design.response import response_numbers, warn_of_binary_response
from postodds.problem.errors import InputError, counted, quoted, warn
from postodds.problem.io.calendar import date_columns
from postodds.problem.io.columns import (
    as_table,
    is_categories,
    kinds_of,
    numbers,
    numbers_or_categories,
    row_name,
)
from postodds.problem.io.containers import unpacked
from postodds.problem.names import find_name
from postodds.problem.unused import warn_unused

_WEIGHTS = "(weights)"

# Squares and products of the data must stay well inside the range of a float.
_MAGNITUDES = (1e-100, 1e100)

_DROPPED_WITHOUT_WARNING = 0.2


def build_design(
    y: Any,
    data: Any = None,
    x: Any = None,
    *,
    weights: Any = None,
    intercept: bool = True,
    all_by_default: bool = False,
    also: Sequence[str] = (),
) -> Design:
    """Build from `("y ~ a + b", table)`, `("y", table, ["a", "b"])` or `(y, X)`.

    With `all_by_default`, a response's name alone takes every other column but the dates.
    The columns in `also` join a list of names that lacks them.
    """
    if not isinstance(y, str):
        response, predictors, table = _table_of_arrays(y, data, x)
        return _from_names(response, predictors, _weighted(table, weights), intercept)
    table = as_table(unpacked(data))
    names = list(table.columns)
    spare = [find_name(weights, names)] if isinstance(weights, str) else []
    if _is_formula(y, names):
        if x is not None:
            raise InputError("Give the predictors in the formula or in x, not in both.")
        formula = parse(
            y, names, lambda left, named: _others(table, {*left, *spare}, named), intercept
        )
        if intercept and not formula.has_intercept:
            warn_unused(["intercept"], "with a formula that removes the intercept")
        design = _from_formula(formula, _weighted(table, weights))
        return replace(design, weight_column=next(iter(spare), None))
    response = find_name(y, names)
    if x is None and all_by_default:
        predictors = _others(table, {response, *spare}, set())
    else:
        wanted = [x] if isinstance(x, str) else [] if x is None else x
        predictors = [find_name(str(name), names) for name in wanted]
        predictors += [
            name for name in (find_name(n, names) for n in also) if name not in predictors
        ]
    design = _from_names(response, predictors, _weighted(table, weights), intercept)
    return replace(design, weight_column=next(iter(spare), None))


def source_table(y: Any, data: Any, x: Any) -> pd.DataFrame:
    """The table whose rows `build_design` takes, given the same arguments."""
    return as_table(unpacked(data)) if isinstance(y, str) else _table_of_arrays(y, data, x)[2]


def _is_formula(text: str, names: Sequence[str]) -> bool:
    """A column's name never is one, whatever it holds."""
    if text.strip().casefold() in {name.strip().casefold() for name in names}:
        return False
    if "~" not in text and "=" in text:
        raise not_a_formula(text)
    return "~" in text


def _others(table: pd.DataFrame, unwanted: set[str], named: set[str]) -> list[str]:
    """The columns that are predictors unless the user says otherwise."""
    unwanted = unwanted | set(date_columns(table))
    texts = table.loc[:, kinds_of(table) == "O"].items()
    constant = [
        str(name)
        for name, column in texts
        if name not in unwanted and is_categories(column) and column.nunique() == 1
    ]
    if unnamed := [name for name in constant if name not in named]:
        warn(
            "These columns were left out, as they have the same text in every row: "
            f"{quoted(unnamed)}."
        )
    unwanted.update(constant)
    return [name for name in table.columns if name not in unwanted]


def _weighted(table: pd.DataFrame, weights: Any) -> pd.DataFrame:
    """The weights travel as one more column."""
    if weights is None:
        return table
    if isinstance(weights, str):
        column = table[find_name(weights, list(table.columns))]
    elif np.shape(weights) != (len(table),):
        raise InputError(
            f"weights needs one value for each of the {len(table):,} rows; got {np.shape(weights)}."
        )
    elif isinstance(weights, pd.Series) and not weights.index.equals(table.index):
        raise InputError(
            "weights and data have different row labels. Align them, or pass an array."
        )
    else:
        column = pd.Series(np.asanyarray(weights), table.index, name="weights")
    values = numbers(column).to_numpy()
    if (values < 0).any():
        raise InputError(
            f"The weight of {row_name(table.index, int((values < 0).argmax()))} is negative."
        )
    return table.assign(**{_WEIGHTS: values})


def _from_names(
    response: str, predictors: list[str], table: pd.DataFrame, intercept: bool
) -> Design:
    if response in predictors:
        raise InputError(f"Column {response!r} is the response, so it can't be a predictor too.")
    _refuse_repeats(predictors)
    used = table[[response, *predictors, *[_WEIGHTS] * (_WEIGHTS in table)]]
    if (kinds_of(used) != "f").any():
        if any(is_categories(used[name]) for name in predictors):
            formula = additive(response, predictors, list(table.columns), intercept)
            return _from_formula(formula, table)
        typed = {response: response_numbers} | dict.fromkeys(predictors, numbers_or_categories)
        used = pd.DataFrame({k: typed.get(str(k), numbers)(v).array for k, v in used.items()})
    for name in used.columns[np.isinf(used.to_numpy(float)).any(axis=0)]:
        numbers(table[name])
    used = used.set_axis(table.index)
    kept = _complete(used)
    rows = used[kept]
    values = rows.to_numpy(float)[:, : len(predictors) + 1]
    warn_of_binary_response(response, values[:, 0])
    design = numeric_design(response, values[:, 0], predictors, values[:, 1:], intercept)
    return _finished(design, table, kept)


def _from_formula(formula: Formula, table: pd.DataFrame) -> Design:
    names = list(table.columns)
    used = {n for part in (formula.response, *formula.right) for n in part.columns.values()}
    for name in used.intersection(table.columns[table.columns.duplicated()]):
        find_name(name, names)
    needed = required([formula.response, *formula.right])
    kept = _complete(table[[*needed, *[_WEIGHTS] * (_WEIGHTS in table)]])
    left, rows = typed_rows(formula, table, kept)
    logical = {name for name in used if pd.api.types.infer_dtype(table[name]) == "boolean"}
    expansion, x, offset = expand(formula, rows, logical)
    response = formula.response.label
    y = one_number_a_row(f"The response {response!r}", fitted(formula.response, left)[1])
    warn_of_binary_response(response, y)
    _require_usable(" + ".join(part.label for part in formula.offsets), offset, rows.index)
    design = Design(
        response=response,
        y=y - offset,
        x=x,
        columns=expansion.columns,
        terms=expansion.terms,
        has_intercept=formula.has_intercept,
        expansion=expansion,
        offset=offset if formula.offsets else None,
    )
    return _finished(design, table, kept)


def _complete(table: pd.DataFrame) -> Flags:
    """Which rows are kept. A row of weight 0 says nothing, and is dropped without a warning."""
    missing = table.isna()
    incomplete = missing.any(axis=1).to_numpy()
    kept: Flags = ~incomplete & (table[_WEIGHTS].to_numpy() > 0 if _WEIGHTS in table else True)
    if not kept.any():
        empty = [name for name in table if len(table) and missing[name].all()]
        cause = f"there are no values in {quoted(empty)}" if empty else "none is complete"
        raise InputError(f"The data have {counted(len(table), 'row')}, and {cause}.")
    if incomplete.mean() > _DROPPED_WITHOUT_WARNING:
        gaps = missing.sum().sort_values(ascending=False, kind="stable")
        warn(
            f"{incomplete.sum():,} of {len(table):,} rows are dropped as incomplete. Values are "
            f"missing in {quoted(gaps.index[gaps > 0])}, most of all in the first "
            f"({gaps.iloc[0]:,}). Fill them in, or leave those columns out."
        )
    return kept


def _finished(design: Design, table: pd.DataFrame, kept: Flags) -> Design:
    index, dropped = table.index[kept], tuple(table.index[~kept].tolist())
    if not design.columns:
        raise InputError("The model has neither an intercept nor a predictor.")
    _refuse_repeats(design.columns)
    for name, values in [
        (design.response, design.y),
        *zip(design.columns, design.x.T, strict=True),
    ]:
        _require_usable(name, values, index)
    # One memory layout, so that sums round alike however the model was given.
    y, x = np.array(design.y, order="C"), np.array(design.x, order="C")
    y.flags.writeable = x.flags.writeable = False
    weights = table[_WEIGHTS].to_numpy()[kept] if _WEIGHTS in table else None
    design = replace(design, y=y, x=x, weights=weights)
    return replace(design, dropped_rows=dropped, row_labels=index, kept=kept)


def _require_usable(name: str, values: Floats, index: "pd.Index[Any]") -> None:
    bad = ~np.isfinite(values)
    if bad.any():
        raise InputError(
            f"{name!r} is not a finite number in {row_name(index, int(bad.argmax()))}."
        )
    largest = np.abs(values).max()
    if largest and not _MAGNITUDES[0] <= largest <= _MAGNITUDES[1]:
        raise InputError(f"{name!r} has values of size {largest:.0e}. Change its units.")


def _refuse_repeats(names: Sequence[str]) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"The model has {quoted(repeated)} twice. Rename it or give it once.")


def _table_of_arrays(y: Any, data: Any, x: Any) -> tuple[str, list[str], pd.DataFrame]:
    if data is not None and x is not None:
        raise InputError("With y as an array, give the predictors once: as data or as x.")
    given = data if x is None else x
    # Only pandas has row labels: other libraries' rows are matched in order.
    labelled = [_has_row_labels(part) for part in (y, given)]
    y, given = unpacked(y), unpacked(given)
    response = _as_frame("y", y)
    if response.shape[1] != 1:
        raise InputError(f"y must be one column of numbers; got the shape {response.shape}.")
    table = pd.DataFrame(index=response.index) if given is None else _as_frame("x", given)
    if len(table) != len(response):
        raise InputError(f"y has {counted(len(response), 'row')} but x has {len(table):,}.")
    if labelled[0]:
        if labelled[1] and not table.index.equals(response.index):
            raise InputError("y and x have different row labels. Align them, or pass plain arrays.")
        table = table.set_axis(response.index)
    predictors = list(table.columns)
    name = str(y.name) if isinstance(y, pd.Series) and y.name is not None else "y"
    if name in predictors:
        raise InputError(f"Column {name!r} is the response, so it can't be a predictor too.")
    return name, predictors, table.assign(**{name: response.iloc[:, 0].array})


def _has_row_labels(values: Any) -> bool:
    parts = values.values() if isinstance(values, Mapping) else [values]
    return any(isinstance(part, pd.Series | pd.DataFrame) for part in parts)


def _as_frame(name: str, values: Any) -> pd.DataFrame:
    """Unlabelled columns are named x1, x2, and so on."""
    try:
        frame = pd.DataFrame(values)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of one or two dimensions.") from None
    if isinstance(frame.columns, pd.RangeIndex):
        return frame.set_axis([f"{name}{j + 1}" for j in frame.columns], axis=1)
    return as_table(frame)
