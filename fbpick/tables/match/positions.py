"""Finds the traces of a table that lists its picks by source and receiver position."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fbpick.errors import InputError
from fbpick.gather import GEOMETRY_COLUMNS, IDENTITY_COLUMNS
from fbpick.tables.database import Database, in_one_unit, scratch_database
from fbpick.tables.match.line import BentLine, Line, fit_bent_line, fit_line
from fbpick.tables.pick_table import PickTable

# A position matches a station within this share of the distance to the next station.
_SAME_STATION = 0.25
_MOST_APART_M = 1.0
_ENDS = ("source", "receiver")
_NAMES = ("file", *IDENTITY_COLUMNS, *GEOMETRY_COLUMNS, "source_depth", "time_ms", "stated")
_STORED = """
    part, file, trace, ffid, channel, time_ms, stated, source_x, receiver_x,
    [source_x, coalesce(source_y, 0), coalesce(source_z, 0) - coalesce(source_depth, 0)] AS source,
    [receiver_x, coalesce(receiver_y, 0), coalesce(receiver_z, 0)] AS receiver"""


class _Frame(NamedTuple):
    """One reading of a table's coordinates: x as a distance along a line, or else as on the map."""

    line: Line | BentLine | None
    z_is_y: bool = False  # a flat 3D survey in a `.sgt` file looks like a line with elevations


def is_by_position(table: PickTable) -> bool:
    """Whether a table has neither trace numbers nor FFIDs and channels."""
    return not table.has("trace") and not table.has("ffid", "channel")


def keyed_by_position(table: PickTable, traces: Sequence[PickTable], name: str) -> PickTable:
    """The table's picks under the `file`, `trace`, `ffid` and `channel` of the rows of `traces`.

    A pick goes to every trace at its place, and repeated picks give their median. A pick that
    matches no trace has empty keys. `name` is what messages call the traces.
    """
    tables = [*traces, table.with_units_of(traces[0].config)]
    with scratch_database() as database:
        database.load("ends", in_one_unit(tables, _NAMES, 1.0), _STORED)
        placed = "SELECT rowid AS row, * FROM ends WHERE source_x + receiver_x IS NOT NULL"
        database.execute(f"CREATE VIEW traces AS {placed} AND part < {len(traces)}")
        database.execute(f"CREATE VIEW picks AS {placed} AND part = {len(traces)}")
        stations = {end: _distinct(database, "traces", end) for end in _ENDS}
        points = {end: _distinct(database, "picks", end) for end in _ENDS}
        joins = [_joined(database, stations, points, each) for each in _frames(stations, points)]
    rows = min(joins, key=_count_unmatched, default=None)
    if rows is None or _count_unmatched(rows) == len(rows):
        raise InputError(
            f"{table.path}: no pick has the source and receiver positions of a trace of {name}. "
            f"Check that both are of one survey, and that its lengths are in "
            f"{tables[-1].config.input.length_unit.replace('auto', 'm')}."
        )
    rows = rows.drop_columns("is_matched")
    return replace(table, names=tuple(rows.column_names), _read=lambda _: iter([rows]))


def _count_unmatched(rows: Any) -> int:
    return int(np.count_nonzero(~rows["is_matched"].to_numpy()))


def _distinct(database: Database, view: str, end: str) -> np.ndarray:
    """The places of sources or of receivers, as [place, axis]."""
    rows = database.rows(f"SELECT DISTINCT {end} FROM {view} ORDER BY ALL")
    return np.reshape([place for (place,) in rows], (-1, 3))


def _frames(stations: dict[str, np.ndarray], points: dict[str, np.ndarray]) -> Iterator[_Frame]:
    """The readings to try. Of those that match equally many picks, the first wins."""
    plan = np.unique(np.vstack(list(stations.values()))[:, :2], axis=0)
    own = np.vstack(list(points.values()))
    if not len(plan) or not len(own):
        return
    if own[:, 1].any():
        yield _Frame(None)
        return
    straight = fit_line(plan, plan)
    if straight:
        yield _Frame(straight)
    if straight != Line():
        yield _Frame(Line())
    if plan[:, 1].any():
        yield _Frame(None, z_is_y=True)
        if bent := fit_bent_line(np.unique(stations["receiver"][:, :2], axis=0), plan):
            yield _Frame(bent)


def _joined(
    database: Database,
    stations: dict[str, np.ndarray],
    points: dict[str, np.ndarray],
    frame: _Frame,
) -> Any:
    """The picks with the keys of their traces, in one frame."""
    for end in _ENDS:
        framed = stations[end].copy()
        if frame.line:
            framed[:, 0] = frame.line.distances(framed[:, :2])
            framed[:, 1] = 0
        sites, site_of_station = np.unique(framed.round(3), axis=0, return_inverse=True)
        own = points[end][:, [0, 2, 1]] if frame.z_is_y else points[end]
        site_of_point = [_site_at(point, sites) for point in own]
        _load_sites(database, f"{end}_stations", stations[end], site_of_station.ravel())
        _load_sites(database, f"{end}_points", points[end], site_of_point)
    query = """
        WITH sited_traces AS (
            SELECT row, file, trace, ffid, channel, s.site AS s, r.site AS r
            FROM traces
            JOIN source_stations s ON source = s.place
            JOIN receiver_stations r ON receiver = r.place),
        sited_picks AS (
            SELECT picks.*, s.site AS s, r.site AS r FROM picks
            JOIN source_points s ON source = s.place
            JOIN receiver_points r ON receiver = r.place)
        SELECT t.file, t.trace, t.ffid, t.channel, t.row IS NOT NULL AS is_matched,
            min(source_x) FILTER (t.row IS NULL) AS source_x,
            min(receiver_x) FILTER (t.row IS NULL) AS receiver_x,
            median(time_ms) AS time_ms,
            coalesce(min(stated) FILTER (time_ms IS NOT NULL), max(stated)) AS status
        FROM sited_picks p LEFT JOIN sited_traces t USING (s, r)
        GROUP BY t.row, t.file, t.trace, t.ffid, t.channel,
            if(t.row IS NULL, [source, receiver], NULL)
        ORDER BY ALL"""
    return database.blocks(query).read_all()


def _load_sites(database: Database, name: str, places: np.ndarray, sites: Any) -> None:
    database.execute(f"DROP TABLE IF EXISTS {name}")
    database.load(name, [pa.table({"place": places.tolist(), "site": sites})])


def _site_at(point: np.ndarray, sites: np.ndarray) -> int:
    """The place in `sites` of a point, or -1. Elevation counts only between sites in one hole."""
    left = np.arange(len(sites))
    for axes in (slice(0, 2), slice(2, 3)):
        places = sites[left, axes]
        apart = np.linalg.norm(places - point[axes], axis=1)
        steps = np.linalg.norm(places - places[np.argmin(apart)], axis=1)
        if apart.min() > np.min(_SAME_STATION * steps[steps > 0], initial=_MOST_APART_M):
            return -1
        left = left[steps == 0]
        if len(left) == 1:
            break
    return int(left[0])
