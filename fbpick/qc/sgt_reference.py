"""Matches the picks of a `.sgt` file, which names no traces, to traces by their positions."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fbpick.errors import InputError
from fbpick.gather import GEOMETRY_COLUMNS, IDENTITY_COLUMNS
from fbpick.qc.placement import IS_PLACED, Line, fit_line, in_frame
from fbpick.tables.database import Database, in_one_unit, scratch_database
from fbpick.tables.pick_table import PickTable
from fbpick.tables.sgt import Sgt, read_sgt

# A position matches a station within this share of the distance to the next station.
_SAME_STATION = 0.25
_MOST_APART_M = 1.0


def sgt_reference(path: Path, traces: PickTable) -> PickTable:
    """The file's picks under the keys of `traces`. Those that match none get negative keys."""
    sgt = read_sgt(path)
    keys = [name for name in (*IDENTITY_COLUMNS, "file") if name in traces.names]
    names = [*dict.fromkeys([*keys, *GEOMETRY_COLUMNS, "source_depth"])]
    with scratch_database() as database:
        database.load("given", in_one_unit([traces], names, 1.0))
        # Two columns are x and elevation. pyGIMLi saves a line with a third column of zeros.
        frames: list[Line | None] = [None] * (sgt.points.shape[1] == 3)
        if not sgt.points[:, 2:].any() and (line := fit_line(database, "true")):
            frames += dict.fromkeys([line, Line()])
        joins = [_joined(database, sgt, frame, keys) for frame in frames]
    rows = min(joins, key=lambda join: join[keys[0]].null_count, default=None)
    if rows is None or rows[keys[0]].null_count == len(rows):
        raise InputError(
            f"{path}: no pick has the source and receiver positions of a trace of {traces.path}. "
            "Check that both are of one survey, and that the .sgt file is in metres."
        )
    spare = pa.array(-1 - np.arange(len(rows)))
    for index, key in enumerate(keys):
        if key != "file":
            rows = rows.set_column(index, key, rows[key].combine_chunks().fill_null(spare))
    return PickTable(path, (*keys, "time_ms"), traces.config, lambda _: iter([rows]))


def _joined(database: Database, sgt: Sgt, line: Line | None, keys: list[str]) -> Any:
    points = np.insert(sgt.points[:, :2], 1, 0, axis=1) if line else sgt.points
    database.execute(f"""
        CREATE OR REPLACE TABLE traces AS
        SELECT * REPLACE (coalesce(sz, 0) - depth AS sz, coalesce(rz, 0) AS rz) FROM (
            SELECT {", ".join(keys)}, {in_frame(line)}, coalesce(source_depth, 0) AS depth
            FROM given WHERE {IS_PLACED})""")
    picks = {"time_ms": sgt.time_ms, "s": sgt.source, "g": sgt.receiver}
    for end, index in (("s", sgt.source), ("r", sgt.receiver)):
        axes = [end + axis for axis in "xyz"]
        found = database.columns(f"SELECT DISTINCT {', '.join(axes)} FROM traces ORDER BY ALL")
        stations = np.column_stack([*found.values()])
        used, inverse = np.unique(index, return_inverse=True)
        nearest = np.reshape([_station_at(point, stations) for point in points[used]], (-1, 3))
        picks |= dict(zip(axes, nearest[inverse].T, strict=True))
    database.execute("DROP TABLE IF EXISTS sgt")
    database.load("sgt", [pa.table(picks)])
    query = f"""
        SELECT {", ".join(keys)}, median(time_ms) AS time_ms
        FROM sgt LEFT JOIN traces USING (sx, sy, sz, rx, ry, rz)
        GROUP BY {", ".join(keys)}, if({keys[0]} IS NULL, [s, g], NULL)"""
    return database.blocks(query).read_all()


def _station_at(point: np.ndarray, stations: np.ndarray) -> np.ndarray:
    """The station at a point, or NaN. Elevation counts only between stations above one another."""
    unknown = np.full(3, np.nan)
    if not len(stations):
        return unknown
    for axes in (slice(0, 2), slice(2, 3)):
        apart = np.linalg.norm(stations[:, axes] - point[axes], axis=1)
        steps = np.linalg.norm(stations[:, axes] - stations[np.argmin(apart), axes], axis=1)
        if apart.min() > np.min(_SAME_STATION * steps[steps > 0], initial=_MOST_APART_M):
            return unknown
        if len(stations := stations[steps == 0]) == 1:
            break
    return stations[0]
