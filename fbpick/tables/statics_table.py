"""The statics table: one row for each source and each receiver station."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from fbpick.errors import InputError
from fbpick.io.text.dialect import sniff
from fbpick.io.text.text_table import text_blocks
from fbpick.traces.batch import Columns

KINDS = ("source", "receiver")
_NEEDED = ("kind", "x", "static_ms")
_NUMBERS = ("ffid", "x", "y", "static_ms")
_REMEDY = "Give a table that `fbpick statics` wrote, or one with kind, ffid, x, y and static_ms."


@dataclass(frozen=True)
class Stations:
    """The rows of one kind; NaN stands for an empty cell.

    `x` and `y` are as the survey's pick table has them. `static_ms` is added to a trace's times.
    """

    ffid: np.ndarray
    x: np.ndarray
    y: np.ndarray
    static_ms: np.ndarray
    line: np.ndarray  # in the file, from 1


def is_statics_table(path: Path) -> bool:
    """Whether a file is a text table with statics and no picks."""
    try:
        return "time_ms" not in sniff(path, [("static_ms",)], _REMEDY).names
    except InputError:
        return False


def read_statics(path: Path) -> dict[str, Stations]:
    """The table's stations by kind. Other columns are ignored."""
    dialect = sniff(path, [_NEEDED], _REMEDY)
    blocks = list(text_blocks(dialect, ("kind", *_NUMBERS)))
    if not sum(map(len, blocks)):
        raise InputError(f"{path}: it has a header but no rows. {_REMEDY}")
    table = pa.concat_tables(blocks)
    kinds = np.array([text.strip().lower() for text in table["kind"].to_pylist()])
    columns = {
        name: np.asarray(table[name]) if name in table.column_names else np.full(len(table), np.nan)
        for name in (*_NUMBERS, "line")
    }
    is_named = np.isfinite(columns["x"]) | (kinds == "source") & np.isfinite(columns["ffid"])
    for is_wrong, fault in (
        (~np.isin(kinds, KINDS), "a kind other than source or receiver"),
        (~is_named & np.isfinite(columns["static_ms"]), "a static but no x"),
    ):
        if is_wrong.any():
            line = columns["line"][is_wrong.argmax()]
            raise InputError(f"{path}: line {line:,} has {fault}. Correct it, or delete it.")
    return {
        kind: Stations(**{name: each[(kinds == kind) & is_named] for name, each in columns.items()})
        for kind in KINDS
    }


def write_statics(columns: Columns, path: Path) -> None:
    """Write CSV, with an empty cell for NaN. Positions keep all their digits, to match the picks'."""

    def cells(name: str) -> list[str]:
        if name == "kind":
            return list(columns[name])
        values = columns[name] if name in ("x", "y", "z") else columns[name].round(2)
        values = values + 0.0  # so that -0 is written as 0
        return ["" if np.isnan(v) else np.format_float_positional(v, trim="-") for v in values]

    rows = [list(columns), *zip(*map(cells, columns), strict=True)]
    path.write_bytes("".join(",".join(row) + "\n" for row in rows).encode())
