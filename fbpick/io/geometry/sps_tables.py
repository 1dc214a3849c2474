"""Sorts SPS records into tables that are searched by key. Relations stay as ranges of channels."""

from pathlib import Path

import numpy as np

from fbpick.errors import InputError
from fbpick.io.geometry.sps_records import MOST_POINT_NUMBER
from fbpick.traces.batch import Columns

AXES = {"x": "easting", "y": "northing", "z": "elevation"}
CHANNELS = 100_000  # a channel number has at most five digits
POINT_BITS = 35  # the low bits of a point's key, which hold its number
# Relations without an FFID get one from here on, for each source point. No header holds as much.
FIRST_STAND_IN = 1 << 32
# The origin is no station of a survey that lies this many times its own size away from it.
_FAR_FROM_ORIGIN = 10


def find_rows(sorted_keys: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Where each key is among the sorted ones, or -1."""
    if not len(sorted_keys):
        return np.full(len(keys), -1)
    rows = np.minimum(sorted_keys.searchsorted(keys), len(sorted_keys) - 1)
    return np.where(sorted_keys[rows] == keys, rows, -1)


def point_keys(line: np.ndarray, index: np.ndarray, point: np.ndarray) -> np.ndarray:
    """One integer for a line's code, an index and a point number, which counts in hundredths."""
    line_and_index = 10 * line.astype(np.int64) + index.astype(np.int64)
    return np.asarray((line_and_index << POINT_BITS) + point_codes(point))


def point_codes(point: np.ndarray) -> np.ndarray:
    """The low bits of these points' keys."""
    return np.rint(100 * (point + MOST_POINT_NUMBER)).astype(np.int64)


def relation_keys(ffid: np.ndarray, step: np.ndarray | int, channel: np.ndarray) -> np.ndarray:
    """Keys under which a relation's channels are one range, though components interleave."""
    channel = channel.astype(np.int64)
    group = (ffid.astype(np.int64) * 10 + step) * 10 + channel % step
    return np.asarray(group * CHANNELS + channel)


def place_of(paths: tuple[Path, ...], table: Columns, row: int) -> str:
    """The file and line that a record is from."""
    return f"{paths[table['file'][row]]}: line {table['file_line'][row]:,}"


def without_blank_origins(tables: list[Columns]) -> list[Columns]:
    """The S and R records, less those at (0, 0) where that stands for no position."""
    places = [table["easting"] + 1j * table["northing"] for table in tables]
    known = np.concatenate([place[place != 0] for place in places])
    if not len(known):
        return tables
    extent = np.hypot(np.ptp(known.real), np.ptp(known.imag))
    if not np.abs(known).min() > _FAR_FROM_ORIGIN * extent > 0:
        return tables
    return [
        {name: column[place != 0] for name, column in table.items()} if place.any() else table
        for table, place in zip(tables, places, strict=True)
    ]


def point_table(paths: tuple[Path, ...], table: Columns) -> Columns:
    """The S or the R records, in order of their `key`."""
    table["key"] = point_keys(table.pop("line"), table.pop("index"), table.pop("point"))
    table = _sorted_distinct(table, tuple(AXES.values()))
    clashes = np.flatnonzero(np.diff(table["key"]) == 0)
    if len(clashes):
        raise InputError(
            f"{place_of(paths, table, clashes[0])} and {place_of(paths, table, clashes[0] + 1)} "
            "give one point different positions. Keep one, or give the point that was moved "
            "another index."
        )
    return table


def relation_table(paths: tuple[Path, ...], given: Columns) -> tuple[Columns, np.ndarray]:
    """The X records in order of their `key`, and the sorted source keys of those with no FFID."""
    first = given["first_channel"].astype(np.int64)
    step = np.maximum(given["channel_step"].astype(np.int64), 1)
    last = _last_stations_channel(paths, given, step)
    points = given["last_receiver"] - given["first_receiver"]
    source_keys = point_keys(given["line"], given["index"], given["point"])
    # Some programs write 0 for every FFID that they do not know.
    is_unnumbered = np.isnan(given["ffid"]) | (not given["ffid"].any() and np.ptp(source_keys) > 0)
    unnumbered = np.unique(source_keys[is_unnumbered])
    stand_ins = FIRST_STAND_IN + unnumbered.searchsorted(source_keys)
    ffid = np.where(is_unnumbered, stand_ins, given["ffid"]).astype(np.int64)
    table = {
        "key": relation_keys(ffid, step, np.minimum(first, last)),
        "last_key": relation_keys(ffid, step, np.maximum(first, last)),
        "first_channel": first.astype(np.int32),
        "channel_step": step.astype(np.int8),
        "point_step": points / np.where(first == last, np.inf, (last - first) / step),
        "receiver_key": point_keys(
            given["receiver_line"], given["receiver_index"], given["first_receiver"]
        ),
        "source_key": source_keys,
        "file": given["file"],
        "file_line": given["file_line"],
    }
    table = _sorted_distinct(table, ("last_key", "point_step", "receiver_key", "source_key"))
    clashes = np.flatnonzero(table["key"][1:] <= table["last_key"][:-1])
    if len(clashes):
        raise overlap(paths, table, clashes[0], clashes[0] + 1)
    table["has_components"] = _has_components(table)
    return table, unnumbered


def overlap(paths: tuple[Path, ...], table: Columns, first: int, second: int) -> InputError:
    """The refusal of two relations that claim one channel."""
    return InputError(
        f"{place_of(paths, table, first)} and {place_of(paths, table, second)} give different "
        "geometry for one FFID and channel. Keep one; if FFIDs were used twice, pick each part "
        "with its own X file."
    )


def _last_stations_channel(paths: tuple[Path, ...], given: Columns, step: np.ndarray) -> np.ndarray:
    """A relation may end on the last station's first component, or on its last one."""
    first = given["first_channel"].astype(np.int64)
    last = given["last_channel"].astype(np.int64)
    spare = (last - first) % step
    steps = np.maximum((last - first) // step, 1)
    hundredths = np.rint(100 * (given["last_receiver"] - given["first_receiver"]))
    ends_on_component = (last > first) & (spare == step - 1) & (hundredths % steps == 0)
    is_odd = ((spare != 0) & ~ends_on_component) | (np.maximum(first, last) >= CHANNELS)
    if is_odd.any():
        raise InputError(
            f"{place_of(paths, given, int(np.argmax(is_odd)))} has channels that do not run from "
            "the first to the last in whole steps. Correct it."
        )
    return np.asarray(last - spare)


def _has_components(table: Columns) -> np.ndarray:
    """The channels that a step passes over are components, unless they have their own relation."""
    step = table["channel_step"].astype(np.int64)
    ffid = table["key"] // (100 * CHANNELS)
    lowest = table["key"] % CHANNELS
    has_components = step > 1
    # The relation of a station's last component has the others' channels just below its own.
    for channel in (lowest + 1, lowest - 1):
        keys = relation_keys(ffid, step, channel)
        found = table["key"].searchsorted(keys, side="right") - 1
        is_related = (found >= 0) & (keys <= table["last_key"][found])
        has_components &= ~(is_related & (channel >= 0))
    return np.asarray(has_components)


def _sorted_distinct(table: Columns, compared: tuple[str, ...]) -> Columns:
    """Daily files repeat records, so a row that agrees with the one before it is dropped."""
    order = np.argsort(table["key"], kind="stable")
    differs = [np.abs(np.diff(table[name][order])) > 0 for name in ("key", *compared)]
    kept = order[np.append(True, np.logical_or.reduce(differs))]
    return {name: column[kept] for name, column in table.items()}
