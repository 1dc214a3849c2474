"""Geometry from a table beside the survey, joined on FFID and channel or on file and trace."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fbpick.errors import InputError
from fbpick.gather import GEOMETRY_COLUMNS, HOLE_COLUMNS, IDENTITY_COLUMNS
from fbpick.io.geometry.read_once import read_once
from fbpick.io.geometry.sps_tables import find_rows
from fbpick.io.text.dialect import Dialect, sniff
from fbpick.picks import join_columns
from fbpick.traces.batch import Columns

_REMEDY = (
    "Give ffid and channel, or file; and source_x and receiver_x (with _y and _z if known) or "
    "offset."
)
_VALUES = (*GEOMETRY_COLUMNS, *HOLE_COLUMNS)


@dataclass(frozen=True)
class _Index:
    """Finds rows by a pair of whole numbers. Of rows that repeat each other it has the first."""

    keys: np.ndarray
    rows: np.ndarray

    def find(self, major: np.ndarray, minor: np.ndarray) -> np.ndarray:
        found = find_rows(self.keys, _keys(major, minor))
        return np.where(found >= 0, self.rows[found], -1)


@dataclass(frozen=True)
class SideGeometry:
    """The table's rows. A file that it names is joined by that name, and any other by FFID."""

    lines: np.ndarray
    columns: Columns
    by_ffid: _Index | None
    by_file: dict[str, tuple[tuple[str, ...], _Index]]  # with the columns that tell its rows apart
    dialect: Dialect

    @property
    def has_holes(self) -> bool:
        """Whether any source has a depth or an uphole time."""
        return any((self.columns[name] > 0).any() for name in HOLE_COLUMNS if name in self.columns)

    @property
    def distinct_rows(self) -> np.ndarray:
        """The rows that repeat no other."""
        if self.by_ffid and not self.by_file:
            return self.by_ffid.rows
        return np.concatenate([index.rows for _, index in self.by_file.values()])

    def rows_of(self, headers: Columns, file: Path) -> np.ndarray:
        """Each trace's row, or -1."""
        ffid = headers["ffid"]
        channel = headers["channel"]
        trace = headers["trace"]
        for name in (file.name, file.name.lower(), file.stem.lower()):
            if name in self.by_file:
                keys, index = self.by_file[name]
                # Where channels are not numbered, they count the file's traces from 1.
                minor = trace if "trace" in keys else np.where(channel == 0, trace + 1, channel)
                major = ffid if "ffid" in keys else np.zeros_like(ffid)
                return index.find(major, minor)
        return self.by_ffid.find(ffid, channel) if self.by_ffid else np.full(len(trace), -1)

    def values(self, headers: Columns, file: Path, length_unit: str) -> Columns:
        """What the table says of these traces, in the survey's unit; NaN where it says nothing."""
        rows = self.rows_of(headers, file)
        values = {}
        for name, column in self.columns.items():
            factor = self.dialect.length_factor(name, length_unit)
            values[name] = np.where(rows >= 0, factor * column[rows], np.nan)
        return values


def read_columns(dialect: Dialect, names: Sequence[str], remedy: str) -> Columns:
    """Those of the named columns that a table has, and `line`."""
    from fbpick.io.text.text_table import text_blocks

    blocks = [
        {name: block[name].to_numpy() for name in block.column_names}
        for block in text_blocks(dialect, names)
        if len(block)
    ]
    if not blocks:
        raise InputError(f"{dialect.path}: it has a header but no rows. {remedy}")
    return join_columns(blocks)


@read_once
def side_geometry(path: Path) -> SideGeometry:
    """The table."""
    needed = [
        (*key, *values)
        for key in (("ffid", "channel"), ("file",))
        for values in (("source_x", "receiver_x"), ("offset",))
    ]
    dialect = sniff(path, needed, _REMEDY)
    keys = ("file", *IDENTITY_COLUMNS) if "file" in dialect.names else ("ffid", "channel")
    table = read_columns(dialect, (*keys, *_VALUES), _REMEDY)
    for axis in "xy":
        if (f"source_{axis}" in table) != (f"receiver_{axis}" in table):
            raise InputError(
                f"{path}: it has only one of source_{axis} and receiver_{axis}. Give both."
            )
    by_ffid = None
    by_file = _by_file(path, table) if "file" in table else {}
    if "ffid" in table and "channel" in table:
        try:
            by_ffid = _index(path, table, np.arange(len(table["line"])), ("ffid", "channel"))
        except InputError:
            if not by_file:
                raise
    columns = {name: table[name] for name in _VALUES if name in table}
    return SideGeometry(table["line"], columns, by_ffid, by_file, dialect)


def _by_file(path: Path, table: Columns) -> dict[str, tuple[tuple[str, ...], _Index]]:
    """Within a file, rows go by `trace`, or else by `channel`, or else by their order."""
    cells, codes = np.unique(table["file"], return_inverse=True)
    names, merged = np.unique(
        [re.split(r"[/\\]", c.strip())[-1] for c in cells], return_inverse=True
    )
    codes = merged[codes]
    if not names[0]:
        if len(names) == 1 and "ffid" in table and "channel" in table:
            return {}
        line = table["line"][np.argmin(codes)]
        raise InputError(f"{path}: line {line:,} names no file. Fill it in on every row.")
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    by_file: dict[str, tuple[tuple[str, ...], _Index]] = {}
    for name, rows in zip(names.tolist(), groups, strict=True):
        if "trace" in table:
            by_file[name] = ("trace",), _index(path, table, rows, ("trace",))
        elif "channel" in table and table["channel"][rows].any():
            has_shots = "ffid" in table and np.ptp(table["ffid"][rows]) > 0
            keys = ("ffid", "channel") if has_shots else ("channel",)
            by_file[name] = keys, _index(path, table, rows, keys)
        else:
            by_file[name] = ("trace",), _Index(np.arange(len(rows)), rows)
    return {name.lower(): entry for name, entry in by_file.items()} | by_file


def _index(path: Path, table: Columns, rows: np.ndarray, names: tuple[str, ...]) -> _Index:
    major = table[names[0]][rows] if len(names) > 1 else np.zeros(len(rows))
    minor = table[names[-1]][rows]
    is_keyless = np.isnan(major + minor)
    if is_keyless.any():
        wanted = "an ffid or a channel" if len(names) > 1 else f"a {names[0]}"
        line = table["line"][rows[np.argmax(is_keyless)]]
        raise InputError(f"{path}: line {line:,} lacks {wanted}. Fill it in.")
    keys = _keys(major, minor)
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    rows = rows[order]
    is_repeat = np.diff(keys) == 0
    for name in _VALUES:
        if name not in table:
            continue
        differs = is_repeat & (np.abs(np.diff(table[name][rows])) > 0)
        if differs.any():
            row = np.argmax(differs)
            first = table["line"][rows[row]]
            second = table["line"][rows[row + 1]]
            raise InputError(
                f"{path}: lines {first:,} and {second:,} give different geometry for one trace. "
                "Keep one of them, or tell them apart by columns `file` and `trace`."
            )
    kept = np.append(True, ~is_repeat)
    return _Index(keys[kept], rows[kept])


def _keys(major: np.ndarray, minor: np.ndarray) -> np.ndarray:
    return (major.astype(np.int64) << 32) + minor.astype(np.int64)
