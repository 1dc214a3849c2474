"""Geometry from SPS files. Relations stay as ranges of channels, and are expanded for each batch."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fbpick.errors import InputError
from fbpick.io.geometry.read_once import read_once
from fbpick.io.geometry.sps_records import MOST_POINT_NUMBER, read_records
from fbpick.picks import join_columns
from fbpick.traces.batch import Columns
from fbpick.traces.units import METRES_PER_UNIT

KIND_NAMES = {"S": "source", "R": "receiver", "X": "relation"}
_AXES = {"x": "easting", "y": "northing", "z": "elevation"}
_CHANNELS = 100_000  # a channel number has at most five digits


@dataclass(frozen=True)
class Sps:
    """The `tables` of S, R and X records, each in order of its column `key`."""

    paths: tuple[Path, ...]
    tables: dict[str, Columns]
    channel_steps: tuple[int, ...]
    length_unit: str | None

    @property
    def has_holes(self) -> bool:
        """Whether any source has a depth or an uphole time."""
        return any((self.tables["S"][name] > 0).any() for name in ("depth", "uphole"))

    def place(self, kind: str, row: int) -> str:
        """The file and line that a record is from."""
        return _place(self.paths, self.tables[kind], row)

    def rows_of(self, ffid: np.ndarray, channel: np.ndarray) -> dict[str, np.ndarray]:
        """Each trace's row among the S, R and X records, or -1."""
        relations = self.tables["X"]
        rows = np.full(len(ffid), -1)
        for step in self.channel_steps:
            keys = _relation_keys(ffid, step, channel)
            found = np.searchsorted(relations["key"], keys, side="right") - 1
            is_within = (found >= 0) & (keys <= relations["last_key"][found])
            is_within &= (channel >= 0) & (channel < _CHANNELS)
            twice = is_within & (rows >= 0)
            if twice.any():
                raise _overlap(self.paths, relations, rows[twice][0], found[twice][0])
            rows = np.where(is_within, found, rows)
        steps = (channel - relations["first_channel"][rows]) / relations["channel_step"][rows]
        hundredths = np.rint(100 * steps * relations["point_step"][rows] * (rows >= 0))
        keys = relations["receiver_key"][rows] + hundredths.astype(np.int64)
        return {
            "S": np.where(rows >= 0, relations["source_row"][rows], -1),
            "R": np.where(rows >= 0, find_rows(self.tables["R"]["key"], keys), -1),
            "X": rows,
        }

    def columns(self, headers: Columns, length_unit: str) -> Columns:
        """What the files say of these traces, in the survey's unit; NaN where they say nothing."""
        rows = self.rows_of(headers["ffid"], headers["channel"])
        scale = METRES_PER_UNIT[self.length_unit or length_unit] / METRES_PER_UNIT[length_unit]

        def column(kind: str, name: str) -> np.ndarray:
            return np.where(rows[kind] >= 0, self.tables[kind][name][rows[kind]], np.nan)

        depth = scale * column("S", "depth")
        uphole = column("S", "uphole")
        return {
            **{
                f"{KIND_NAMES[kind]}_{axis}": scale * column(kind, name)
                for kind in "SR"
                for axis, name in _AXES.items()
            },
            "source_depth": np.where(depth > 0, depth, np.nan),
            "uphole_ms": np.where(uphole > 0, uphole, np.nan),
        }


