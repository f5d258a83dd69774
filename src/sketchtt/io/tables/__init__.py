"""Long tables: each row has a label for every mode, and a value."""

from sketchtt.io.tables.delimited import read_delimited
from sketchtt.io.tables.frames import read_frame, read_parquet

__all__ = ["read_delimited", "read_frame", "read_parquet"]
