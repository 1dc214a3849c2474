"""Places the sources and receivers of picks in an export's frame: along a line, or in 3D."""

import logging
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from fbpick.errors import InputError
from fbpick.tables.database import Database
from fbpick.tables.match.line import Line, fit_bent_line, fit_line

logger = logging.getLogger("fbpick")

_IS_PLACED = "source_x IS NOT NULL AND receiver_x IS NOT NULL"
_ENDS = ("source", "receiver")
# A pick is left out if moving its ends onto the line changes their distance by over this share.
_MOST_CHANGE = 0.02
# A line that would lose over this share of its picks is exported in 3D, where the format allows.
_MOST_LEFT_OUT = 0.25
# Sources or receivers above one another that span more than this are in a borehole.
_SHORTEST_HOLE_M = 0.1
# A surface source this near to a receiver's elevation stands on that receiver's station.
_SAME_GROUND_M = 0.5
# The parts of the way from a pick's source to its receiver, as SQL.
_EAST = "(receiver_x - source_x)"
_NORTH = "coalesce(receiver_y - source_y, 0)"
_UP = "(coalesce(receiver_z - source_z, 0) + coalesce(source_depth, 0))"
_DISTANCE = f"sqrt({_EAST} ** 2 + {_NORTH} ** 2 + {_UP} ** 2)"


class _Profile(NamedTuple):
    """SQL for the distances of a pick's source and receiver along a line, in metres."""

    source: str
    receiver: str

    @classmethod
    def of(cls, line: Line) -> "_Profile":
        def distance(end: str) -> str:
            return f"{end}_x * {line.east} + coalesce({end}_y, 0) * {line.north} - ({line.start})"

        return cls(distance("source"), distance("receiver"))

    @property
    def change(self) -> str:
        """By how much the distance between them differs from the true one."""
        return f"abs(sqrt(({self.receiver} - ({self.source})) ** 2 + {_UP} ** 2) - {_DISTANCE})"

    @property
    def keeps_distance(self) -> str:
        return f"({self.change} <= {_MOST_CHANGE} * {_DISTANCE} + 0.001)"


def place(database: Database, name: str, wanted: str, may_be_3d: bool, along_line: bool) -> bool:
    """Make the view `placed` from the wanted rows of `given`, and say whether they form a line.

    It has sx, sy, sz, rx, ry and rz, in metres to the millimetre. A line's y is 0. `sz` is the
    elevation of the source itself: the ground's, less the source's depth. With `along_line`, x
    follows the line's bends.
    """
    picks, known = database.row(
        f"SELECT count(*), count(*) FILTER ({_IS_PLACED}) FROM given WHERE {wanted}"
    )
    if not known:
        raise InputError(
            f"{name}: this export needs source and receiver positions, and it has none. "
            "Pick again with input.geometry_csv."
        )
    if known < picks:
        logger.warning("%s: %s picks with no position are left out.", name, f"{picks - known:,}")
    wanted += f" AND {_IS_PLACED}"
    profile = _bent_profile(database) if along_line else None
    profile = profile or _straight_profile(database, wanted)
    if profile:
        lost = _count_lost(database, wanted, profile)
        if lost == known or (may_be_3d and not along_line and lost > _MOST_LEFT_OUT * known):
            profile = None
        elif lost:
            wanted += f" AND {profile.keeps_distance}"
            logger.warning(
                "%s: %s picks are left out, because the line bends or a source or receiver is off "
                "it, so that their distance would change by over %.0f%%.",
                name,
                f"{lost:,}",
                100 * _MOST_CHANGE,
            )
    if profile is None:
        _explain_no_line(database, name, wanted, may_be_3d, along_line)
    _make_framed(database, wanted, profile)
    _settle_elevations(database, name)
    return profile is not None


def _plan(database: Database, condition: str, ends: tuple[str, ...] = _ENDS) -> np.ndarray:
    """The distinct positions in some rows, as [point, axis]."""
    queries = [
        f"SELECT DISTINCT {end}_x AS x, coalesce({end}_y, 0) AS y FROM given WHERE {condition}"
        for end in ends
    ]
    columns = database.columns(" UNION ".join(queries) + " ORDER BY ALL")
    return np.column_stack([columns["x"], columns["y"]])


def _straight_profile(database: Database, wanted: str) -> _Profile | None:
    line = fit_line(_plan(database, wanted), _plan(database, _IS_PLACED))
    return _Profile.of(line) if line else None


def _bent_profile(database: Database) -> _Profile | None:
    """If the receivers lie on one path, add the distances along it to `given`."""
    stations = _plan(database, _IS_PLACED)
    line = fit_bent_line(_plan(database, _IS_PLACED, ("receiver",)), stations)
    if line is None:
        return None
    path = {"x": stations[:, 0], "y": stations[:, 1], "along": line.distances(stations)}
    database.load("path", [pa.table(path)])
    database.execute("""
        CREATE OR REPLACE TABLE given AS
        SELECT given.*, s.along AS source_along, r.along AS receiver_along FROM given
        LEFT JOIN path s ON source_x = s.x AND coalesce(source_y, 0) = s.y
        LEFT JOIN path r ON receiver_x = r.x AND coalesce(receiver_y, 0) = r.y
        ORDER BY given.rowid""")
    return _Profile("source_along", "receiver_along")


