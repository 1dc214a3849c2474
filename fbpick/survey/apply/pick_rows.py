"""Reads the rows of any pick table as the status and flags that a header can hold."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fbpick.errors import InputError, did_you_mean
from fbpick.io.geometry.geometry import PLAN_COLUMNS
from fbpick.picks import FLAG_NAMES, FLAG_TYPE, STATUS_NAMES, Flag, Status
from fbpick.tables.database import with_columns
from fbpick.tables.match.rule import KEY_COLUMNS
from fbpick.tables.pick_table import PickTable
from fbpick.tables.statuses import row_name

_VALUES = ("offset", "time_ms", "snr_db", "status", "stated", "flags")
_NAMES = tuple(dict.fromkeys(KEY_COLUMNS + PLAN_COLUMNS + _VALUES))
_LARGEST_SNR_DB = 500


def pick_rows(table: PickTable) -> Iterator[Any]:
    """Arrow blocks with status and flags as codes. Rows with no time and no status are dropped."""
    rows = 0
    for block in table.blocks(_NAMES, is_strict=True):
        coded = _coded(table, block)
        rows += len(coded)
        yield coded
    if not rows:
        raise InputError(f"{table.path}: it has no picks. Fill in time_ms, or give another table.")


def _coded(table: PickTable, block: Any) -> Any:
    snr_db = block["snr_db"].to_numpy()
    if odd := block.filter(np.abs(snr_db) > _LARGEST_SNR_DB)[:1].to_pylist():
        raise InputError(
            f"{table.path}: {row_name(odd[0])} has an impossible snr_db. Correct it, or empty it."
        )
    status = pc.index_in(block["status"], pa.array(STATUS_NAMES)).to_numpy()
    # fbpick's own rows have a flags column, and a status that agrees with their time.
    is_manual = pc.not_equal(block["status"], block["stated"]).to_numpy() | (not table.has("flags"))
    columns = {
        "snr_db": np.where(is_manual, np.nan, snr_db),
        "status": status.astype(np.uint8),
        "flags": np.where(is_manual, FLAG_TYPE(Flag.MANUAL), _flag_codes(table, block["flags"])),
    }
    is_stated = pc.not_equal(block["stated"], "").to_numpy()
    return with_columns(block, columns).filter(is_stated | (status != Status.NONE))


def _flag_codes(table: PickTable, cells: Any) -> np.ndarray:
    cells = pc.fill_null(cells, "")
    texts = pc.unique(cells)
    codes = np.array([_flag_bits(table, text) for text in texts.to_pylist()], FLAG_TYPE)
    return codes[pc.index_in(cells, texts).to_numpy()]


def _flag_bits(table: PickTable, text: str) -> int:
    names = {name.strip() for name in text.split("|")} - {""}
    if odd := names - set(FLAG_NAMES):
        name = min(odd)[:40]
        raise InputError(
            f"{table.path}: a row has the flag {name!r}.{did_you_mean(name, FLAG_NAMES)} "
            f"Use one of {', '.join(FLAG_NAMES)}."
        )
    return sum(1 << FLAG_NAMES.index(name) for name in names)
