"""Reading the tables among the objects of an .rds or .RData file, which the package rdata parses.

rdata's own conversion stops at the first function in a workspace, merges columns of one name, and
leaves dates as numbers. So the tables are taken from its tree of objects.

Each object in that tree has one of R's internal kinds. LGL, INT, REAL and STR are vectors of
logical values, integers, floats and text. VEC is what R calls a list, and a data frame is one. LIST
is a linked list of named pairs, which holds a workspace or an object's attributes.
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

# A table's columns, each with its name. Names may repeat.
type Columns = list[tuple[str, Any]]

_VECTORS = ("LGL", "INT", "REAL", "STR")
# The bytes that start a string in the file: one in ASCII, one in UTF-8, and a missing one. Then the
# memory that rdata takes for each string.
_STRING_MARKS = (b"\0\x04\0\x09", b"\0\0\x80\x09", b"\0\0\0\x09\xff\xff\xff\xff")
_BYTES_A_STRING = 400


@dataclass
class _RObject:
    """A `node` of rdata's tree, with the `encoding` that the file states for its text."""

    node: Any
    encoding: str

    @property
    def kind(self) -> str:
        return str(self.node.info.type.name)

    @cached_property
    def attributes(self) -> dict[str, "_RObject"]:
        return dict(_named_pairs(self.node.attributes, self.encoding))

    def attribute(self, name: str) -> list[Any]:
        """Return an attribute's values, or an empty list if it is absent or is no vector."""
        attribute = self.attributes.get(name)
        return list(attribute.values) if attribute and attribute.kind in _VECTORS else []

    @property
    def elements(self) -> list[tuple[str, "_RObject"]]:
        """Return the elements of a list or a workspace with their names, which may be empty."""
        if self.kind == "LIST":
            return list(_named_pairs(self.node, self.encoding))
        nodes = self.node.value if self.kind == "VEC" else []
        names = self.attribute("names") or [""] * len(nodes)
        return [
            (name or "", _RObject(node, self.encoding))
            for name, node in zip(names, nodes, strict=True)
        ]

    @property
    def values(self) -> Array:
        """Return a vector's values, with None or NaN for R's NA."""
        if self.kind == "STR":
            return np.array([_text(node, self.encoding) for node in self.node.value], object)
        values = self.node.value
        if self.kind == "REAL" and "integer64" not in self.attribute("class"):
            return np.where(np.isnan(values), np.nan, values)  # Arithmetic on R's NA would warn.
        return values.astype(float).filled(np.nan) if np.ma.is_masked(values) else np.array(values)


def read_r(content: bytes) -> dict[str, pd.DataFrame]:
    """Return a file's data frames, matrices and time series by name.

    If it has none, its vectors make one table, provided that they have one length.
    """
    root = _parsed(content)
    require_cells(_count_cells(root))
    tables = {name: _frame(columns) for name, columns in _tables("", root)}
    if tables:
        return tables
    objects = root.elements or [("", root)]
    vectors = [(name or "x", item) for name, item in objects if item.kind in _VECTORS]
    lengths = {len(vector.node.value) for _, vector in vectors}
    if len(lengths) != 1:
        raise InputError("it holds no data frame, matrix or time series. Save one with saveRDS.")
    return {"": _frame([(name, _column(vector)) for name, vector in vectors])}