def find_rows(sorted_keys: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Where each key is among the sorted ones, or -1."""
    rows = np.searchsorted(sorted_keys, keys).clip(max=len(sorted_keys) - 1)
    return np.where(sorted_keys[rows] == keys, rows, -1)


@read_once
def read_sps(*paths: Path) -> Sps:
    """The geometry in these files, which may come in any order."""
    records = read_records(paths)
    tables = {}
    for kind, name in KIND_NAMES.items():
        if not records.blocks[kind]:
            raise InputError(
                f"{', '.join(map(str, paths))}: there is no {name} ({kind}) record. Give the S, R "
                "and X files together in input.sps."
            )
        tables[kind] = join_columns(records.blocks.pop(kind))
    for kind in "SR":
        tables[kind] = _points(paths, tables[kind])
    tables["X"] = _relations(paths, tables["X"], tables["S"])
    steps = tuple(np.unique(tables["X"]["channel_step"]).tolist())
    return Sps(paths, tables, steps, records.length_unit)


def _points(paths: tuple[Path, ...], table: Columns) -> Columns:
    table["key"] = _point_keys(table.pop("line"), table.pop("index"), table.pop("point"))
    table = _sorted_distinct(table, tuple(_AXES.values()))
    clashes = np.flatnonzero(np.diff(table["key"]) == 0)
    if len(clashes):
        first, second = (_place(paths, table, row) for row in (clashes[0], clashes[0] + 1))
        raise InputError(
            f"{first} and {second} give one point different positions. Keep one, or give the "
            "point that was moved another index."
        )
    return table


def _relations(paths: tuple[Path, ...], given: Columns, sources: Columns) -> Columns:
    first, last, step = (
        given[name].astype(np.int64) for name in ("first_channel", "last_channel", "channel_step")
    )
    step = np.maximum(step, 1)
    is_odd = ((last - first) % step != 0) | (np.maximum(first, last) >= _CHANNELS)
    if is_odd.any():
        raise InputError(
            f"{_place(paths, given, int(np.argmax(is_odd)))} has channels that do not run from the "
            "first to the last in whole steps. Correct it."
        )
    points = given["last_receiver"] - given["first_receiver"]
    source_keys = _point_keys(given["line"], given["index"], given["point"])
    table = {
        "key": _relation_keys(given["ffid"], step, np.minimum(first, last)),
        "last_key": _relation_keys(given["ffid"], step, np.maximum(first, last)),
        "first_channel": first.astype(np.int32),
        "channel_step": step.astype(np.int8),
        "point_step": points / np.where(first == last, np.inf, (last - first) / step),
        "receiver_key": _point_keys(
            given["receiver_line"], given["receiver_index"], given["first_receiver"]
        ),
        "source_row": find_rows(sources["key"], source_keys),
        "file": given["file"],
        "file_line": given["file_line"],
    }
    table = _sorted_distinct(table, ("last_key", "point_step", "receiver_key", "source_row"))
    clashes = np.flatnonzero(table["key"][1:] <= table["last_key"][:-1])
    if len(clashes):
        raise _overlap(paths, table, clashes[0], clashes[0] + 1)
    return table


def _sorted_distinct(table: Columns, compared: tuple[str, ...]) -> Columns:
    """Daily files repeat records, so a row that agrees with the one before it is dropped."""
    order = np.argsort(table["key"], kind="stable")
    differs = [np.abs(np.diff(table[name][order])) > 0 for name in ("key", *compared)]
    kept = order[np.append(True, np.logical_or.reduce(differs))]
    return {name: column[kept] for name, column in table.items()}


def _point_keys(line: np.ndarray, index: np.ndarray, point: np.ndarray) -> np.ndarray:
    """One integer for a line, an index and a point number, which counts in hundredths."""
    hundredths = np.rint(100 * (point + MOST_POINT_NUMBER)).astype(np.int64)
    keys: np.ndarray = ((10 * line.astype(np.int64) + index.astype(np.int64)) << 35) + hundredths
    return keys


def _relation_keys(ffid: np.ndarray, step: np.ndarray | int, channel: np.ndarray) -> np.ndarray:
    """Keys under which a relation's channels are one range, though components interleave."""
    channel = channel.astype(np.int64)
    keys: np.ndarray = ((ffid.astype(np.int64) * 10 + step) * 10 + channel % step) * _CHANNELS
    return keys + channel


def _place(paths: tuple[Path, ...], table: Columns, row: int) -> str:
    return f"{paths[table['file'][row]]}: line {table['file_line'][row]:,}"


def _overlap(paths: tuple[Path, ...], table: Columns, first: int, second: int) -> InputError:
    return InputError(
        f"{_place(paths, table, first)} and {_place(paths, table, second)} give different geometry "
        "for one FFID and channel. Keep one; if FFIDs were used twice, pick each part with its own "
        "X file."
    )
