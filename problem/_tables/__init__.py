"""The one reader of tables: bytes, then rows of cells, then tables, then typed columns."""

from postodds.problem._tables._read import Source, read_table

__all__ = ["Source", "read_table"]
