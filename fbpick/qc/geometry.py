"""What the report and the exports say of wrong elevations, and of cables laid backwards."""

import logging
from typing import Any

import numpy as np
import pyarrow as pa

from fbpick.qc.residuals import station_places
from fbpick.qc.totals import Totals
from fbpick.tables.database import Database
from fbpick.traveltime.checks.cables import Arrivals, find_reversals, reversal_text
from fbpick.traveltime.checks.elevations import check_elevations, datum_gap_text, mended_text

logger = logging.getLogger("fbpick")

_MOST_PICKS = 1_000_000
_ENDS = ("source", "receiver")


def geometry_findings(totals: Totals, metres_per_unit: float) -> dict[str, Any]:
    """Three of the report's findings, with lengths in the tables' unit."""
    sources = station_places(totals.shots)
    receivers = station_places(totals.receivers)
    found = check_elevations(sources * metres_per_unit, receivers * metres_per_unit)
    errors = []
    for name, stations, places, checked in (
        ("ffid", totals.shots, sources, found.sources),
        ("channel", totals.receivers, receivers, found.receivers),
    ):
        # A table without the sources' elevations has no wrong ones.
        for index in np.flatnonzero(checked.is_mended & np.isfinite(places[:, 2])):
            x, y, z = places[index].round(3).tolist()
            ground = round(float(checked.elevation_m[index]) / metres_per_unit, 1)
            errors.append(
                {name: int(stations[name][index]), "x": x, "y": y, "z": z, "ground": ground}
            )
    sample = totals.sample
    arrivals = Arrivals(sample["shot"], sample["receiver"], sample["time_ms"].astype(float))
    channel = totals.receivers["channel"]
    gap = 0.0 if found.is_afloat else found.datum_gap_m / metres_per_unit
    return {
        "elevation_errors": errors,
        "source_datum_gap": round(gap, 1),
        "reversed_cables": [
            {
                "first_channel": int(channel[run.first]),
                "last_channel": int(channel[run.last]),
                "x": round(float(receivers[run.first, 0]), 3),
                "y": round(float(receivers[run.first, 1]), 3),
            }
            for run in find_reversals(sources, receivers, arrivals)
        ],
    }


def geometry_texts(findings: dict[str, Any]) -> list[str]:
    """What to say of `geometry_findings`, given all of the report's findings."""
    texts = []
    if cables := findings["reversed_cables"]:
        runs = [f"channels {run['first_channel']} to {run['last_channel']}" for run in cables]
        texts.append(reversal_text(runs))
    for noun, key, label, total in (
        ("source", "ffid", "FFID", findings["shots"]),
        ("receiver", "channel", "channel", findings["receivers"]),
    ):
        if names := [f"{label} {row[key]}" for row in findings["elevation_errors"] if key in row]:
            texts.append(mended_text(noun, names, total))
    if gap := findings["source_datum_gap"]:
        texts.append(datum_gap_text(gap, findings["length_unit"]))
    return texts


def check_geometry(database: Database, name: str) -> None:
    """Mend the wrong elevations in an export's table `given`, in metres, and warn of what is wrong."""
    places = {}
    for end in _ENDS:
        database.execute(f"""
            CREATE TABLE {end}_places AS SELECT {end}_x AS x, coalesce({end}_y, 0) AS y, {end}_z AS z,
                row_number() OVER (ORDER BY min(rowid)) - 1 AS number
            FROM given WHERE {end}_x IS NOT NULL GROUP BY x, y, z""")
        columns = database.columns(f"SELECT x, y, z FROM {end}_places ORDER BY number")
        places[end] = np.column_stack(list(columns.values())).astype(float)
    _warn_of_reversals(database, name, places["source"], places["receiver"])
    found = check_elevations(places["source"], places["receiver"])
    for end, checked in zip(_ENDS, (found.sources, found.receivers), strict=True):
        mended = np.flatnonzero(checked.is_mended)
        if len(mended):
            rows = pa.table({"number": mended, "ground": checked.elevation_m[mended].round(2)})
            database.load(f"{end}_mended", [rows])
            database.execute(f"""
                UPDATE given SET {end}_z = ground
                FROM (FROM {end}_places JOIN {end}_mended USING (number)) own WHERE {_is_at(end, "own")}""")
            names = [f"x {x:.12g}, y {y:.12g}" for x, y in places[end][mended, :2]]
            logger.warning("%s: %s", name, mended_text(end, names, len(places[end])))
    if found.datum_gap_m and not found.is_afloat:
        logger.warning("%s: %s", name, datum_gap_text(found.datum_gap_m, "m"))


def _is_at(end: str, table: str) -> str:
    """SQL that joins an end of the rows of `given` to a table of its places."""
    return (
        f"{end}_x = {table}.x AND coalesce({end}_y, 0) = {table}.y "
        f"AND {end}_z IS NOT DISTINCT FROM {table}.z"
    )


def _warn_of_reversals(
    database: Database, name: str, sources: np.ndarray, receivers: np.ndarray
) -> None:
    (count,) = database.row("SELECT count(*) FROM given")
    picks = database.columns(f"""
        SELECT s.number AS shot, r.number AS receiver, time_ms
        FROM given JOIN source_places s ON {_is_at("source", "s")}
            JOIN receiver_places r ON {_is_at("receiver", "r")}
        WHERE status IN ('good', 'doubtful') AND time_ms IS NOT NULL
            AND hash(given.rowid) % {count} < {_MOST_PICKS}""")
    runs = [
        f"the receivers from x {receivers[run.first, 0]:.12g} to {receivers[run.last, 0]:.12g} m"
        for run in find_reversals(sources, receivers, Arrivals(**picks))
    ]
    if runs:
        logger.warning("%s: %s", name, reversal_text(runs))
