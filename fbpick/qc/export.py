"""Writes picks as pyGIMLi, SeismicPro and SeisImager read them."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import pyarrow.csv

from fbpick.errors import InputError
from fbpick.gather import GEOMETRY_COLUMNS, HOLE_COLUMNS
from fbpick.qc.geometry import check_geometry
from fbpick.qc.placement import place
from fbpick.tables.database import Database, in_one_unit, scratch_database
from fbpick.tables.pick_table import PickTable

logger = logging.getLogger("fbpick")

_PICK_COLUMNS = ("ffid", "channel", "file", "time_ms", "uncertainty_ms", "status")
_COLUMNS = GEOMETRY_COLUMNS + HOLE_COLUMNS + _PICK_COLUMNS
# A source in a pit no deeper than this counts as at the surface in a format without depths.
_SHALLOW_M = 1.0


class Choice(NamedTuple):
    """Which picks to export."""

    statuses: Sequence[str]
    skipped_ffids: Sequence[range] = ()
    min_confidence: float | None = None


def export(
    tables: Sequence[PickTable], layout: str, choice: Choice, along_line: bool, path: Path
) -> int:
    """Write the chosen picks, and return how many that was.

    `layout` is `pygimli`, `seismicpro` or `seisimager`. With `along_line`, positions are distances
    along a line that may bend.
    """
    name = str(tables[0].path)
    if len(tables) > 1:
        name += f" and {len(tables) - 1} more"
    with scratch_database() as database, path.open("wb") as file:
        names = _COLUMNS if choice.min_confidence is None else (*_COLUMNS, "confidence", "flags")
        database.load("given", in_one_unit(tables, names, 1.0))
        wanted = _condition(database, name, choice)
        if choice.min_confidence is not None:
            wanted = _confident(database, tables, wanted, choice.min_confidence)
        if layout == "seismicpro":
            for table in tables:
                table.require(["ffid", "channel"], "this export")
            return _write_seismicpro(database, name, wanted, file)
        check_geometry(database, name)
        is_line = place(database, name, wanted, layout == "pygimli", along_line)
        if layout == "pygimli":
            return _write_sgt(database, name, is_line, file)
        if database.row(f"SELECT 1 FROM placed WHERE in_hole OR depth > {_SHALLOW_M}"):
            raise InputError(
                f"{name}: it has sources or receivers down boreholes, and SeisImager's format has "
                "no depths. Export to .sgt."
            )
        return _write_vs(database, name, file)


def _condition(database: Database, name: str, choice: Choice) -> str:
    """The choice as SQL. One that leaves no pick is refused."""
    wanted = f"time_ms IS NOT NULL AND list_contains({list(choice.statuses)}, status)"
    for span in choice.skipped_ffids:
        is_skipped = f"ffid BETWEEN {span[0]} AND {span[-1]}"
        if not database.row(f"SELECT 1 FROM given WHERE {is_skipped}"):
            raise InputError(f"{name}: it has no FFID {span[0]} to leave out. Correct --skip-ffid.")
        wanted += f" AND NOT {is_skipped}"
    if not database.row(f"SELECT 1 FROM given WHERE {wanted}"):
        raise InputError(
            f"{name}: it has no pick that is {' or '.join(choice.statuses)}. Change --status or "
            "--skip-ffid."
        )
    return wanted


def _confident(database: Database, tables: Sequence[PickTable], wanted: str, least: float) -> str:
    """The condition, narrowed to confident picks and to a person's, which have no confidence."""
    counts = database.rows("SELECT part, count(confidence) FROM given GROUP BY part ORDER BY part")
    for part, count in counts:
        if not count:
            raise InputError(
                f"{tables[part].path}: it has no confidence for --min-confidence to cut on. Pick "
                "again into a table with the default method, or choose with --status."
            )
    wanted += f" AND coalesce(confidence >= {least}, contains(flags, 'manual'), false)"
    if not database.row(f"SELECT 1 FROM given WHERE {wanted}"):
        raise InputError(
            f"{tables[0].path}: no chosen pick has a confidence of {least:g} or more. Lower "
            "--min-confidence."
        )
    return wanted


def _write_seismicpro(database: Database, name: str, wanted: str, file: BinaryIO) -> int:
    picks = f"FROM given WHERE {wanted}"
    if twice := database.row(f"SELECT ffid, channel {picks} GROUP BY ALL HAVING count(*) > 1"):
        logger.warning(
            "%s: several picks have FFID %s and channel %s, so SeismicPro cannot tell their traces "
            "apart. Export each file's picks separately.",
            name,
            *twice,
        )
    # SeismicPro loads a column as text if some of its times have no decimal point.
    return _write_rows(database, f"SELECT ffid, channel, round(time_ms, 6)::VARCHAR {picks}", file)


