"""Places the sources and receivers of picks in an export's frame: along a line, or in 3D."""

import logging
from dataclasses import dataclass

import numpy as np

from fbpick.errors import InputError
from fbpick.tables.database import Database

logger = logging.getLogger("fbpick")

IS_PLACED = "source_x IS NOT NULL AND receiver_x IS NOT NULL"
# A spread whose width is under this share of its length is a line.
_WIDEST_LINE = 0.05
# A pick is left out if moving its ends onto the line shortens their distance by over this share.
_MOST_SHORTENING = 0.02
# A line that would lose over this share of its picks is exported in 3D, where the format allows.
_MOST_LEFT_OUT = 0.25
# Sources or receivers above one another that span more than this are in a borehole.
_SHORTEST_HOLE_M = 0.1
# A surface source this near to a receiver's elevation stands on that receiver's station.
_SAME_GROUND_M = 0.5


@dataclass(frozen=True)
class Line:
    """Distance along a straight line is `x * east + y * north - start`, in metres."""

    east: float = 1.0
    north: float = 0.0
    start: float = 0.0


def fit_line(database: Database, wanted: str) -> Line | None:
    """The principal axis of the wanted rows of `given`; None if they are too wide for a line.

    It starts at the first station of all rows, so that any choice of picks shares one origin.
    """

    def plan(condition: str) -> np.ndarray:
        ends = (
            f"SELECT {end}_x AS x, coalesce({end}_y, 0) AS y FROM given WHERE {condition}"
            for end in ("source", "receiver")
        )
        return np.array([*database.columns(" UNION ".join(ends) + " ORDER BY ALL").values()], float)

    points = plan(f"{wanted} AND {IS_PLACED}")
    if not points.size or not np.ptp(points[1]):
        return Line()
    axes = np.linalg.eigh(np.cov(points))[1]
    width, length = np.ptp(axes.T @ points, axis=1)
    if width > _WIDEST_LINE * length:
        return None
    along = axes[:, 1] * np.sign(axes[np.argmax(np.abs(axes[:, 1])), 1])
    return Line(float(along[0]), float(along[1]), float(np.min(along @ plan(IS_PLACED))))


def in_frame(line: Line | None) -> str:
    """SQL for the columns sx, sy, sz, rx, ry and rz, to the millimetre. A line's y is 0."""
    frame = line or Line()
    return ", ".join(
        f"""round({end}_x * {frame.east} + coalesce({end}_y, 0) * {frame.north} - ({frame.start}), 3)
            + 0 AS {end[0]}x,
        round(coalesce({end}_y, 0), 3) * {int(line is None)} + 0 AS {end[0]}y,
        round({end}_z, 3) + 0 AS {end[0]}z"""
        for end in ("source", "receiver")
    )


def place(database: Database, name: str, wanted: str, may_be_3d: bool) -> bool:
    """Make the view `placed` from the wanted rows of `given`, and say whether they form a line.

    Its `sz` is the elevation of the source itself: the ground's, less the source's depth.
    """
    picks, known = database.row(
        f"SELECT count(*), count(*) FILTER ({IS_PLACED}) FROM given WHERE {wanted}"
    )
    if not known:
        raise InputError(
            f"{name}: this export needs source and receiver positions, and it has none. "
            "Pick again with input.geometry_csv."
        )
    if known < picks:
        logger.warning("%s: %s picks with no position are left out.", name, f"{picks - known:,}")
    wanted += f" AND {IS_PLACED}"
    line = fit_line(database, wanted)
    if line:
        keeps_distance = _keeps_distance(line)
        (lost,) = database.row(
            f"SELECT count(*) FROM given WHERE {wanted} AND NOT {keeps_distance}"
        )
        if lost == known or (may_be_3d and lost > _MOST_LEFT_OUT * known):
            line = None
            if may_be_3d:
                logger.warning("%s: the line is crooked, so its positions are in 3D.", name)
        elif lost:
            wanted += f" AND {keeps_distance}"
            logger.warning(
                "%s: %s picks are left out, because a source or receiver is off the line and "
                "moving it there would shorten their distance by over %.0f%%.",
                *(name, f"{lost:,}", 100 * _MOST_SHORTENING),
            )
    database.execute(f"""
        CREATE VIEW framed AS SELECT rowid AS row, part, file, ffid, {in_frame(line)},
            coalesce(source_depth, 0) AS depth, uphole_ms, time_ms, uncertainty_ms
        FROM given WHERE {wanted}""")
    _settle_elevations(database, name)
    return line is not None


def _keeps_distance(line: Line) -> str:
    east, north = "(receiver_x - source_x)", "coalesce(receiver_y - source_y, 0)"
    up = "(coalesce(receiver_z - source_z, 0) + coalesce(source_depth, 0))"
    on_line = f"sqrt(({east} * {line.east} + {north} * {line.north}) ** 2 + {up} ** 2)"
    true = f"sqrt({east} ** 2 + {north} ** 2 + {up} ** 2)"
    return f"({true} - {on_line} <= {_MOST_SHORTENING} * {true} + 0.001)"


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
            *(name, f"{stations - known:,}"),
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
