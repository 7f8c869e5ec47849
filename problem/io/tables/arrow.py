"""Parquet and Feather files, through pyarrow."""

import io
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.io.frames import from_foreign_frame, with_plain_names, with_plain_types
from postodds.problem.io.tables.source import require_cells, require_size

_LZ4, _ZSTANDARD = 0x184D2204, 0xFD2FB528


def read_parquet(content: bytes) -> pd.DataFrame:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    about = file.metadata
    require_cells(about.num_rows * about.num_columns)
    groups = [about.row_group(k) for k in range(about.num_row_groups)]
    require_size(sum(group.total_byte_size for group in groups))
    require_cells(sum(g.column(k).num_values for g in groups for k in range(g.num_columns)))
    # A text is stored once however often it comes, so it is measured before it is repeated.
    texts = [column.path for column in file.schema if column.physical_type == "BYTE_ARRAY"]
    coded = pyarrow.parquet.ParquetFile(io.BytesIO(content), read_dictionary=texts)
    require_size(sum(map(_spelled_out, coded.read(texts).columns)))
    return _as_frame(file.read())


def read_feather(content: bytes) -> pd.DataFrame:
    import pyarrow
    import pyarrow.dataset
    import pyarrow.feather

    if content.startswith(b"FEA1"):  # The first version, which is never compressed.
        return _as_frame(pyarrow.feather.read_table(pyarrow.BufferReader(content)))
    require_size(_stated_size(content))
    file = pyarrow.dataset.IpcFileFormat().make_fragment(pyarrow.py_buffer(content))
    require_cells(file.count_rows() * len(file.physical_schema))
    return _as_frame(pyarrow.ipc.open_file(content).read_all())


def _spelled_out(column: Any) -> int:
    import pyarrow.compute as compute

    return sum(
        compute.sum(compute.binary_length(part.dictionary).take(part.indices)).as_py() or 0
        for part in column.chunks
        if hasattr(part, "dictionary")
    )


def _stated_size(content: bytes) -> int:
    """pyarrow can't be asked, but each compressed buffer has its full size just before it."""
    words = np.frombuffer(content, "<i8", len(content) // 8)
    marks = words.view("<u4")[2::2]
    sizes = words[:-1][(marks == _LZ4) | (marks == _ZSTANDARD)]
    return int(sizes[(sizes > 0) & (sizes < 2**40)].sum())


def _as_frame(columns: Any) -> pd.DataFrame:
    require_cells(columns.num_rows * columns.num_columns)
    columns.validate(full=True)
    if columns.schema.pandas_metadata:  # Periods, for one, come back only in this way.
        table = columns.to_pandas(date_as_object=False)
    else:
        table = from_foreign_frame(columns)
    table = with_plain_names(table)
    if any(table.index.names) or table.index.dtype.kind != "i":
        names = [name or "" for name in table.index.names]
        table = table.reset_index(names=names, allow_duplicates=True)
    return with_plain_names(with_plain_types(table.reset_index(drop=True)))