def _merge_repeats(database: Database, name: str, condition: str) -> None:
    """Make the table `timed`, with one row for each source and receiver position.

    Its time is the median of repeated blows, and error = sqrt(mean(uncertainty^2) + var(time)).
    The components of a station share one pick, which counts once.
    """
    ends = "sx, sy, sz, rx, ry, rz"
    database.execute(f"""
        CREATE TABLE timed AS SELECT {ends}, min(row) AS row, count(*) AS blows,
            median(time_ms) AS time_ms, var_samp(time_ms) AS scatter,
            avg(uncertainty_ms ** 2) FILTER (uncertainty_ms > 0) AS variance
        FROM (SELECT {ends}, time_ms, min(row) AS row, max(uncertainty_ms) AS uncertainty_ms
            FROM placed WHERE {condition} GROUP BY {ends}, time_ms, part, file, ffid)
        GROUP BY {ends}""")
    pairs, scatter = database.row("SELECT count(scatter), median(sqrt(scatter)) FROM timed")
    if pairs:
        logger.warning(
            "%s: %s source-receiver pairs were picked more than once, with a typical scatter of "
            "%.2f ms. Each gets its median time.",
            name,
            f"{pairs:,}",
            scatter,
        )


def _write_sgt(database: Database, name: str, is_line: bool, file: BinaryIO) -> int:
    if database.row("SELECT 1 FROM placed WHERE uphole_ms > 0 AND depth = 0"):
        logger.warning(
            "%s: some shots have an uphole time but no depth, and are exported at the surface. "
            "Fill in source_depth.",
            name,
        )
    # pyGIMLi's inversion raises on a time or a distance of zero.
    is_apart = "sx <> rx OR sy <> ry OR (sz <> rz AND (in_hole OR depth <> 0))"
    _merge_repeats(database, name, f"time_ms > 0 AND ({is_apart})")
    database.execute("""
        CREATE TABLE points AS SELECT row_number() OVER (ORDER BY x, y, z DESC) AS number, x, y, z
        FROM (SELECT sx AS x, sy AS y, sz AS z FROM timed UNION SELECT rx, ry, rz FROM timed)""")
    # Trace headers hold no uncertainty; the scatter of repeats then stands in, if there is any.
    count, stated, usual = database.row("""
        SELECT count(*), count(variance), coalesce(median(variance), nullif(avg(scatter), 0))
        FROM timed""")
    if not count:
        raise InputError(f"{name}: no pick has a positive time and offset. Check input.delay_ms.")
    if 0 < stated < count:
        logger.warning(
            "%s: %s picks have no uncertainty, and take the median of the others, %.2f ms.",
            name,
            f"{count - stated:,}",
            usual**0.5,
        )
    axes = "x z" if is_line else "x y z"
    file.write(f"{database.row('SELECT count(*) FROM points')[0]} # points\n#{axes}\n".encode())
    _write_rows(database, f"SELECT {axes.replace(' ', ', ')} FROM points ORDER BY number", file)
    columns = {"s": "s.number AS s", "g": "g.number AS g", "t": "round(time_ms / 1e3, 6)"}
    if usual:
        error_ms = f"sqrt(coalesce(variance, {usual}) + coalesce(scatter, 0))"
        columns["err"] = f"greatest(round({error_ms} / 1e3, 6), 1e-6)"
    file.write(f"{count} # picks\n#{' '.join(columns)}\n".encode())
    query = f"""
        SELECT {", ".join(columns.values())}
        FROM timed JOIN points s ON sx = s.x AND sy = s.y AND sz = s.z
            JOIN points g ON rx = g.x AND ry = g.y AND rz = g.z
        ORDER BY row"""
    return _write_rows(database, query, file)


def _write_vs(database: Database, name: str, file: BinaryIO) -> int:
    _merge_repeats(database, name, "true")
    picks = database.columns("SELECT sx, sz, rx, time_ms FROM timed ORDER BY sx, sz, rx")
    begins = np.flatnonzero((np.diff(picks["sx"]) != 0) | (np.diff(picks["sz"]) != 0)) + 1
    steps = np.diff(np.unique(picks["rx"]))
    spacing = np.median(steps) if len(steps) else 1
    file.write(f"1996 0 3.000000\n0 {len(begins) + 1} {spacing:f}\n".encode())
    for rows in np.split(np.arange(len(picks["sx"])), begins):
        file.write(f"{picks['sx'][rows[0]]:f} {len(rows)} 0.000000\n".encode())
        np.savetxt(file, np.column_stack([picks["rx"][rows], picks["time_ms"][rows]]), "%f %f 1")
    file.write(b"0 0\n0\n0 0\n")
    return len(picks["sx"])


def _write_rows(database: Database, query: str, file: BinaryIO) -> int:
    count = 0
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=" ", quoting_style="none")
    for block in database.blocks(query):
        pyarrow.csv.write_csv(block, file, options)
        count += len(block)
    return count
