"""Finds the trace of each row of a pick table, and refuses a table of another survey."""

import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fbpick.errors import InputError
from fbpick.gather import IDENTITY_COLUMNS
from fbpick.io.digest import sample_digest
from fbpick.io.geometry.geometry import PLAN_COLUMNS
from fbpick.io.layout import Layout
from fbpick.picks import Flag
from fbpick.survey.apply.pick_rows import pick_rows
from fbpick.survey.apply.settings import recorded_run
from fbpick.survey.apply.write import Request
from fbpick.survey.survey import Survey
from fbpick.tables.database import Database
from fbpick.tables.pick_table import PickTable, stored_name
from fbpick.tables.stated import row_name
from fbpick.traces.units import metres_from

logger = logging.getLogger("fbpick")

GEOMETRY_REMEDY = (
    "If its positions came from SPS or side files, give that run's record with --config."
)
# Positions may have been rounded to one decimal, and offsets to a whole number.
_SAME_PLACE, _SAME_OFFSET = 0.075, 1.0
_ROW = "g.trace, g.ffid, g.channel"


def place_tolerance(survey: Survey) -> float:
    """How far apart two statements of one position may be, in the unit of the coordinates."""
    unit = survey.sources[0].settings.coordinate_unit
    if unit == "length":
        return _SAME_PLACE
    zero = np.zeros(1)
    return _SAME_PLACE / float(metres_from(zero, zero + 1, zero, zero, unit)[1][0])


def match_picks(database: Database, table: PickTable, survey: Survey, request: Request) -> None:
    """Make `traces`, with a row for each trace, and `picks`, for those that the table has."""
    database.load("given", pick_rows(table))
    is_shared = _choose_file(database, survey.sources[0].layout, request)
    names = (*IDENTITY_COLUMNS, *PLAN_COLUMNS, "offset", "delay_ms")
    blocks = (
        pa.table({name: pa.array(batch.headers[name], from_pandas=True) for name in names})
        for batch in survey.batches()
    )
    database.load("traces", blocks)
    _find_traces(database, request)
    _check_headers(database, survey, request, is_shared)
    _check_times(database, survey.sources[0].layout, request)
    database.execute("""
        CREATE TABLE picks AS SELECT DISTINCT found AS trace, time_ms, snr_db, status, flags
        FROM placed""")
    if twice := database.row("""
        SELECT trace, ffid, channel FROM traces
        WHERE trace IN (SELECT trace FROM picks GROUP BY trace HAVING count(*) > 1) ORDER BY 1"""):
        raise InputError(
            f"{request.table}: {row_name(*twice)} is given twice, with different picks. Delete one."
        )


def _choose_file(database: Database, layout: Layout, request: Request) -> bool:
    """Keep the rows of this file, and say whether the table covers other files too."""
    files = [row[0] for row in database.rows("SELECT DISTINCT file FROM given WHERE file != ''")]
    own = stored_name(layout.path)
    if len(files) > 1:
        if own not in files:
            raise request.other_survey(
                f"its file column names {len(files):,} files, and none is {own}",
                "Give one of those files, under the name that the table has for it.",
            )
        database.load("own", [pa.table({"file": [own]})])
        database.execute("DELETE FROM given WHERE file != '' AND file NOT IN (FROM own)")
    elif not request.is_same_survey:
        _check_samples(files, layout, request)
    return len(files) > 1


def _check_samples(files: list[str], layout: Layout, request: Request) -> None:
    """Compare with the file that was picked: two surveys may have the same headers."""
    picked = recorded_run(request.table).get("input")
    origins = [Path(str(picked))] if picked else []
    for name in files:
        origins += [
            folder / Path(name).name for folder in (layout.path.parent, request.table.parent)
        ]
    headers = np.arange(layout.header_bytes)
    for origin in origins:
        if origin.suffix.lower() != ".gz" and os.path.isfile(origin):  # noqa: PTH113
            digests = (
                sample_digest(replace(layout, path=each), headers) for each in (origin, layout.path)
            )
            if len(set(digests)) > 1:
                raise request.other_survey(
                    f"it was picked on {origin}, which has other samples",
                    "If these are two versions of the same traces, add --same-survey.",
                )
            return
    if origins and origins[0].name != layout.path.name:
        logger.warning(
            "%s: it was picked on %s, so only the trace headers can show that it belongs to %s.",
            *(request.table, origins[0].name, layout.path),
        )


