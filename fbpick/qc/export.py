"""Writes picks as pyGIMLi, SeismicPro and SeisImager read them."""

from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow.csv

from fbpick.errors import InputError
from fbpick.gather import GEOMETRY_COLUMNS
from fbpick.io.tables.pick_table import PickTable
from fbpick.qc.database import Database, in_one_unit, scratch_database

_COLUMNS = ["ffid", "channel", *GEOMETRY_COLUMNS, "time_ms", "uncertainty_ms", "status"]
# A spread whose width is under this share of its length is a line.
_WIDEST_LINE = 0.05


def export(
    table: PickTable,
    layout: str,
    statuses: Sequence[str],
    skipped_ffids: Sequence[range],
    path: Path,
) -> int:
    """Write the picks of these statuses, and return how many that was."""
    with scratch_database() as database, path.open("wb") as file:
        database.load("given", in_one_unit([table], _COLUMNS, 1.0))
        wanted = f"time_ms IS NOT NULL AND list_contains({list(statuses)}, status)"
        for span in skipped_ffids:
            is_skipped = f"ffid BETWEEN {span[0]} AND {span[-1]}"
            if not database.row(f"SELECT 1 FROM given WHERE {is_skipped}"):
                raise InputError(
                    f"{table.path}: it has no FFID {span[0]} to leave out. Correct --skip-ffid."
                )
            wanted += f" AND NOT {is_skipped}"
        if not database.row(f"SELECT 1 FROM given WHERE {wanted}"):
            raise InputError(
                f"{table.path}: it has no pick that is {' or '.join(statuses)}. Change --status "
                f"or --skip-ffid."
            )
        if layout == "seismicpro":
            table.require(["ffid", "channel"], "this export")
            return _write_rows(
                database, f"SELECT ffid, channel, time_ms FROM given WHERE {wanted}", file
            )
        is_line = _place(database, table, wanted)
        if layout == "pygimli":
            return _write_sgt(database, table, is_line, file)
        if not is_line:
            raise InputError(
                f"{table.path}: its positions do not lie along a line, and SeisImager's format has "
                "no other. Export to .sgt, or pick one line."
            )
        return _write_vs(database, file)


def _place(database: Database, table: PickTable, wanted: str) -> bool:
    """Make the view `placed`, in metres to the millimetre; on a line, x runs along it.

    The components of a station share one pick, which must count once.
    """
    wanted += " AND source_x IS NOT NULL AND receiver_x IS NOT NULL"
    ends = (
        f"SELECT {end}_x AS x, coalesce({end}_y, 0) AS y FROM given WHERE {wanted}"
        for end in ("source", "receiver")
    )
    points = np.array([*database.columns(" UNION ".join(ends) + " ORDER BY ALL").values()], float)
    if points.shape[1] < 2:
        raise InputError(
            f"{table.path}: this export needs source and receiver positions, and it has none. "
            "Pick again with input.geometry_csv."
        )
    axes = np.linalg.eigh(np.cov(points))[1]
    width, length = np.ptp(axes.T @ points, axis=1)
    is_line = bool(width <= _WIDEST_LINE * length)
    east, north, start = 1.0, 0.0, 0.0
    if is_line and np.ptp(points[1]):
        along = axes[:, 1] * np.sign(axes[np.argmax(np.abs(axes[:, 1])), 1])
        east, north, start = float(along[0]), float(along[1]), float(np.min(along @ points))
    places = ", ".join(
        f"""round({end}_x * {east} + coalesce({end}_y, 0) * {north} - ({start}), 3) + 0 AS {end[0]}x,
        round(coalesce({end}_y, 0), 3) * {int(not is_line)} + 0 AS {end[0]}y, {end}_z AS {end[0]}z"""
        for end in ("source", "receiver")
    )
    database.execute(
        f"""CREATE VIEW placed AS SELECT min(row) AS row, * EXCLUDE (row) FROM (
            SELECT rowid AS row, ffid, {places}, time_ms, uncertainty_ms FROM given WHERE {wanted}
        ) GROUP BY ALL"""
    )
    return is_line


def _write_sgt(database: Database, table: PickTable, is_line: bool, file: BinaryIO) -> int:
    # pyGIMLi's inversion raises on a time of zero or less.
    database.execute(
        "CREATE VIEW timed AS FROM placed WHERE time_ms > 0 AND (sx <> rx OR sy <> ry)"
    )
    database.execute("""
        CREATE TABLE points AS
        SELECT row_number() OVER (ORDER BY x, y) AS number, x, y,
            round(coalesce(max(z) FILTER (is_receiver), max(z), 0), 3) AS z
        FROM (SELECT sx AS x, sy AS y, sz AS z, false AS is_receiver FROM timed
            UNION SELECT rx, ry, rz, true FROM timed)
        GROUP BY x, y""")
    count, with_errors = database.row("SELECT count(*), count(uncertainty_ms) FROM timed")
    if not count:
        raise InputError(
            f"{table.path}: no pick has a positive time and offset. Check input.delay_ms."
        )
    axes = "x z" if is_line else "x y z"
    file.write(f"{database.row('SELECT count(*) FROM points')[0]} # points\n#{axes}\n".encode())
    _write_rows(database, f"SELECT {axes.replace(' ', ', ')} FROM points ORDER BY number", file)
    has_errors = with_errors == count  # trace headers hold none
    file.write(f"{count} # picks\n#s g t{' err' * has_errors}\n".encode())
    query = f"""
        SELECT s.number AS s, g.number AS g, round(time_ms / 1e3, 6)
            {", round(uncertainty_ms / 1e3, 6)" * has_errors}
        FROM timed JOIN points s ON sx = s.x AND sy = s.y JOIN points g ON rx = g.x AND ry = g.y
        ORDER BY row"""
    return _write_rows(database, query, file)


def _write_vs(database: Database, file: BinaryIO) -> int:
    picks = database.columns(
        "SELECT coalesce(ffid, 0) AS ffid, sx, rx, time_ms FROM placed ORDER BY sx, ffid, rx, row"
    )
    begins = np.flatnonzero((np.diff(picks["sx"]) != 0) | (np.diff(picks["ffid"]) != 0)) + 1
    steps = np.diff(np.unique(picks["rx"]))
    file.write(
        f"1996 0 3.000000\n0 {len(begins) + 1} {np.median(steps) if len(steps) else 1:f}\n".encode()
    )
    for rows in np.split(np.arange(len(picks["sx"])), begins):
        file.write(f"{picks['sx'][rows[0]]:f} {len(rows)} 0.000000\n".encode())
        np.savetxt(file, np.column_stack([picks["rx"][rows], picks["time_ms"][rows]]), "%f %f 1")
    file.write(b"0 0\n0\n0 0\n")
    return len(picks["sx"])


def _write_rows(database: Database, query: str, file: BinaryIO) -> int:
    count = 0
    for block in database.blocks(query):
        pyarrow.csv.write_csv(
            block, file, pyarrow.csv.WriteOptions(include_header=False, delimiter=" ")
        )
        count += len(block)
    return count