def _count_lost(database: Database, wanted: str, profile: _Profile) -> int:
    query = f"SELECT count(*) FROM given WHERE {wanted} AND NOT {profile.keeps_distance}"
    return database.row(query)[0]


def _explain_no_line(
    database: Database, name: str, wanted: str, may_be_3d: bool, along_line: bool
) -> None:
    """Say that the positions go in 3D, or refuse. Offer --along-line where that would serve."""
    if along_line:
        raise InputError(
            f"{name}: its positions do not lie along a line, even a bent one. Export to .sgt "
            "without --along-line, or pick one line."
        )
    offer = _offer_of_bent_line(database, wanted)
    if not may_be_3d:
        raise InputError(
            f"{name}: its positions do not lie along a line that is straight, and SeisImager's "
            f"format has no other. {offer or 'Export to .sgt, or pick one line.'}"
        )
    if offer:
        logger.warning("%s: the line is crooked, so its positions are in 3D. %s", name, offer)
    else:
        logger.info("%s: its positions are not on one line, so they are written in 3D.", name)


def _offer_of_bent_line(database: Database, wanted: str) -> str:
    profile = _bent_profile(database)
    if profile is None:
        return ""
    picks, most_change = database.row(f"""
        SELECT count(*), coalesce(max({profile.change} / {_DISTANCE}) FILTER ({_DISTANCE} > 0), 0)
        FROM given WHERE {wanted}""")
    lost = _count_lost(database, wanted, profile)
    if lost > _MOST_LEFT_OUT * picks:
        return ""
    cost = f"changes no offset by more than {np.ceil(1000 * most_change) / 1000:.1%}"
    if lost:
        cost = f"leaves out {lost:,} picks whose offset would change by over {_MOST_CHANGE:.0%}"
    return f"For a 2D profile by distance along the line, add --along-line, which {cost}."


def _make_framed(database: Database, wanted: str, profile: _Profile | None) -> None:
    columns = []
    for end in _ENDS:
        x = getattr(profile, end) if profile else f"{end}_x"
        y = "0::DOUBLE" if profile else f"coalesce({end}_y, 0)"
        for axis, value in (("x", x), ("y", y), ("z", f"{end}_z")):
            columns.append(f"round({value}, 3) + 0 AS {end[0]}{axis}")  # adding 0 turns -0 into 0
    database.execute(f"""
        CREATE VIEW framed AS SELECT rowid AS row, part, file, ffid, {", ".join(columns)},
            coalesce(source_depth, 0) AS depth, uphole_ms, time_ms, uncertainty_ms
        FROM given WHERE {wanted}""")


def _settle_elevations(database: Database, name: str) -> None:
    """Give a station on the ground one elevation, and keep apart the sensors of a borehole."""
    database.execute(f"""
        CREATE TABLE stations AS
        SELECT x, y, coalesce(max(z) FILTER (is_receiver), max(z)) AS ground,
            coalesce(greatest(
                max(z) FILTER (is_receiver) - min(z) FILTER (is_receiver),
                max(z) FILTER (NOT is_receiver) - min(z) FILTER (NOT is_receiver)
            ) > {_SHORTEST_HOLE_M}, false) AS is_hole
        FROM (SELECT sx AS x, sy AS y, sz AS z, false AS is_receiver FROM framed
            UNION SELECT rx, ry, rz, true FROM framed)
        GROUP BY x, y""")
    stations, known = database.row("SELECT count(*), count(ground) FROM stations")
    if 0 < known < stations:
        logger.warning(
            "%s: %s positions have no elevation, and take that of the nearest one that has.",
            name,
            f"{stations - known:,}",
        )
    database.execute("""
        UPDATE stations AS own SET ground = coalesce((
            SELECT arg_min(ground, ((x - own.x) ** 2 + (y - own.y) ** 2, x, y))
            FROM stations WHERE ground IS NOT NULL), 0)
        WHERE ground IS NULL""")
    # Headers often leave the source's elevation at 0 where they give the receivers'.
    database.execute(f"""
        CREATE VIEW placed AS SELECT framed.* REPLACE (
            round(if(NOT s.is_hole AND (sz = 0 OR abs(sz - s.ground) <= {_SAME_GROUND_M}),
                s.ground, coalesce(sz, s.ground)) - depth, 3) + 0 AS sz,
            if(r.is_hole, coalesce(rz, r.ground), r.ground) AS rz),
            s.is_hole OR r.is_hole AS in_hole
        FROM framed JOIN stations s ON sx = s.x AND sy = s.y
            JOIN stations r ON rx = r.x AND ry = r.y""")
