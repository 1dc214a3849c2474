"""Writes a pick table into trace headers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fbpick.picks import FLAG_TYPE, STATUS_NAMES, Picks
from fbpick.survey import record
from fbpick.survey.apply.pick_match import match_picks
from fbpick.survey.apply.write import Request, Writer, in_file_order, locked, open_target
from fbpick.survey.output import resume
from fbpick.survey.output.outputs import CopyOutput, HeaderOutput, InPlaceOutput
from fbpick.survey.summary import Summary, status_table
from fbpick.tables.database import Database, scratch_database
from fbpick.tables.evidence import Evidence
from fbpick.tables.opening import open_table
from fbpick.tables.record import recorded_run


@dataclass
class AppliedPicks:
    """Of all `traces`, how many took a row of the table and how many kept an earlier pick."""

    traces: int
    status: dict[str, int]
    applied: int = 0
    kept: int = 0


def apply_picks(request: Request) -> AppliedPicks:
    """Give each trace its row's pick, or else its earlier pick, or else no pick."""
    table = open_table(request.table, request.changes, otherwise=request.config, keeps_output=True)
    survey = open_target(request)
    kind = InPlaceOutput if request.output is None else CopyOutput
    output = kind(survey, request.target, request.config, request.overwrite)
    earlier = recorded_run(request.table) or recorded_run(request.survey)
    result = AppliedPicks(survey.traces, status_table([0] * len(STATUS_NAMES)))
    with locked(request, output) as writer, scratch_database() as database:
        match_picks(database, table, survey, request)
        (shots,) = database.row("SELECT count(DISTINCT ffid) FROM traces")
        writer.write(_header_bytes(database, output, result))
        _write_record(writer, result, earlier.get("gathers", shots), Evidence.read(earlier))
    return result


def _header_bytes(
    database: Database, output: HeaderOutput, result: AppliedPicks
) -> Iterator[np.ndarray]:
    query = """
        SELECT status IS NOT NULL AS is_given, time_ms, snr_db, coalesce(status, 0) AS status,
            coalesce(flags, 0) AS flags
        FROM traces LEFT JOIN picks USING (trace)"""
    for start, stop, rows in in_file_order(database, query):
        status = rows["status"].astype(np.uint8)
        flags = rows["flags"].astype(FLAG_TYPE)
        picks = Picks(rows["time_ms"], rows["snr_db"], np.full(stop - start, np.nan), status, flags)
        values = output.codec.pack(picks, start)
        if not rows["is_given"].all():
            headers = output.reader.headers(start, stop)
            is_kept = ~rows["is_given"] & output.holds_own_picks(headers)
            values[is_kept] = headers[is_kept][:, output.columns]
            status[is_kept] = output.codec.unpack(headers[is_kept])._status
            result.kept += int(np.count_nonzero(status[is_kept]))
        result.applied += int(rows["is_given"].sum())
        for code, name in enumerate(STATUS_NAMES):
            result.status[name] += int(np.count_nonzero(status == code))
        yield values


def _write_record(writer: Writer, result: AppliedPicks, gathers: int, evidence: Evidence) -> None:
    """The record tells later commands where the picks are, and in which units."""
    request = writer.request
    output = writer.output
    found = replace(output.survey.sources[0].settings, gather_key=request.config.input.gather_key)
    summary = Summary(
        str(request.survey),
        str(request.target),
        result.traces,
        gathers,
        result.status,
        parameters={},
        seconds=0.0,
        wavelet=evidence.wavelet,
        close_calls=evidence.close_calls,
    )
    # With no digest of a config, `run --resume` cannot take this output for its own finished work.
    about = {"version": writer.identity["version"], "table": str(request.table.absolute())}
    config = replace(request.config, input=found)
    record.write_record(request.target, config, summary, about | resume.seal(output))
