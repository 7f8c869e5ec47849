"""Parquet files, where pyarrow is installed."""

import io

import pandas as pd

from postodds.problem._errors import InputError
from postodds.problem._tables._bytes import require_cells, require_size


def read_parquet(content: bytes) -> pd.DataFrame:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError("Parquet needs pyarrow: pip install pyarrow.") from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        require_cells(about.num_rows * about.num_columns)
        require_size(sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)))
        columns = file.read()
        columns.validate(full=True)
        table: pd.DataFrame = columns.to_pandas(date_as_object=False)
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"the Parquet file is damaged ({error}).") from None
    if any(table.index.names) or table.index.dtype.kind != "i":
        table = table.reset_index(names=[name or "" for name in table.index.names])
    return table.reset_index(drop=True).rename(columns=lambda name: str(name).strip())
