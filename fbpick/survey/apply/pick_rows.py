"""Reads the rows of any pick table as the status and flags that a header can hold."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fbpick.errors import InputError, did_you_mean
from fbpick.gather import IDENTITY_COLUMNS
from fbpick.io.geometry.geometry import PLAN_COLUMNS
from fbpick.picks import FLAG_NAMES, FLAG_TYPE, Flag, Status
from fbpick.tables.pick_table import PickTable
from fbpick.tables.stated import STATED_STATUSES, TIME_WITHOUT_PICK, row_name

_NAMES = (*IDENTITY_COLUMNS, "file", *PLAN_COLUMNS, "offset", "time_ms", "snr_db", "flags")
_STATED = (*STATED_STATUSES, "")
_REJECTED, _UNSTATED = _STATED.index("rejected"), _STATED.index("")
_LARGEST_SNR_DB = 500


def pick_rows(table: PickTable) -> Iterator[Any]:
    """Arrow blocks with status and flags as codes. Rows with no time and no status are dropped."""
    rows = 0
    for block in table.blocks_as_stated(_NAMES):
        if len(block):
            coded = _coded(table, block)
            rows += len(coded)
            yield coded
    if not rows:
        raise InputError(f"{table.path}: it has no picks. Fill in time_ms, or give another table.")


def _coded(table: PickTable, block: Any) -> Any:
    def refuse(is_wrong: np.ndarray, fault: str) -> None:
        if is_wrong.any():
            row = (block[name][int(is_wrong.argmax())].as_py() for name in IDENTITY_COLUMNS)
            raise InputError(f"{table.path}: {row_name(*row)} {fault}")

    time_ms, snr_db = (np.asarray(block[name]) for name in ("time_ms", "snr_db"))
    texts, index = _distinct(block["status"])
    stated = np.array([_place(table, "status", text, _STATED) for text in texts])[index]
    texts, index = _distinct(block["flags"])
    flags = np.array([_flag_bits(table, text) for text in texts], FLAG_TYPE)[index]
    refuse((stated == Status.NONE) & np.isfinite(time_ms), TIME_WITHOUT_PICK)
    refuse(np.abs(snr_db) > _LARGEST_SNR_DB, "has an impossible snr_db. Correct it, or empty it.")
    has_pick = np.isfinite(time_ms) & (stated != _REJECTED)
    status = np.where(has_pick, np.where(stated == _UNSTATED, Status.GOOD, stated), Status.NONE)
    # fbpick's own rows have a flags column, and a status that agrees with their time.
    is_manual = (status != stated) | ("flags" not in table.names)
    columns = {
        "time_ms": np.where(has_pick, time_ms, np.nan),
        "snr_db": np.where(is_manual, np.nan, snr_db),
        "status": status.astype(np.uint8),
        "flags": np.where(is_manual, FLAG_TYPE(Flag.MANUAL), flags),
    }
    for name, column in columns.items():
        place = block.column_names.index(name)
        block = block.set_column(place, name, pa.array(column, from_pandas=True))
    return block.filter(has_pick | (stated != _UNSTATED))


def _distinct(cells: Any) -> tuple[list[str], np.ndarray]:
    cells = pc.fill_null(cells, "")
    texts = pc.unique(cells)
    plain = [text.strip().lower() for text in texts.to_pylist()]
    return plain, pc.index_in(cells, texts).to_numpy()


def _flag_bits(table: PickTable, text: str) -> int:
    names = {name.strip() for name in text.split("|")} - {""}
    return sum(1 << _place(table, "flag", name, FLAG_NAMES) for name in names)


def _place(table: PickTable, what: str, text: str, choices: tuple[str, ...]) -> int:
    if text not in choices:
        raise InputError(
            f"{table.path}: a row has the {what} {text[:40]!r}.{did_you_mean(text, choices)} "
            f"Use one of {', '.join(filter(None, choices))}."
        )
    return choices.index(text)
