"""Reduces pick tables of any size to totals by shot and by receiver, and a bounded sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fbpick.picks import FLAG_NAMES, STATUS_NAMES
from fbpick.tables.columns import TABLE_COLUMNS
from fbpick.tables.database import Database, in_one_unit, scratch_database
from fbpick.tables.pick_table import PickTable
from fbpick.traces.batch import Columns

MOST_SAMPLED = 4_000_000
_MOST_PAIRS = 200_000
# A shot stands on a station if it is within this share of the receiver spacing.
_SAME_STATION = 0.25
# Repeats of a shot disagree if they scatter by more than this, and than this share of their time.
_REPEAT_SCATTER_MS = 2.5
_REPEAT_SCATTER_SHARE = 0.05
_STORED = """
    part, file, trace, ffid, channel, status, coalesce(flags, '') AS flags,
    source_x AS sx, source_y AS sy, receiver_x AS rx, receiver_y AS ry,
    (coalesce(source_z, 0) - coalesce(source_depth, 0))::FLOAT AS sz,
    abs(coalesce("offset", sqrt((rx - sx) ** 2 + coalesce(ry - sy, 0) ** 2)))::FLOAT AS distance,
    source_z::FLOAT AS source_z, receiver_z::FLOAT AS receiver_z, uphole_ms::FLOAT AS uphole_ms,
    uncertainty_ms::FLOAT AS uncertainty_ms, round(1000 * confidence)::INT AS thousandths,
    time_ms::FLOAT AS time_ms, snr_db::FLOAT AS snr_db,
    hash(concat_ws('|', part, file, ffid, round(sx, 2), round(sy, 2), round(sz, 2))) AS shot,
    hash(concat_ws('|', round(rx, 2), round(ry, 2),
        if(rx IS NULL, channel, round(coalesce(receiver_z, 0), 1) + 0))) AS receiver"""
# A good pick with no confidence is a person's. A trace with no pick counts as a wrong one.
_CHANCE_RIGHT = "if(time_ms IS NULL, 0, coalesce(thousandths / 1000, (status = 'good')::INT))"
_SHARES = """count(*)::INT AS traces, avg((status = 'good')::INT)::FLOAT AS good,
    row_number() OVER (ORDER BY min(rowid))::INT - 1 AS number"""


@dataclass(frozen=True)
class Totals:
    """`shots` and `receivers` are in order of first appearance; other columns index them."""

    status: dict[str, int]
    flags: dict[str, int]
    snr: Columns  # counts of each status by whole dB
    shots: Columns
    receivers: Columns
    # Measured picks: shot, receiver, distance, time_ms, uncertainty_ms, is_good and confidence.
    sample: Columns
    pairs: Columns  # reciprocal picks: the two shots, and the difference of their times
    spacing: float  # between neighbouring receivers
    repeats: Columns  # source positions whose shots disagree: first shot, count and scatter_ms
    # Both are None for tables with no confidence.
    expected_wrong_good: float | None = None  # the sum of 1 - confidence over the good picks
    mean_confidence: float | None = None  # of the picks that have one

    def weakest_shots(self) -> list[tuple[int, str]]:
        """Every shot with a remark, by rising mean confidence or else share of good picks."""
        if self.mean_confidence is None:
            shares = self.shots["good"]
            remark = "{:.0%} good"
        else:
            shares = self.shots["confidence"]
            remark = "mean confidence {:.2f}"
        order = np.argsort(shares, kind="stable").tolist()
        return [(shot, remark.format(shares[shot])) for shot in order]


def add_up(tables: Sequence[PickTable]) -> Totals:
    """Lengths are in the first table's unit. Excluded traces count only in `status` and `flags`."""
    with scratch_database() as database:
        names = [*TABLE_COLUMNS, "file", "source_depth", "uphole_ms", "confidence"]
        database.load("given", in_one_unit(tables, names, tables[0].metres_per_unit), _STORED)
        status = dict(database.rows("SELECT status, count(*) FROM given GROUP BY ALL"))
        joined = database.rows("SELECT flags, count(*) FROM given GROUP BY ALL")
        database.execute(
            "CREATE VIEW picks AS SELECT rowid, * FROM given WHERE NOT contains(flags, 'excluded')"
        )
        shots, receivers = _stations(database)
        steps = np.hypot(np.diff(receivers["x"]), np.nan_to_num(np.diff(receivers["y"])))
        spacing = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
        measured = status.get("good", 0) + status.get("doubtful", 0)
        expected_wrong_good, mean_confidence = database.row("""
            SELECT sum(1000 - thousandths) FILTER (status = 'good') / 1000,
                round(avg(thousandths) FILTER (time_ms IS NOT NULL) / 1000, 3)
            FROM given""")
        return Totals(
            {name: status.get(name, 0) for name in (*STATUS_NAMES[1:], STATUS_NAMES[0])},
            {
                name: sum(count for text, count in joined if name in text.split("|"))
                for name in FLAG_NAMES
            },
            database.columns("""
                SELECT floor(snr_db) AS snr_db, status, count(*) AS traces FROM picks
                WHERE snr_db IS NOT NULL GROUP BY ALL"""),
            shots,
            receivers,
            database.columns(f"""
                SELECT s.number AS shot, r.number AS receiver, distance, time_ms, uncertainty_ms,
                    status = 'good' AS is_good, (thousandths / 1000)::FLOAT AS confidence
                FROM picks JOIN shots s USING (shot) JOIN receivers r USING (receiver)
                WHERE status IN ('good', 'doubtful') AND time_ms IS NOT NULL
                    AND hash(picks.rowid) % {max(measured, 1)} < {MOST_SAMPLED}
                ORDER BY picks.rowid"""),
            _reciprocal_pairs(database, _SAME_STATION * spacing, measured),
            spacing,
            _conflicting_repeats(database),
            expected_wrong_good,
            mean_confidence,
        )


