"""Finds the trace of each row of a pick table, and refuses a table of another survey."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fbpick.errors import InputError
from fbpick.gather import IDENTITY_COLUMNS
from fbpick.io.geometry.geometry import PLAN_COLUMNS
from fbpick.io.layout import Layout
from fbpick.picks import Flag
from fbpick.survey.apply.pick_rows import pick_rows
from fbpick.survey.apply.write import Request
from fbpick.survey.survey import Survey
from fbpick.tables.database import Database
from fbpick.tables.match.files import first_at_hand, has_same_samples
from fbpick.tables.match.rule import Strictness, Target, match_rows
from fbpick.tables.match.sources import with_keys
from fbpick.tables.pick_table import PickTable
from fbpick.tables.record import recorded_run
from fbpick.tables.statuses import row_name
from fbpick.traces.units import metres_from

logger = logging.getLogger("fbpick")

GEOMETRY_REMEDY = (
    "If its positions came from SPS or side files, give that run's record with --config."
)
# Positions may have been rounded to one decimal, and offsets to a whole number.
_SAME_PLACE = 0.075
_SAME_OFFSET = 1.0


def place_tolerance(survey: Survey) -> float:
    """How far apart two statements of one position may be, in the unit of the coordinates."""
    unit = survey.sources[0].settings.coordinate_unit
    if unit == "length":
        return _SAME_PLACE
    zero = np.zeros(1)
    return _SAME_PLACE / float(metres_from(zero, zero + 1, zero, zero, unit)[1][0])


def match_picks(database: Database, table: PickTable, survey: Survey, request: Request) -> None:
    """Make `traces`, with a row for each trace, and `picks`, for those that the table has."""
    layout = survey.sources[0].layout
    database.load("given", pick_rows(with_keys(table, survey.path, survey.sources)))
    names = (*IDENTITY_COLUMNS, *PLAN_COLUMNS, "offset", "delay_ms")
    blocks = (
        pa.table({name: pa.array(batch.headers[name], from_pandas=True) for name in names})
        for batch in survey.batches()
    )
    database.load("traces", blocks, "0 AS source, *")
    target = Target.of(survey.path, survey.sources)
    files = [name for (name,) in database.rows("SELECT DISTINCT file FROM given WHERE file != ''")]
    if len(files) < 2 and (request.is_same_survey or _is_recorded_input(layout, request)):
        target = replace(target, aliases=files)
    match_rows(database, request.table, target, Strictness.WRITING)
    database.execute("""
        CREATE VIEW placed AS SELECT given.*, matched.trace AS found
        FROM matched JOIN given ON row = given.rowid""")
    _check_positions(database, table, survey, request)
    _check_times(database, layout, request)
    database.execute(
        "CREATE TABLE picks AS SELECT found AS trace, time_ms, snr_db, status, flags FROM placed"
    )


def _is_recorded_input(layout: Layout, request: Request) -> bool:
    """Whether the survey has the samples of the input that the table's run record names.

    Two surveys may have the same headers, so other samples are refused.
    """
    picked = recorded_run(request.table).get("input")
    if not picked:
        return False
    origin = Path(str(picked))
    if first_at_hand([origin]) is None:
        if origin.name != layout.path.name:
            logger.warning(
                "%s: it was picked on %s, so only the trace headers can show that it belongs to %s.",
                request.table,
                origin.name,
                layout.path,
            )
        return False
    if not has_same_samples(layout, origin):
        raise request.other_survey(
            f"it was picked on {origin}, which has other samples",
            "If these are two versions of the same traces, add --same-survey.",
        )
    return True


def _check_positions(
    database: Database, table: PickTable, survey: Survey, request: Request
) -> None:
    factor = 1.0
    if table.config.input.length_unit != "auto":
        factor = table.metres_per_unit / survey.sources[0].metres_per_unit

    def gap(given: str, own: str) -> str:
        # Headers that state no unit are taken as metres, so the bare numbers may agree instead.
        return f"least(abs({given} * {factor} - {own}), abs({given} - {own}))"

    tolerance = place_tolerance(survey)
    tests = {name: f"{gap(f'g.{name}', f't.{name}')} > {tolerance}" for name in PLAN_COLUMNS}
    tests["offset"] = f"""g.receiver_x + t.receiver_x IS NULL
        AND {gap("abs(g.offset)", "t.offset")} > {_SAME_OFFSET}"""
    for name, differs in tests.items():
        if row := _first_row(database, differs, f"g.{name} AS given, t.{name} AS own"):
            raise request.other_survey(
                f"{row_name(row)} has {name} {row['given']:.10g}, and that trace has "
                f"{row['own']:.10g}",
                GEOMETRY_REMEDY,
            )


def _check_times(database: Database, layout: Layout, request: Request) -> None:
    """A person picks within the record. An interpolated pick may lie a little past its end."""
    length_ms = layout.samples * layout.dt_ms
    limit = f"{length_ms} * if(flags & {int(Flag.MANUAL)} != 0, 1, 2)"
    if row := _first_row(database, f"abs(time_ms - delay_ms) > {limit}", "time_ms, delay_ms"):
        start_ms = row["delay_ms"]
        raise InputError(
            f"{request.table}: {row_name(row)} has a time of {row['time_ms']:g} ms, but that trace "
            f"of {request.survey} runs from {start_ms:g} to {start_ms + length_ms:g} ms. Correct "
            "the time, or check that the table is of this survey."
        )


def _first_row(database: Database, condition: str, columns: str) -> dict[str, Any]:
    return database.first(f"""
        SELECT g.trace, g.ffid, g.channel, {columns} FROM placed g JOIN traces t ON found = t.trace
        WHERE {condition} ORDER BY found""")
