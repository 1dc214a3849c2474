"""Geometry from a table beside the survey, joined on FFID and channel."""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fbpick.batch import Columns
from fbpick.config.schema import Input
from fbpick.errors import InputError, unreadable
from fbpick.gather import GEOMETRY_COLUMNS
from fbpick.io.seismic.geometry import PLAN_COLUMNS, distances
from fbpick.io.tables.dialect import sniff
from fbpick.picks import join_columns

_REMEDY = "Give ffid, channel, and source_x and receiver_x (with _y and _z if known) or offset."


@dataclass(frozen=True)
class SideGeometry:
    """The table's rows, in order of their keys."""

    keys: np.ndarray
    lines: np.ndarray
    columns: Columns

    def rows_of(self, words: Columns) -> np.ndarray:
        """Each trace's row, or -1."""
        keys = _keys(words)
        rows = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[rows] == keys, rows, -1)

    def apply(self, headers: Columns, settings: Input) -> None:
        """Put the table's values in place of the headers', on the traces that it has."""
        rows = self.rows_of(headers)
        given = {
            name: np.where(rows >= 0, column[rows], np.nan) for name, column in self.columns.items()
        }
        for name, column in given.items():
            headers[name] = np.where(np.isnan(column), headers[name], column)
        if settings.offsets == "none":
            headers["offset"][:] = np.nan
        elif "source_x" in given:
            # On a line given by x alone, y must not come from the headers' other system.
            plan = {name: given.get(name, 0 * given["source_x"]) for name in PLAN_COLUMNS}
            measured = distances(plan, settings)
            is_stated = np.isfinite(given.get("offset", np.nan)) & (settings.offsets == "header")
            headers["offset"] = np.where(
                np.isnan(measured) | is_stated, headers["offset"], measured
            )
        headers["offset"] = np.abs(headers["offset"])


def side_geometry(path: Path) -> SideGeometry:
    """The table, read once by each process."""
    try:
        facts = path.stat()
    except OSError as error:
        raise unreadable(path, error) from None
    return _read(path.absolute(), path, facts.st_mtime_ns, facts.st_size)


@functools.lru_cache(maxsize=1)
def _read(place: Path, path: Path, changed_ns: int, size: int) -> SideGeometry:
    from fbpick.io.tables.text_table import text_blocks

    needed = (("ffid", "channel", "source_x", "receiver_x"), ("ffid", "channel", "offset"))
    blocks = [
        {name: block[name].to_numpy() for name in block.column_names}
        for block in text_blocks(
            sniff(path, needed, _REMEDY), ("ffid", "channel", *GEOMETRY_COLUMNS)
        )
        if len(block)
    ]
    if not blocks:
        raise InputError(f"{path}: it has a header but no rows. {_REMEDY}")
    table = join_columns(blocks)
    is_keyless = np.isnan(table["ffid"] + table["channel"])
    if is_keyless.any():
        line = table["line"][np.argmax(is_keyless)]
        raise InputError(f"{path}: line {line:,} lacks an ffid or a channel. Fill in both.")
    keys = _keys(table)
    order = np.argsort(keys, kind="stable")
    keys, lines = keys[order], table["line"][order]
    columns = {name: table[name][order] for name in GEOMETRY_COLUMNS if name in table}
    for axis in "xy":
        if (f"source_{axis}" in columns) != (f"receiver_{axis}" in columns):
            raise InputError(
                f"{path}: it has only one of source_{axis} and receiver_{axis}. Give both."
            )
    is_repeat = np.diff(keys) == 0
    for column in columns.values():
        if (differs := is_repeat & (np.abs(np.diff(column)) > 0)).any():
            row = int(np.argmax(differs))
            raise InputError(
                f"{path}: lines {lines[row]:,} and {lines[row + 1]:,} give different geometry for "
                "one FFID and channel. Keep one of them."
            )
    kept = np.append(True, ~is_repeat)
    return SideGeometry(keys[kept], lines[kept], {name: columns[name][kept] for name in columns})


def _keys(columns: Columns) -> np.ndarray:
    return (columns["ffid"].astype(np.int64) << 32) + columns["channel"].astype(np.int64)
