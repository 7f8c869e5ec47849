"""The tables among the objects of an .rds or .RData file, which rdata parses.

rdata's own conversion stops at the first function in a workspace, merges columns of one name,
and leaves dates as numbers. So the tables are taken from its tree of objects.
"""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.arrays import Array
from postodds.problem.errors import InputError, warn
from postodds.problem.io.dates import after
from postodds.problem.io.tables.numbers import whole_if_possible
from postodds.problem.io.tables.source import require_cells
from postodds.problem.runtime.memory import require_memory

type Columns = list[tuple[str, Any]]

_VECTORS = ("LGL", "INT", "REAL", "STR")
_STRING_MARKS = (b"\0\x04\0\x09", b"\0\0\x80\x09", b"\0\0\0\x09\xff\xff\xff\xff")
_BYTES_A_STRING = 400


@dataclass
class _Object:
    node: Any
    encoding: str

    @property
    def kind(self) -> str:
        return str(self.node.info.type.name)

    @cached_property
    def attributes(self) -> dict[str, "_Object"]:
        return dict(_pairs(self.node.attributes, self.encoding))

    def attribute(self, name: str) -> list[Any]:
        found = self.attributes.get(name)
        return list(found.values) if found and found.kind in _VECTORS else []

    @property
    def elements(self) -> list[tuple[str, "_Object"]]:
        if self.kind == "LIST":
            return list(_pairs(self.node, self.encoding))
        nodes = self.node.value if self.kind == "VEC" else []
        names = self.attribute("names") or [""] * len(nodes)
        return [(n or "", _Object(v, self.encoding)) for n, v in zip(names, nodes, strict=True)]

    @property
    def values(self) -> Array:
        if self.kind == "STR":
            return np.array([_text(node, self.encoding) for node in self.node.value], object)
        values = self.node.value
        if self.kind == "REAL" and "integer64" not in self.attribute("class"):
            return np.where(np.isnan(values), np.nan, values)  # Arithmetic on R's NA would warn.
        return values.astype(float).filled(np.nan) if np.ma.is_masked(values) else np.array(values)


def read_r(content: bytes) -> dict[str, pd.DataFrame]:
    """Data frames, matrices and time series by name; failing those, vectors of one length."""
    root = _parsed(content)
    require_cells(_cells(root))
    tables = {name: _frame(columns) for name, columns in _tables("", root)}
    if tables:
        return tables
    vectors = [(n or "x", v) for n, v in root.elements or [("", root)] if v.kind in _VECTORS]
    if len({len(vector.node.value) for _, vector in vectors}) != 1:
        raise InputError("it holds no data frame, matrix or time series. Save one with saveRDS.")
    return {"": _frame([(name, _column(vector)) for name, vector in vectors])}


