"""The one reader of tables: bytes, then rows of cells, then tables, then typed columns."""
