"""Any library's frame as a pandas one, with plain names and NumPy's types.

A "foreign" frame or series is one from polars, Arrow or another library that narwhals, a common
interface to such libraries, knows. None of them is imported here unless the user's data already
came from it. Later code can then rely on text for names, and on NaN for missing numbers.
"""

import re
import sys
from collections import Counter
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

# An empty part of a name on several levels, or what pandas calls such a part when it reads a file.
_NO_NAME = re.compile(r"(Unnamed: \d+_level_\d+)?")
# pandas' nullable arrays, which mark missing values with a mask.
_MASKED = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)


def is_foreign_frame(data: object) -> bool:
    """Return whether the data are a frame, eager or lazy, from a library other than pandas."""
    return _is_arrow(data) or isinstance(_wrapped(data), nw.DataFrame | nw.LazyFrame)


def is_foreign_series(data: object) -> bool:
    """Return whether the data are a single column from a library other than pandas."""
    return not _is_arrow(data) and isinstance(_wrapped(data), nw.Series)


def from_foreign_frame(data: Any) -> pd.DataFrame:
    """Return a foreign frame as a pandas one, whose columns may still have Arrow's types."""
    if _is_arrow(data):
        return _from_arrow_table(data)
    frame = _wrapped(data)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if frame.implementation.is_polars():  # Its own conversion needs pyarrow.
        return pd.DataFrame({series.name: _from_polars(series) for series in frame.iter_columns()})
    if frame.implementation.is_pyarrow():
        return _from_arrow_table(frame.to_native())
    return pd.DataFrame(frame.to_pandas())


def from_foreign_series(data: object) -> "pd.Series[Any]":
    """Return a foreign series as a pandas one."""
    series = _wrapped(data)
    return from_foreign_frame(series.to_frame()).iloc[:, 0].rename(series.name or None)