def _find_traces(database: Database, request: Request) -> None:
    """Make `placed`: the rows with `found`, by their trace, or else by their FFID and channel."""
    if row := database.row(
        f"SELECT {_ROW} FROM given g WHERE trace IS NULL AND (ffid IS NULL OR channel IS NULL)"
    ):
        raise InputError(
            f"{request.table}: {row_name(*row)} names no trace. Give it a trace, or an ffid and "
            "a channel."
        )
    database.execute("""
        CREATE TABLE numbered AS SELECT ffid, channel, min(trace) AS trace, count(*) AS traces
        FROM traces SEMI JOIN (FROM given WHERE trace IS NULL) USING (ffid, channel) GROUP BY ALL""")
    if row := database.row("SELECT ffid, channel, traces FROM numbered WHERE traces > 1"):
        raise InputError(
            f"{request.table}: {row_name(None, *row[:2])} fits {row[2]:,} traces of "
            f"{request.survey}. Add a trace column, counted from 0, to say which."
        )
    database.execute("""
        CREATE VIEW placed AS SELECT g.*, coalesce(g.trace, n.trace) AS found
        FROM given g LEFT JOIN numbered n ON g.ffid = n.ffid AND g.channel = n.channel""")
    if row := database.row(f"SELECT {_ROW} FROM placed g ANTI JOIN traces t ON found = t.trace"):
        raise request.other_survey(
            f"{row_name(*row)} fits no trace", "Check the two names, or delete such rows."
        )


def _check_headers(database: Database, survey: Survey, request: Request, is_shared: bool) -> None:
    numbers = ["ffid", "channel"]
    if is_shared:  # a folder's run renumbers files that have one FFID, or one channel, throughout
        numbers = [n for n in numbers if database.row(f"SELECT min({n}) < max({n}) FROM traces")[0]]
    tests = {name: f"g.{name} != t.{name}" for name in numbers}
    for name in PLAN_COLUMNS:
        tests[name] = f"abs(g.{name} - t.{name}) > {place_tolerance(survey)}"
    tests["offset"] = f"""g.receiver_x + t.receiver_x IS NULL
        AND abs(abs(g.offset) - t.offset) > {_SAME_OFFSET}"""
    for name, differs in tests.items():
        if row := _first_row(database, differs, f"g.{name}, t.{name}"):
            raise request.other_survey(
                f"{row_name(*row[:3])} has {name} {row[3]:.10g}, and that trace has {row[4]:.10g}",
                "If the survey was sorted since, delete the table's trace column."
                if name in numbers
                else GEOMETRY_REMEDY,
            )


def _check_times(database: Database, layout: Layout, request: Request) -> None:
    """A person picks within the record. An interpolated pick may lie a little past its end."""
    length_ms = layout.samples * layout.dt_ms
    limit = f"{length_ms} * if(flags & {int(Flag.MANUAL)} != 0, 1, 2)"
    if row := _first_row(database, f"abs(time_ms - delay_ms) > {limit}", "time_ms, delay_ms"):
        raise InputError(
            f"{request.table}: {row_name(*row[:3])} has a time of {row[3]:g} ms, but that trace "
            f"of {request.survey} runs from {row[4]:g} to {row[4] + length_ms:g} ms. Correct the "
            "time, or check that the table is of this survey."
        )


def _first_row(database: Database, condition: str, columns: str) -> tuple[Any, ...]:
    return database.row(f"""
        SELECT {_ROW}, {columns} FROM placed g JOIN traces t ON found = t.trace
        WHERE {condition} ORDER BY found LIMIT 1""")
