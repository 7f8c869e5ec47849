"""What users hold their rows in, as a frame where it has names and as an array where not."""

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from postodds.problem.io.columns import as_table, is_frame
from postodds.problem.runtime.memory import require_memory


def unpacked(values: Any) -> Any:
    """A pandas frame or Series for any container with names, and a dense array for a sparse one."""
    if isinstance(values, pd.DataFrame | pd.Series):
        return values
    if is_frame(values):
        return _with_sorted_levels(as_table(values), values)
    if nw.dependencies.is_into_series(values):
        series = nw.from_native(values, series_only=True)
        return unpacked(series.to_frame().to_native()).iloc[:, 0].rename(series.name or None)
    if getattr(getattr(values, "dtype", None), "names", None):
        return pd.DataFrame(np.atleast_1d(values))
    if isinstance(values, tuple) and hasattr(values, "_asdict"):
        return values._asdict()
    if isinstance(values, list) and values and all(map(_is_record, values)):
        return pd.DataFrame([dict(unpacked(record)) for record in values])
    if hasattr(values, "toarray") and hasattr(values, "nnz"):
        what = f"The sparse matrix of shape {values.shape}, with its zeros written out,"
        require_memory(8.0 * np.prod(values.shape, dtype=float), what, "Use a part of it.")
        return values.toarray()
    return values


def _is_record(row: Any) -> bool:
    return isinstance(row, Mapping) or hasattr(row, "_asdict")


def _with_sorted_levels(table: pd.DataFrame, source: Any) -> pd.DataFrame:
    """polars and Arrow list a categorical's levels as they met them, which is no chosen order.

    An Enum's order is chosen, and so is that of an Arrow table that came from pandas.
    """
    frame = nw.from_native(source, pass_through=True)
    if not isinstance(frame, nw.DataFrame | nw.LazyFrame) or frame.implementation.is_pandas_like():
        return table
    if frame.implementation.is_pyarrow() and source.schema.pandas_metadata:
        return table
    for k, dtype in enumerate(frame.collect_schema().dtypes()):
        if dtype == nw.Categorical and not (column := table.iloc[:, k]).cat.ordered:
            table.isetitem(k, column.cat.reorder_categories(sorted(column.cat.categories)).array)
    return table