def _stations(database: Database) -> tuple[Columns, Columns]:
    database.execute(f"""
        CREATE TABLE shots AS SELECT shot, min(part) AS part, min(file) AS file,
            coalesce(min(ffid), 0) AS ffid, min(trace) AS trace, min(sx) AS x, min(sy) AS y,
            min(sz) AS z, min(source_z) AS elevation, min(uphole_ms) AS uphole_ms,
            min(distance) AS nearest, arg_min(receiver, distance) AS station, {_SHARES},
            avg({_CHANCE_RIGHT})::FLOAT AS confidence
        FROM picks GROUP BY shot""")
    faults = (
        f"avg(contains(flags, '{name}')::INT)::FLOAT AS {name}" for name in ("noisy", "reversed")
    )
    database.execute(f"""
        CREATE TABLE receivers AS SELECT receiver, coalesce(arg_min(channel, rowid), 0) AS channel,
            min(rx) AS x, min(ry) AS y, min(receiver_z) AS elevation, {", ".join(faults)},
            avg((contains(flags, 'dead') OR contains(flags, 'non_finite'))::INT)::FLOAT AS dead, {_SHARES}
        FROM picks GROUP BY receiver""")
    return (
        database.columns(
            "SELECT * EXCLUDE (shot, nearest, station, number) FROM shots ORDER BY number"
        ),
        database.columns("SELECT * EXCLUDE (receiver, number) FROM receivers ORDER BY number"),
    )


def _conflicting_repeats(database: Database) -> Columns:
    """The scatter is the standard deviation of the shots' times, as a median over receivers."""
    return database.columns(f"""
        WITH repeated AS (
            SELECT shot, min(number) OVER place AS first, count(*) OVER place AS shots
            FROM shots WHERE x IS NOT NULL
            WINDOW place AS (PARTITION BY round(x, 2), round(y, 2), round(z, 2))
            QUALIFY count(*) OVER place > 1),
        pairs AS (
            SELECT first, shots, stddev_samp(time_ms) AS scatter, avg(time_ms) AS time_ms
            FROM picks JOIN repeated USING (shot)
            WHERE status IN ('good', 'doubtful') AND rx IS NOT NULL
            GROUP BY first, shots, receiver HAVING min(shot) < max(shot))
        SELECT first AS shot, shots, median(scatter) AS scatter_ms FROM pairs GROUP BY first, shots
        HAVING scatter_ms > greatest({_REPEAT_SCATTER_MS}, {_REPEAT_SCATTER_SHARE} * median(time_ms))
        ORDER BY scatter_ms DESC, first""")


def _reciprocal_pairs(database: Database, tolerance: float, measured: int) -> Columns:
    """Both directions of a pair hash alike, so that thinning keeps pairs whole."""
    return database.columns(f"""
        WITH stands AS (FROM shots WHERE nearest <= {tolerance} AND x IS NOT NULL),
        ways AS (
            SELECT station, receiver, min(number) AS number, arg_min(time_ms, number) AS time_ms
            FROM picks JOIN stands USING (shot)
            WHERE status = 'good' AND receiver IN (SELECT station FROM stands)
                AND hash(xor(station, receiver)) % {max(measured, 1)} < {MOST_SAMPLED}
            GROUP BY ALL)
        SELECT there.number AS shot, back.number AS other, there.time_ms - back.time_ms AS misfit_ms
        FROM ways there JOIN ways back ON there.station = back.receiver AND there.receiver = back.station
        WHERE there.number < back.number
        ORDER BY hash(there.number, back.number) LIMIT {_MOST_PAIRS}""")