def _parsed(content: bytes) -> _Object:
    from rdata import parser

    strings = sum(map(content.count, _STRING_MARKS))
    require_cells(strings)
    require_memory(strings * _BYTES_A_STRING, "its text", "Save it as Parquet or CSV.")
    cells = 0

    def counted(expand: Any) -> Any:
        """R stores 1:n as three numbers."""

        def expanded(state: Any) -> Any:
            nonlocal cells
            cells += int(state.value[0])
            require_cells(cells)
            return expand(state)

        return expanded

    expanders = {
        name: counted(expand) if name.startswith(b"compact") else expand
        for name, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    with warnings.catch_warnings(action="ignore"):  # They are about the file's name.
        data = parser.parse_data(content, altrep_constructor_dict=expanders)
    return _Object(data.object, data.extra.encoding or "utf-8")


def _pairs(node: Any, encoding: str) -> Iterator[tuple[str, _Object]]:
    while node is not None and node.info.type.name == "LIST":
        symbol = node.tag and (node.tag.referenced_object or node.tag)
        name = _text(symbol.value, encoding) if symbol else None
        yield name or "", _Object(node.value[0], encoding)
        node = node.value[1]


def _text(node: Any, encoding: str) -> str | None:
    from rdata.parser import CharFlags

    if node.value is None:
        return None
    marked = "latin-1" if node.info.gp & CharFlags.LATIN1 else "utf-8"
    for attempt in (marked, encoding):
        with suppress(UnicodeDecodeError, LookupError):
            return str(node.value.decode(attempt))
    return str(node.value.decode("latin-1"))


def _cells(item: _Object) -> int:
    if item.kind in _VECTORS:
        return len(item.node.value)
    return sum(_cells(element) for _, element in item.elements)


def _tables(name: str, item: _Object) -> Iterator[tuple[str, Columns]]:
    classes = item.attribute("class")
    if "data.frame" in classes:
        yield name, [*_row_names(item.attributes.get("row.names")), *_frame_columns(item)]
    elif item.kind in _VECTORS:
        if len(item.attribute("dim")) == 2 or {"ts", "zoo"} & set(classes):
            yield name, [*_times(item), *_matrix_columns(item, "V")]
    elif not classes:
        for k, (own, element) in enumerate(item.elements):
            yield from _tables("$".join(filter(None, (name, own or f"[[{k + 1}]]"))), element)


def _frame(columns: Columns) -> pd.DataFrame:
    table = pd.DataFrame({k: values for k, (_, values) in enumerate(columns)})
    return table.set_axis([name for name, _ in columns], axis=1)


def _row_names(names: _Object | None) -> Columns:
    return [("", names.values)] if names and names.kind == "STR" else []


def _frame_columns(frame: _Object) -> Iterator[tuple[str, Any]]:
    for name, column in frame.elements:
        shape = column.attribute("dim")
        if column.kind not in _VECTORS or len(shape) > 2:
            warn(f"Column {name!r} holds neither numbers nor text, and was left out.")
        elif len(shape) == 2 and shape[1] != 1:
            yield from ((f"{name}.{own}", values) for own, values in _matrix_columns(column, ""))
        else:
            yield name, _column(column)


def _margins(matrix: _Object) -> list[_Object | None]:
    names = matrix.attributes.get("dimnames")
    return [each for _, each in names.elements] if names else [None, None]


def _matrix_columns(matrix: _Object, stem: str) -> Columns:
    values = matrix.values.reshape(matrix.attribute("dim") or (-1, 1), order="F")
    given = _margins(matrix)[-1]
    names = given.values if given and given.kind == "STR" else [None] * values.shape[1]
    return [(name or f"{stem}{k + 1}", values[:, k]) for k, name in enumerate(names)]


def _times(series: _Object) -> Columns:
    """What names the rows of a matrix, or of a ts, zoo or xts object."""
    if index := series.attributes.get("index"):
        if "xts" in series.attribute("class"):
            zones = index.attribute("tzone") or series.attribute(".indexTZ")
            return [("date", _stamps(index.values, zones))]
        return [("date" if index.attribute("class") else "", _column(index))]
    if span := series.attribute("tsp"):
        start, end, frequency = span
        if 12 % frequency == 0 and start > 1000:
            steps = np.arange(round((end - start) * frequency) + 1)
            return [("date", _months(start + steps / frequency))]
    return _row_names(_margins(series)[0])


def _column(vector: _Object) -> Any:
    classes, values = set(vector.attribute("class")), vector.values
    if "factor" in classes:
        levels = pd.Index(vector.attribute("levels"))
        labels = levels.take(np.nan_to_num(values).astype(int) - 1, fill_value=np.nan)
        return pd.Categorical(labels, levels.dropna().unique(), ordered="ordered" in classes)
    if "Date" in classes:
        return after("1970-01-01", values, "D")
    if "POSIXct" in classes:
        return _stamps(values, vector.attribute("tzone"))
    if classes & {"yearmon", "yearqtr"}:
        return _months(values)
    if "integer64" in classes:  # bit64 keeps an integer's bits in a double.
        whole = values.view(np.int64)
        missing = whole == np.iinfo(np.int64).min
        return np.where(missing, np.nan, whole) if missing.any() else whole
    if "haven_labelled_spss" in classes and vector.kind != "STR":
        low, high = vector.attribute("na_range") or (np.inf, np.inf)
        coded = np.isin(values, vector.attribute("na_values")) | (low <= values) & (values <= high)
        return np.where(coded, np.nan, values)
    return whole_if_possible(values)


def _months(years: Array) -> Array:
    return after("1970-01", np.round(12 * (years - 1970)), "M")


def _stamps(seconds: Array, zones: list[str]) -> pd.DatetimeIndex:
    """With no zone, R shows the reader's own, which the file can't tell."""
    stamps = pd.DatetimeIndex(after("1970-01-01", np.round(1000.0 * seconds), "ms"), tz="UTC")
    with suppress(LookupError, ValueError):
        return stamps.tz_convert(zones[0] or "UTC")
    return stamps
