"""The pick table: its columns, and its CSV form."""

import re
from collections.abc import Sequence

import numpy as np

from fbpick.config.schema import Config, extra_columns
from fbpick.gather import GEOMETRY_COLUMNS, HOLE_COLUMNS, IDENTITY_COLUMNS, POSITION_COLUMNS
from fbpick.picks import STATUS_NAMES, Picks, flag_text
from fbpick.traces.batch import Columns

PICK_COLUMNS = ("time_ms", "snr_db", "uncertainty_ms", "status", "flags")
TABLE_COLUMNS = (*IDENTITY_COLUMNS, *GEOMETRY_COLUMNS, *PICK_COLUMNS)
# Other columns have three decimals: times are whole microseconds, as in trace headers.
_DECIMALS = {
    **dict.fromkeys(IDENTITY_COLUMNS, 0),
    **dict.fromkeys(POSITION_COLUMNS, 7),
    "snr_db": 1,
    **{f"snr{arrival}_db": 1 for arrival in range(2, 10)},
}
_ROWS_AT_ONCE = 16_384


def table_names(config: Config, names_files: bool, has_holes: bool = False) -> tuple[str, ...]:
    """The columns that a run with this config writes."""
    names = TABLE_COLUMNS + extra_columns(config)
    if names_files:
        names += ("file",)
    if has_holes:
        names += HOLE_COLUMNS
    return (*names, "confidence")


def is_optional_column(name: str) -> bool:
    """Whether a run writes a column of this name only for some settings or surveys."""
    is_later_arrival = re.fullmatch(r"time\d_ms|snr\d_db", name) is not None
    return is_later_arrival or name in ("trough_ms", "peak_ms", "file", *HOLE_COLUMNS)


def table_columns(headers: Columns, picks: Picks) -> Columns:
    """The columns of headers and picks, with status and flags as their codes."""
    return {
        **{name: headers[name] for name in (*IDENTITY_COLUMNS, *GEOMETRY_COLUMNS)},
        "time_ms": picks.time_ms,
        "snr_db": picks.snr_db,
        "uncertainty_ms": picks.uncertainty_ms,
        "status": picks._status,
        "flags": picks._flags,
        **picks.extra,
        "confidence": picks.confidence,
    }


def in_table_order(columns: Columns) -> Columns:
    """Confidence follows the columns that only some tables have, which came before it."""
    ordered = dict(columns)
    if "confidence" in ordered:
        ordered["confidence"] = ordered.pop("confidence")
    return ordered


def csv_header(names: Sequence[str]) -> bytes:
    """The header row."""
    return (",".join(names) + "\n").encode()


def decimals_of(name: str) -> int:
    """How many decimals a column of numbers is stored with."""
    return _DECIMALS.get(name, 3)


def inert_text(name: str) -> str:
    """A file's name in a form that no spreadsheet runs as a formula."""
    return "./" + name if name.startswith(("=", "+", "-", "@", "\t", "\r")) else name


def csv_text(text: str) -> str:
    """A user's text as a cell that neither splits the row nor runs as a formula."""
    text = inert_text(text)
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',"\r\n') else text


def hole_columns(headers: Columns, has_holes: bool) -> Columns:
    """The columns that are added for a survey with buried shots."""
    return {name: headers[name] for name in HOLE_COLUMNS} if has_holes else {}


def csv_rows(columns: Columns, file_name: str | None = None, last: Columns | None = None) -> bytes:
    """The rows as CSV: the columns, any file's name, the `last` ones, and then any confidence."""
    from fbpick.tables.csv_format import MOST_CELL_BYTES, format_rows

    flags = np.flatnonzero(np.bincount(columns["flags"]))
    labels = [*STATUS_NAMES, *(flag_text(int(bits)) for bits in flags)]
    columns = {**columns, "flags": len(STATUS_NAMES) + np.searchsorted(flags, columns["flags"])}
    if file_name is not None:
        columns["file"] = np.full(len(columns["flags"]), len(labels))
        labels.append(csv_text(file_name))
    columns = in_table_order(columns | (last or {}))
    encoded = [label.encode(errors="replace") for label in labels]
    label_bytes = np.frombuffer(b"".join(encoded), np.uint8)
    label_ends = np.cumsum([0, *map(len, encoded)])
    decimals = np.array(
        [-1 if name in ("status", "flags", "file") else decimals_of(name) for name in columns]
    )
    is_trimmed = np.array([name in (*GEOMETRY_COLUMNS, *HOLE_COLUMNS) for name in columns])
    row_bytes = len(columns) * MOST_CELL_BYTES + 2 * max(map(len, encoded))
    parts = []
    for start in range(0, len(columns["flags"]), _ROWS_AT_ONCE):
        values = np.array([part[start : start + _ROWS_AT_ONCE] for part in columns.values()], float)
        out = np.empty(values.shape[1] * row_bytes, np.uint8)
        size = format_rows(values, decimals, is_trimmed, label_bytes, label_ends, out)
        parts.append(out[:size].tobytes())
    return b"".join(parts)
