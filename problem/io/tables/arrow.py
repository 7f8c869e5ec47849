"""Reading Parquet and Feather files, through pyarrow.

Both are compressed, so that a small file can hold a huge table. Each is therefore held to the size
limits before it is unpacked: `require_size` and `require_cells` raise an `InputError` for too many
bytes or cells.
"""

import io
from typing import Any

import numpy as np
import pandas as pd

from postodds.problem.io.frames import from_foreign_frame, with_plain_names, with_plain_types
from postodds.problem.io.tables.source import require_cells, require_size

# The four bytes that start a buffer compressed by each of Feather's two methods.
_LZ4 = 0x184D2204
_ZSTANDARD = 0xFD2FB528


def read_parquet(content: bytes) -> pd.DataFrame:
    """Return the table in a Parquet file."""
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
    metadata = file.metadata
    require_cells(metadata.num_rows * metadata.num_columns)
    groups = [metadata.row_group(k) for k in range(metadata.num_row_groups)]
    require_size(sum(group.total_byte_size for group in groups))
    # A cell may hold a list, so there can be more values than cells.
    n_values = 0
    for group in groups:
        n_values += sum(group.column(k).num_values for k in range(group.num_columns))
    require_cells(n_values)
    # Parquet may store each distinct string once, with a short code in each row. The sizes above
    # then miss that pandas gets a copy for every row. So the strings are first read as codes, to
    # work out how large those copies would be.
    text_names = [column.path for column in file.schema if column.physical_type == "BYTE_ARRAY"]
    unrepeated = pyarrow.parquet.ParquetFile(io.BytesIO(content), read_dictionary=text_names)
    require_size(sum(map(_bytes_when_repeated, unrepeated.read(text_names).columns)))
    return _as_frame(file.read())


def read_feather(content: bytes) -> pd.DataFrame:
    """Return the table in a Feather file."""
    import pyarrow
    import pyarrow.dataset
    import pyarrow.feather

    if content.startswith(b"FEA1"):  # The first version, which is never compressed.
        return _as_frame(pyarrow.feather.read_table(pyarrow.BufferReader(content)))
    require_size(_stated_size(content))
    file = pyarrow.dataset.IpcFileFormat().make_fragment(pyarrow.py_buffer(content))
    require_cells(file.count_rows() * len(file.physical_schema))
    return _as_frame(pyarrow.ipc.open_file(content).read_all())


def _bytes_when_repeated(column: Any) -> int:
    """Return the size of a column of text, stored as codes, once each row has its own copy."""
    import pyarrow.compute as compute

    size = 0
    for chunk in column.chunks:
        if hasattr(chunk, "dictionary"):
            row_lengths = compute.binary_length(chunk.dictionary).take(chunk.indices)
            size += compute.sum(row_lengths).as_py() or 0
    return size


def _stated_size(content: bytes) -> int:
    """Return the size that a Feather file's compressed buffers have when they are unpacked.

    pyarrow can't be asked, but each such buffer has its full size in the eight bytes before it.
    """
    # Arrow starts every buffer at a multiple of eight bytes, so each size is one whole word here.
    words = np.frombuffer(content, "<i8", len(content) // 8)
    # In halves of words, 2, 4, 6, ... are the first four bytes of the words 1, 2, 3, ...
    start_of_next_word = words.view("<u4")[2::2]
    sizes = words[:-1][(start_of_next_word == _LZ4) | (start_of_next_word == _ZSTANDARD)]
    # Data may hold those four bytes by chance. What stands before them is then seldom a size from
    # one byte to a terabyte. A buffer that does state a terabyte or more is thus not counted. It is
    # left to the limit on cells, and to pyarrow, which raises an error if it can't allocate that
    # much or if the buffer unpacks to less.
    is_plausible = (sizes > 0) & (sizes < 2**40)
    return int(sizes[is_plausible].sum())


def _as_frame(arrow_table: Any) -> pd.DataFrame:
    """Return an Arrow table as a frame with plain names and types, and its rows numbered from 0.

    An index that pandas stored becomes columns, unless it is only unnamed integers.
    """
    require_cells(arrow_table.num_rows * arrow_table.num_columns)
    arrow_table.validate(full=True)
    # A file that pandas wrote has notes on its types. Only `to_pandas` uses them, to restore such
    # types as `pd.Period` (a month or a quarter, say).
    if arrow_table.schema.pandas_metadata:
        table = arrow_table.to_pandas(date_as_object=False)
    else:
        table = from_foreign_frame(arrow_table)
    table = with_plain_names(table)
    if any(table.index.names) or table.index.dtype.kind != "i":
        names = [name or "" for name in table.index.names]
        table = table.reset_index(names=names, allow_duplicates=True)
    return with_plain_names(with_plain_types(table.reset_index(drop=True)))