def with_plain_types(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with ordinary columns for nullable, sparse and Arrow ones, and NaN in gaps."""
    if _is_special(table.index.dtype):
        table = table.set_axis(pd.Index(_plain(table.index.array), name=table.index.name), axis=0)
    if not any(map(_is_special, set(table.dtypes.to_numpy()))):
        return table
    # The columns go by position, since names may repeat.
    columns = {
        k: pd.Series(_plain(column.array) if _is_special(column.dtype) else column.array)
        for k, (_, column) in enumerate(table.items())
    }
    return pd.DataFrame(columns).set_axis(table.columns, axis=1).set_axis(table.index, axis=0)


def with_plain_names(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table whose names are text on one level, without spaces at either end.

    Names that would become equal without their spaces, such as "a" and "a ", keep them.
    """
    labels = table.columns
    originals = _flattened(labels) if isinstance(labels, pd.MultiIndex) else labels.tolist()
    stripped = [str(label).strip() for label in originals]
    if stripped == labels.tolist() and labels.dtype == "str":
        return table
    counts = Counter(stripped)
    names = [
        name if counts[name] == 1 else str(original)
        for name, original in zip(stripped, originals, strict=True)
    ]
    return table.set_axis(pd.Index(names, dtype="str"), axis=1)


def _flattened(labels: pd.MultiIndex) -> list[str]:
    """Return names on several levels as single names, with their parts joined by spaces.

    A level that is the same throughout, as pandas' `pivot` leaves one, is left out. If no level
    varies, the last is kept. A name with an empty part keeps all its other parts.
    """
    parts_by_label = []
    for label in labels:
        texts = ["" if pd.isna(part) else str(part).strip() for part in label]
        parts_by_label.append([text for text in texts if not _NO_NAME.fullmatch(text)])
    complete = [parts for parts in parts_by_label if len(parts) == labels.nlevels]
    varying_levels = [k for k in range(labels.nlevels) if len({parts[k] for parts in complete}) > 1]
    kept_levels = varying_levels or [-1]
    names = []
    for parts in parts_by_label:
        if len(parts) == labels.nlevels:
            parts = [parts[k] for k in kept_levels]
        names.append(" ".join(parts))
    return names


def _wrapped(data: Any) -> Any:
    """Return foreign data in narwhals' wrapper, and anything else as it is."""
    if isinstance(data, pd.DataFrame | pd.Series):
        return data
    return nw.from_native(data, pass_through=True, allow_series=True)


def _is_arrow(data: object) -> bool:
    """Return whether the data are an Arrow table, or batches of one, without importing pyarrow."""
    arrow = sys.modules.get("pyarrow")
    if arrow is None:
        return False
    return isinstance(data, arrow.Table | arrow.RecordBatch | arrow.RecordBatchReader)


def _from_arrow_table(data: Any) -> pd.DataFrame:
    table = sys.modules["pyarrow"].table(data)
    return pd.DataFrame(table.to_pandas(types_mapper=pd.ArrowDtype))


def _from_polars(series: Any) -> Any:
    """Return the values of a polars column, in narwhals' wrapper, in a form that pandas takes."""
    dtype = series.dtype
    if dtype in (nw.Enum, nw.Categorical):
        levels = list(dtype.categories) if dtype == nw.Enum else None
        return pd.Categorical(series.cast(nw.String).to_list(), levels)
    if dtype == nw.Datetime and dtype.time_zone:
        instants = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.DatetimeIndex(instants, tz="UTC").tz_convert(dtype.time_zone)
    is_all_null = series.null_count() == len(series) and dtype == nw.Unknown
    is_boolean_with_gaps = dtype == nw.Boolean and series.null_count()
    # NumPy has no type for any of these. As floats they are numbers, with NaN in the gaps.
    if dtype == nw.Decimal or is_all_null or is_boolean_with_gaps:
        return series.cast(nw.Float64).to_numpy()
    if dtype.is_nested():
        return pd.Series(series.to_list(), dtype=object)
    return series.to_numpy()


def _is_special(dtype: Any) -> bool:
    """Return whether a type is nullable, sparse or Arrow's, or has categories of such a type."""
    if isinstance(dtype, pd.StringDtype):
        return dtype.na_value is pd.NA
    if isinstance(dtype, pd.CategoricalDtype):
        return _is_special(dtype.categories.dtype)
    if isinstance(dtype, pd.ArrowDtype | pd.SparseDtype):
        return True
    return not isinstance(dtype, np.dtype) and issubclass(dtype.construct_array_type(), _MASKED)


def _plain(values: Any) -> Any:
    """Return a pandas array of a special type as one of an ordinary type."""
    dtype = values.dtype
    if isinstance(dtype, pd.ArrowDtype):
        return _from_arrow_array(values)
    if isinstance(dtype, pd.CategoricalDtype):
        categories = _plain(dtype.categories.array)
        return pd.Categorical.from_codes(values.codes, categories, dtype.ordered)
    if isinstance(dtype, pd.StringDtype):
        return values.astype("str")
    if isinstance(dtype, pd.SparseDtype):
        return values.to_dense()
    if values.isna().any():
        return values.to_numpy(float, na_value=np.nan)
    return values.to_numpy(dtype.numpy_dtype)


def _from_arrow_array(values: Any) -> Any:
    """Return a pandas array that Arrow backs as an ordinary one."""
    import pyarrow

    column = pyarrow.chunked_array(values.__arrow_array__())
    kind = column.type
    if pyarrow.types.is_decimal(kind):  # A direct cast misses the nearest float.
        column = column.cast(pyarrow.string()).cast(pyarrow.float64())
    elif pyarrow.types.is_null(kind) or (pyarrow.types.is_boolean(kind) and column.null_count):
        column = column.cast(pyarrow.float64())
    elif pyarrow.types.is_dictionary(kind):  # Older versions refuse unsigned indices.
        column = column.cast(pyarrow.dictionary(pyarrow.int32(), kind.value_type, kind.ordered))
    return column.to_pandas(date_as_object=False).array
