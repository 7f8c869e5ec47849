"""Any library's frame as a pandas one, with plain names and NumPy's types."""

import re
import sys
from collections import Counter
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

_NO_NAME = re.compile(r"(Unnamed: \d+_level_\d+)?")
_MASKED = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)


def is_foreign_frame(data: object) -> bool:
    return _is_arrow(data) or isinstance(_wrapped(data), nw.DataFrame | nw.LazyFrame)


def is_foreign_series(data: object) -> bool:
    return not _is_arrow(data) and isinstance(_wrapped(data), nw.Series)


def from_foreign_frame(data: Any) -> pd.DataFrame:
    if not _is_arrow(data):
        frame = _wrapped(data)
        frame = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
        if frame.implementation.is_polars():  # Its own conversion needs pyarrow.
            return pd.DataFrame({series.name: _values(series) for series in frame.iter_columns()})
        if not frame.implementation.is_pyarrow():
            return pd.DataFrame(frame.to_pandas())
        data = frame.to_native()
    return pd.DataFrame(sys.modules["pyarrow"].table(data).to_pandas(types_mapper=pd.ArrowDtype))


def from_foreign_series(data: object) -> "pd.Series[Any]":
    series = _wrapped(data)
    return from_foreign_frame(series.to_frame()).iloc[:, 0].rename(series.name or None)


def with_plain_types(table: pd.DataFrame) -> pd.DataFrame:
    """Nullable, sparse and Arrow columns become the ordinary ones, with NaN where missing."""
    if _is_special(table.index.dtype):
        table = table.set_axis(pd.Index(_plain(table.index.array), name=table.index.name), axis=0)
    if not any(map(_is_special, set(table.dtypes.to_numpy()))):
        return table
    columns = {
        k: pd.Series(_plain(column.array) if _is_special(column.dtype) else column.array)
        for k, (_, column) in enumerate(table.items())
    }
    return pd.DataFrame(columns).set_axis(table.columns, axis=1).set_axis(table.index, axis=0)


def with_plain_names(table: pd.DataFrame) -> pd.DataFrame:
    """Names are text on one level, without padding unless only that tells them apart."""
    labels = table.columns
    given = _flattened(labels) if isinstance(labels, pd.MultiIndex) else labels.tolist()
    names = [str(label).strip() for label in given]
    if names == labels.tolist() and labels.dtype == "str":
        return table
    counts = Counter(names)
    names = [n if counts[n] == 1 else str(label) for n, label in zip(names, given, strict=True)]
    return table.set_axis(pd.Index(names, dtype="str"), axis=1)


def _flattened(labels: pd.MultiIndex) -> list[str]:
    """A level that is the same throughout, as `pivot` leaves one, says nothing. Others join."""
    texts = [["" if pd.isna(part) else str(part).strip() for part in label] for label in labels]
    parts = [[part for part in label if not _NO_NAME.fullmatch(part)] for label in texts]
    full = [label for label in parts if len(label) == labels.nlevels]
    telling = [k for k in range(labels.nlevels) if len({label[k] for label in full}) > 1] or [-1]
    return [
        " ".join([label[k] for k in telling] if len(label) == labels.nlevels else label)
        for label in parts
    ]


def _wrapped(data: Any) -> Any:
    if isinstance(data, pd.DataFrame | pd.Series):
        return data
    return nw.from_native(data, pass_through=True, allow_series=True)


def _is_arrow(data: object) -> bool:
    arrow = sys.modules.get("pyarrow")
    return arrow is not None and isinstance(
        data, arrow.Table | arrow.RecordBatch | arrow.RecordBatchReader
    )


def _values(series: Any) -> Any:
    dtype = series.dtype
    if dtype in (nw.Enum, nw.Categorical):
        levels = list(dtype.categories) if dtype == nw.Enum else None
        return pd.Categorical(series.cast(nw.String).to_list(), levels)
    if dtype == nw.Datetime and dtype.time_zone:
        instants = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        return pd.DatetimeIndex(instants, tz="UTC").tz_convert(dtype.time_zone)
    is_gappy = series.null_count() == len(series) and dtype == nw.Unknown
    if dtype == nw.Decimal or is_gappy or (dtype == nw.Boolean and series.null_count()):
        return series.cast(nw.Float64).to_numpy()
    return pd.Series(series.to_list(), dtype=object) if dtype.is_nested() else series.to_numpy()


def _is_special(dtype: Any) -> bool:
    if isinstance(dtype, pd.StringDtype):
        return dtype.na_value is pd.NA
    if isinstance(dtype, pd.CategoricalDtype):
        return _is_special(dtype.categories.dtype)
    return isinstance(dtype, pd.ArrowDtype | pd.SparseDtype) or (
        not isinstance(dtype, np.dtype) and issubclass(dtype.construct_array_type(), _MASKED)
    )


def _plain(values: Any) -> Any:
    dtype = values.dtype
    if isinstance(dtype, pd.ArrowDtype):
        return _from_arrow(values)
    if isinstance(dtype, pd.CategoricalDtype):
        return pd.Categorical.from_codes(
            values.codes, _plain(dtype.categories.array), dtype.ordered
        )
    if isinstance(dtype, pd.StringDtype):
        return values.astype("str")
    if isinstance(dtype, pd.SparseDtype):
        return values.to_dense()
    if values.isna().any():
        return values.to_numpy(float, na_value=np.nan)
    return values.to_numpy(dtype.numpy_dtype)


def _from_arrow(values: Any) -> Any:
    import pyarrow

    column, kinds = pyarrow.chunked_array(values.__arrow_array__()), pyarrow.types
    if kinds.is_decimal(column.type):  # A direct cast misses the nearest float.
        column = column.cast(pyarrow.string()).cast(pyarrow.float64())
    elif kinds.is_null(column.type) or (kinds.is_boolean(column.type) and column.null_count):
        column = column.cast(pyarrow.float64())
    elif kinds.is_dictionary(kind := column.type):  # Older versions refuse unsigned indices.
        column = column.cast(pyarrow.dictionary(pyarrow.int32(), kind.value_type, kind.ordered))
    return column.to_pandas(date_as_object=False).array
