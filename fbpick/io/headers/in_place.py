"""Writes chosen header bytes of a user's file, and keeps what they replace.

An undo file is one line of JSON that says where the bytes go, then the old bytes of each trace.
"""

import glob
import json
import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fbpick.errors import InputError
from fbpick.io.atomic import atomic_path
from fbpick.io.digest import sample_digest
from fbpick.io.layout import Layout
from fbpick.io.locks import opened_to_patch
from fbpick.system import sync, write_at

logger = logging.getLogger("fbpick")

Rows = Iterator[np.ndarray]
UNDO_FORMAT = 1
_ROWS_AT_ONCE = 1 << 16


def read_rows(path: Path, start: int, shape: tuple[int, int]) -> Rows:
    """A file's bytes from `start` on, as blocks of rows."""
    with path.open("rb") as file:
        file.seek(start)
        for first in range(0, shape[0], _ROWS_AT_ONCE):
            data = file.read(min(_ROWS_AT_ONCE, shape[0] - first) * shape[1])
            yield np.frombuffer(data, np.uint8).reshape(-1, shape[1])


def patch_headers(layout: Layout, columns: np.ndarray, rows: Rows) -> None:
    """Write one row of bytes into each trace header. No other byte is ever passed to a write."""
    runs = np.split(np.arange(len(columns)), np.flatnonzero(np.diff(columns) > 1) + 1)
    with opened_to_patch(layout.path) as descriptor:
        first = 0
        for block in rows:
            for run in runs:
                values = np.ascontiguousarray(block[:, run]).view(f"V{len(run)}").ravel().tolist()
                position = layout.byte_of(first) + int(columns[run[0]])
                for value in values:
                    write_at(descriptor, value, position)
                    position += layout.trace_bytes
            first += len(block)
        sync(descriptor)


def undo_paths(path: Path) -> list[Path]:
    """A file's undo files, the oldest first."""
    found = path.parent.glob(f"{glob.escape(path.name)}.undo-*")
    numbered = {undo.name.rpartition("-")[2]: undo for undo in found}
    return [numbered[number] for number in sorted(filter(str.isdecimal, numbered), key=int)]


def next_undo_path(path: Path) -> Path:
    """A name that replaces no earlier undo file."""
    number = max((int(undo.name.rpartition("-")[2]) for undo in undo_paths(path)), default=0)
    return path.with_name(f"{path.name}.undo-{number + 1}")


def save_undo(path: Path, layout: Layout, columns: np.ndarray, rows: Rows) -> None:
    """Keep the bytes that are about to be replaced."""
    where = {**vars(layout), "path": layout.path.name}
    head = {"format": UNDO_FORMAT, "layout": where, "columns": columns.tolist()}
    head["samples_digest"] = sample_digest(layout, np.arange(layout.header_bytes))
    with atomic_path(path) as working, working.open("wb") as file:
        file.write(json.dumps(head).encode() + b"\n")
        file.writelines(block.tobytes() for block in rows)
    logger.info(
        "%s: the replaced bytes are in %s; `fbpick restore` puts them back.", layout.path, path
    )


def apply_undo(undo: Path, path: Path) -> np.ndarray:
    """Put an undo file's bytes back, once sure that they belong to this file; say which they were."""
    with undo.open("rb") as file:
        line = file.readline(1 << 16)
    try:
        head = json.loads(line)
        layout = Layout(**{**head["layout"], "path": path})
        columns = np.array(head["columns"])
        size = len(line) + layout.traces * len(columns)
        if head["format"] != UNDO_FORMAT or undo.stat().st_size != size:
            raise ValueError
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{undo}: it is damaged, or from a newer fbpick. {path} was left as it is."
        ) from None
    if head["samples_digest"] != sample_digest(layout, np.arange(layout.header_bytes)):
        raise InputError(
            f"{undo}: it was saved from other data than {path} now holds, so nothing was "
            "restored. Put it beside the file that it came from."
        )
    patch_headers(layout, columns, read_rows(undo, len(line), (layout.traces, len(columns))))
    return columns