def _parsed(content: bytes) -> _RObject:
    """Return the root of the file's tree, holding its strings and sequences to the size limits."""
    from rdata import parser

    n_strings = sum(map(content.count, _STRING_MARKS))
    require_cells(n_strings)
    require_memory(n_strings * _BYTES_A_STRING, "its text", "Save it as Parquet or CSV.")
    n_sequence_cells = 0

    def with_limit(expand: Any) -> Any:
        """Wrap rdata's expansion of a sequence like 1:n, which R stores as three numbers."""

        def expand_within_limit(state: Any) -> Any:
            nonlocal n_sequence_cells
            n_sequence_cells += int(state.value[0])  # The first of the three is its length.
            require_cells(n_sequence_cells)
            return expand(state)

        return expand_within_limit

    expanders = {
        name: with_limit(expand) if name.startswith(b"compact") else expand
        for name, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    with warnings.catch_warnings(action="ignore"):  # They are about the file's name.
        data = parser.parse_data(content, altrep_constructor_dict=expanders)
    return _RObject(data.object, data.extra.encoding or "utf-8")


def _named_pairs(node: Any, encoding: str) -> Iterator[tuple[str, _RObject]]:
    """Yield the name and the object at each link of a linked list."""
    while node is not None and node.info.type.name == "LIST":
        # A name that the file has used before is stored as a reference to that first use.
        symbol = node.tag and (node.tag.referenced_object or node.tag)
        name = _text(symbol.value, encoding) if symbol else None
        element, next_link = node.value
        yield name or "", _RObject(element, encoding)
        node = next_link


def _text(node: Any, encoding: str) -> str | None:
    """Return a string in the encoding that it is marked with, or the file's, or else Latin-1."""
    from rdata.parser import CharFlags

    if node.value is None:
        return None
    marked = "latin-1" if node.info.gp & CharFlags.LATIN1 else "utf-8"
    for attempt in (marked, encoding):
        with suppress(UnicodeDecodeError, LookupError):
            return str(node.value.decode(attempt))
    return str(node.value.decode("latin-1"))


def _count_cells(item: _RObject) -> int:
    if item.kind in _VECTORS:
        return len(item.node.value)
    return sum(_count_cells(element) for _, element in item.elements)


def _tables(name: str, item: _RObject) -> Iterator[tuple[str, Columns]]:
    """Yield each table in an object, looking inside plain lists, with a name like `fit$data`."""
    classes = item.attribute("class")
    if "data.frame" in classes:
        yield name, [*_row_names(item.attributes.get("row.names")), *_frame_columns(item)]
    elif item.kind in _VECTORS:
        is_matrix = len(item.attribute("dim")) == 2
        if is_matrix or "ts" in classes or "zoo" in classes:
            yield name, [*_times(item), *_matrix_columns(item, "V")]
    elif not classes:
        for k, (element_name, element) in enumerate(item.elements, start=1):
            step = element_name or f"[[{k}]]"
            yield from _tables(f"{name}${step}" if name else step, element)


def _frame(columns: Columns) -> pd.DataFrame:
    table = pd.DataFrame({k: values for k, (_, values) in enumerate(columns)})
    return table.set_axis([name for name, _ in columns], axis=1)


def _row_names(names: _RObject | None) -> Columns:
    """Return row names as one unnamed column, or no column if they are only numbers."""
    return [("", names.values)] if names and names.kind == "STR" else []


def _frame_columns(frame: _RObject) -> Iterator[tuple[str, Any]]:
    """Yield a data frame's columns. A matrix among them gives one for each of its own."""
    for name, column in frame.elements:
        shape = column.attribute("dim")
        if column.kind not in _VECTORS or len(shape) > 2:
            warn(f"Column {name!r} holds neither numbers nor text, and was left out.")
        elif len(shape) == 2 and shape[1] != 1:
            for inner_name, values in _matrix_columns(column, ""):
                yield f"{name}.{inner_name}", values
        else:
            yield name, _column(column)


def _dimnames(matrix: _RObject) -> list[_RObject | None]:
    """Return the names of a matrix's rows, and those of its columns."""
    dimnames = matrix.attributes.get("dimnames")
    return [names for _, names in dimnames.elements] if dimnames else [None, None]


def _matrix_columns(matrix: _RObject, stem: str) -> Columns:
    """Return a matrix's columns. One without a name is called by `stem` and its number."""
    values = matrix.values.reshape(matrix.attribute("dim") or (-1, 1), order="F")
    stored = _dimnames(matrix)[-1]
    names = stored.values if stored and stored.kind == "STR" else [None] * values.shape[1]
    return [(name or f"{stem}{k + 1}", values[:, k]) for k, name in enumerate(names)]


def _times(series: _RObject) -> Columns:
    """Return the column, if any, that names the rows of a matrix, or a ts, zoo or xts object.

    Those are R's three classes of time series. The last two keep their times in the attribute
    "index", and a ts keeps its start, its end and its rows a year in "tsp".
    """
    if index := series.attributes.get("index"):
        if "xts" in series.attribute("class"):
            zones = index.attribute("tzone") or series.attribute(".indexTZ")
            return [("date", _stamps(index.values, zones))]
        return [("date" if index.attribute("class") else "", _column(index))]
    if span := series.attribute("tsp"):
        start, end, frequency = span
        # The times are dates if they are years, in steps of whole months.
        if 12 % frequency == 0 and start > 1000:
            steps = np.arange(round((end - start) * frequency) + 1)
            return [("date", _months(start + steps / frequency))]
    return _row_names(_dimnames(series)[0])


def _column(vector: _RObject) -> Any:
    """Return a vector as categories, dates, numbers or text, by its class in R."""
    classes = set(vector.attribute("class"))
    values = vector.values
    if "factor" in classes:
        levels = pd.Index(vector.attribute("levels"))
        codes = np.nan_to_num(values).astype(int) - 1  # R counts from 1, and NA becomes -1.
        labels = levels.take(codes, fill_value=np.nan)
        return pd.Categorical(labels, levels.dropna().unique(), ordered="ordered" in classes)
    if "Date" in classes:
        return after("1970-01-01", values, "D")
    if "POSIXct" in classes:
        return _stamps(values, vector.attribute("tzone"))
    if classes & {"yearmon", "yearqtr"}:  # Months and quarters, stored as fractional years.
        return _months(values)
    if "integer64" in classes:  # R's package bit64 keeps an integer's bits in a double.
        integers = values.view(np.int64)
        is_missing = integers == np.iinfo(np.int64).min
        return np.where(is_missing, np.nan, integers) if is_missing.any() else integers
    if "haven_labelled_spss" in classes and vector.kind != "STR":  # SPSS's declared missing values.
        low, high = vector.attribute("na_range") or (np.inf, np.inf)
        is_in_range = (low <= values) & (values <= high)
        is_code = np.isin(values, vector.attribute("na_values")) | is_in_range
        return np.where(is_code, np.nan, values)
    return whole_if_possible(values)


def _months(years: Array) -> Array:
    """Return fractional years as the starts of months, so that 1990.5 is July 1990."""
    return after("1970-01", np.round(12 * (years - 1970)), "M")


def _stamps(seconds: Array, zones: list[str]) -> pd.DatetimeIndex:
    """Return seconds since 1970 as times in the first of the `zones`, or else in UTC.

    With no zone, R would use that of the computer it runs on, which the file doesn't record.
    """
    stamps = pd.DatetimeIndex(after("1970-01-01", np.round(1000.0 * seconds), "ms"), tz="UTC")
    with suppress(LookupError, ValueError):
        return stamps.tz_convert(zones[0] or "UTC")
    return stamps
