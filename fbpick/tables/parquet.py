"""The pick table as Parquet.

A Parquet file cannot be added to after a crash, so a run spools plain records and converts them.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fbpick.gather import IDENTITY_COLUMNS
from fbpick.picks import FLAG_TYPE, STATUS_NAMES, flag_text
from fbpick.tables.columns import decimals_of, in_table_order
from fbpick.traces.batch import Columns

_CODES = {"status": np.uint8, "flags": FLAG_TYPE, "file": np.uint32}
_GROUP_ROWS = 1 << 18


def record_type(names: Sequence[str]) -> np.dtype:
    """One row, with text columns as codes."""
    kinds = dict.fromkeys(IDENTITY_COLUMNS, np.int64) | _CODES
    return np.dtype([(name, kinds.get(name, np.float64)) for name in names])


def as_records(columns: Columns) -> bytes:
    """The rows as spooled, rounded as CSV is."""
    records = np.empty(len(columns["trace"]), record_type(list(in_table_order(columns))))
    for name, column in columns.items():
        records[name] = column.round(decimals_of(name)) if column.dtype.kind == "f" else column
    return records.tobytes()


def as_arrow(columns: Columns, files: Sequence[str] = ()) -> Any:
    """Columns with codes and NaN as an Arrow table with text and nulls."""
    import pyarrow as pa

    flags = np.flatnonzero(np.bincount(columns["flags"]))
    columns = {**columns, "flags": np.searchsorted(flags, columns["flags"])}
    labels = {"status": STATUS_NAMES, "flags": [flag_text(int(bits)) for bits in flags]}
    labels["file"] = [name.encode(errors="replace").decode() for name in files]
    arrays = {
        name: pa.array(np.ascontiguousarray(columns[name]), from_pandas=True) for name in columns
    }
    return pa.table(
        {
            name: pa.array(labels[name]).take(array) if name in labels else array
            for name, array in arrays.items()
        }
    )


def write_parquet(spool: Path, names: Sequence[str], files: Sequence[str], path: Path) -> None:
    """Convert spooled records, in row groups of one size so that the bytes are always the same."""
    import pyarrow.parquet

    with spool.open("rb") as records, path.open("wb") as file:
        writer = None
        while len(rows := np.fromfile(records, record_type(names), _GROUP_ROWS)):
            table = as_arrow({name: rows[name] for name in names}, files)
            writer = writer or pyarrow.parquet.ParquetWriter(file, table.schema)
            writer.write_table(table)
        if writer:
            writer.close()
