"""Turning whatever users hold their rows in into pandas objects or plain arrays.

The library narwhals gives one interface to the frames and series of polars, Arrow and the like.
"""

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from postodds.problem.io.columns import as_table, is_frame
from postodds.problem.runtime.memory import require_memory


def unpacked(values: Any) -> Any:
    """Return a container with names as a pandas frame or Series, and a sparse matrix as an array.

    A named tuple, which is one row, becomes a dict. Anything else is returned as it is.
    """
    if isinstance(values, pd.DataFrame | pd.Series):
        return values
    if is_frame(values):
        return _with_sorted_levels(as_table(values), values)
    if nw.dependencies.is_into_series(values):
        series = nw.from_native(values, series_only=True)
        table = unpacked(series.to_frame().to_native())
        return table.iloc[:, 0].rename(series.name or None)
    is_structured_array = getattr(getattr(values, "dtype", None), "names", None)
    if is_structured_array:
        return pd.DataFrame(np.atleast_1d(values))
    if isinstance(values, tuple) and hasattr(values, "_asdict"):
        return values._asdict()
    if isinstance(values, list) and values and all(map(_is_record, values)):
        return pd.DataFrame([dict(unpacked(record)) for record in values])
    is_sparse = hasattr(values, "toarray") and hasattr(values, "nnz")
    if is_sparse:
        what = f"The sparse matrix of shape {values.shape}, with its zeros written out,"
        require_memory(8.0 * np.prod(values.shape, dtype=float), what, "Use a part of it.")
        return values.toarray()
    return values


def _is_record(row: Any) -> bool:
    """Return whether a row is a mapping or a named tuple."""
    return isinstance(row, Mapping) or hasattr(row, "_asdict")


def _with_sorted_levels(table: pd.DataFrame, source: Any) -> pd.DataFrame:
    """Return a table that was converted from `source`, with its categorical levels sorted.

    polars and Arrow list a categorical's levels as they met them, which is no chosen order. An
    Enum's order is chosen, and so is that of an Arrow table that came from pandas, so those are
    kept.
    """
    frame = nw.from_native(source, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame) or frame.implementation.is_pandas_like():
        return table
    if frame.implementation.is_pyarrow() and source.schema.pandas_metadata:
        return table
    for k, dtype in enumerate(frame.collect_schema().dtypes()):
        if dtype != nw.Categorical:
            continue
        column = table.iloc[:, k]
        if not column.cat.ordered:
            table.isetitem(k, column.cat.reorder_categories(sorted(column.cat.categories)).array)
    return table
