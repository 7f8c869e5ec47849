"""Building a design, checked once, from a formula, names or arrays."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem import _formula
from postodds.problem._arrays import Floats
from postodds.problem._calendar import date_columns
from postodds.problem._columns import (
    as_table,
    is_categories,
    kinds_of,
    numbers,
    numbers_or_categories,
    row_name,
)
from postodds.problem._design import Design, numeric_design
from postodds.problem._errors import InputError, counted, quoted
from postodds.problem._formula import Formula
from postodds.problem._names import find_name

_WEIGHTS = "(weights)"

# Squares and products of the data must stay well inside the range of a float.
_MAGNITUDES = (1e-100, 1e100)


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
    table = as_table(data)
    names = list(table.columns)
    spare = [find_name(weights, names)] if isinstance(weights, str) else []
    if "~" in y and y not in names:
        if x is not None:
            raise InputError("Give the predictors in the formula or in x, not in both.")
        formula = _formula.parse(y, names, lambda: [*spare, *date_columns(table)])
        design = _from_formula(formula, _weighted(table, weights), intercept)
        return replace(design, weight_column=next(iter(spare), None))
    response = find_name(y, names)
    if x is None and all_by_default:
        unwanted = {response, *spare, *date_columns(table)}
        predictors = [name for name in names if name not in unwanted]
    else:
        wanted = [x] if isinstance(x, str) else [] if x is None else x
        predictors = [find_name(str(name), names) for name in wanted]
        predictors += [
            name for name in (find_name(n, names) for n in also) if name not in predictors
        ]
    design = _from_names(response, predictors, _weighted(table, weights), intercept)
    return replace(design, weight_column=next(iter(spare), None))


def _weighted(table: pd.DataFrame, weights: Any) -> pd.DataFrame:
    """The weights travel as one more column. A row of weight 0 says nothing, and is dropped."""
    if weights is None:
        return table
    if isinstance(weights, str):
        column = table[find_name(weights, list(table.columns))]
    elif np.shape(weights) != (len(table),):
        raise InputError(
            f"weights must be one for each of {len(table):,} rows; got {np.shape(weights)}."
        )
    elif isinstance(weights, pd.Series) and not weights.index.equals(table.index):
        raise InputError(
            "weights and data have different row labels. Align them, or pass an array."
        )
    else:
        column = pd.Series(np.asarray(weights), table.index, name="weights")
    values = numbers(column).to_numpy()
    if (values < 0).any():
        raise InputError(
            f"The weight of {row_name(table.index, int((values < 0).argmax()))} is negative."
        )
    return table.assign(**{_WEIGHTS: np.where(values > 0, values, np.nan)})


def _from_names(
    response: str, predictors: list[str], table: pd.DataFrame, intercept: bool
) -> Design:
    if response in predictors:
        raise InputError(f"Column {response!r} is the response, so it can't be a predictor too.")
    _refuse_repeats(predictors)
    used = table[[response, *predictors, *table.columns.intersection([_WEIGHTS])]]
    if (kinds_of(used) != "f").any():
        if any(is_categories(used[name]) for name in predictors):
            formula = _formula.additive(response, predictors, list(table.columns))
            return _from_formula(formula, table, intercept)
        used = pd.DataFrame({name: numbers(column).array for name, column in used.items()})
    for name in used.columns[np.isinf(used.to_numpy(float)).any(axis=0)]:
        numbers(table[name])
    rows, dropped = _complete_rows(used.set_axis(table.index))
    values = rows.to_numpy(float)[:, : len(predictors) + 1]
    return _finished(
        numeric_design(response, values[:, 0], predictors, values[:, 1:], intercept), rows, dropped
    )


def _from_formula(formula: Formula, table: pd.DataFrame, intercept: bool) -> Design:
    rows, dropped = _complete_rows(_typed_columns(formula, table))
    for name in rows.select_dtypes("category"):
        rows[name] = rows[name].cat.remove_unused_categories()
        if rows[name].nunique() < 2:
            raise InputError(
                f"Column {name!r} is constant: its one level is {rows[name].iloc[0]!r}."
            )
        if rows[name].nunique() == len(rows) > 2:
            raise InputError(f"Column {name!r} has a different text in every row. Leave it out.")
    expansion = _formula.expand(
        formula if intercept else replace(formula, right=f"{formula.right} - 1"), rows
    )
    design = Design(
        response=formula.spelled(formula.left),
        y=_formula.evaluate_response(formula, rows),
        x=expansion.matrix(rows),
        columns=expansion.columns,
        terms=expansion.terms,
        has_intercept=expansion.has_intercept,
        expansion=expansion,
    )
    return _finished(design, rows, dropped)


def _typed_columns(formula: Formula, table: pd.DataFrame) -> pd.DataFrame:
    left, declared = formula.variables(formula.left), formula.declared_categories()
    if not left:
        raise InputError("The left side of the formula must use a column.")
    typed = {}
    for name in formula.variables(f"{formula.left} {formula.right}"):
        column = table[find_name(name, list(table.columns))]
        if name in declared:
            typed[name] = column.astype("category").array
        elif name in left and "==" not in formula.left:
            typed[name] = numbers(column).array
        else:
            typed[name] = numbers_or_categories(column).array
    if _WEIGHTS in table:
        typed[_WEIGHTS] = table[_WEIGHTS].array
    return pd.DataFrame(typed, index=table.index)


def _complete_rows(table: pd.DataFrame) -> tuple[pd.DataFrame, tuple[Hashable, ...]]:
    missing = table.isna()
    incomplete = missing.any(axis=1).to_numpy()
    if incomplete.all():
        empty = [name for name in table if len(table) and missing[name].all()]
        cause = f"there are no values in {quoted(empty)}" if empty else "none is complete"
        raise InputError(f"The data have {counted(len(table), 'row')}, and {cause}.")
    return table[~incomplete].copy(), tuple(table.index[incomplete].tolist())


def _finished(design: Design, rows: pd.DataFrame, dropped: tuple[Hashable, ...]) -> Design:
    if not design.columns:
        raise InputError("The model has neither an intercept nor a predictor.")
    _refuse_repeats(design.columns)
    for name, values in [
        (design.response, design.y),
        *zip(design.columns, design.x.T, strict=True),
    ]:
        _require_usable(name, values, rows.index)
    # One memory layout, so that sums round alike however the model was given.
    y, x = np.array(design.y, order="C"), np.array(design.x, order="C")
    y.flags.writeable = x.flags.writeable = False
    weights = rows[_WEIGHTS].to_numpy(copy=True) if _WEIGHTS in rows else None
    return replace(design, y=y, x=x, dropped_rows=dropped, weights=weights, row_labels=rows.index)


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
    index = pd.Index(names)
    if index.has_duplicates:
        repeated = index[index.duplicated()].unique()
        raise InputError(f"The model has {quoted(repeated)} twice. Rename it or give it once.")


def _table_of_arrays(y: Any, data: Any, x: Any) -> tuple[str, list[str], pd.DataFrame]:
    if data is not None and x is not None:
        raise InputError("With y as an array, give the predictors once: as data or as x.")
    given = data if x is None else x
    response = _as_frame("y", y)
    if response.shape[1] != 1:
        raise InputError(f"y must be one column of numbers; got the shape {response.shape}.")
    table = pd.DataFrame(index=response.index) if given is None else _as_frame("x", given)
    if len(table) != len(response):
        raise InputError(f"y has {counted(len(response), 'row')} but x has {len(table):,}.")
    labelled = pd.Series | pd.DataFrame
    if isinstance(y, labelled):
        if isinstance(given, labelled) and not table.index.equals(response.index):
            raise InputError("y and x have different row labels. Align them, or pass plain arrays.")
        table = table.set_axis(response.index)
    predictors = list(table.columns)
    name = str(y.name) if isinstance(y, pd.Series) and y.name is not None else "y"
    if name in predictors:
        raise InputError(f"Column {name!r} is the response, so it can't be a predictor too.")
    return name, predictors, table.assign(**{name: response.iloc[:, 0].array})


def _as_frame(name: str, values: Any) -> pd.DataFrame:
    """Unlabelled columns are named x1, x2, and so on."""
    try:
        frame = pd.DataFrame(values)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of one or two dimensions.") from None
    if isinstance(frame.columns, pd.RangeIndex):
        return frame.rename(columns=lambda j: f"{name}{j + 1}")
    return frame.rename(columns=str)
