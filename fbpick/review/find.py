"""Finds chosen gathers in a survey, reading as little as it can."""

import bisect
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fbpick.config.schema import Config
from fbpick.errors import InputError
from fbpick.io.source import Source
from fbpick.survey.survey import Survey, open_survey
from fbpick.tables.match.files import FileNames, path_text
from fbpick.tables.pick_table import PickTable
from fbpick.tables.record import recorded_run

Place = tuple[Source, int]


def find_ffids(survey: Survey, ffids: Sequence[int]) -> dict[int, Place]:
    """A trace of each FFID that the survey has. They nearly always rise, so bisection comes first."""
    found: dict[int, Place] = {}
    for is_scan in (False, True):
        for source in survey.sources:
            if left := [ffid for ffid in ffids if ffid not in found]:
                traces = _scan(source, left) if is_scan else _bisect(source, left)
                found |= {ffid: (source, trace) for ffid, trace in traces.items()}
    return found


def _bisect(source: Source, ffids: list[int]) -> dict[int, int]:
    reader = source.reader()
    traces = range(source.layout.traces)

    def ffid_at(trace: int) -> int:
        return int(reader.words(trace, trace + 1, ("ffid",))["ffid"][0])

    places = {ffid: bisect.bisect_left(traces, ffid, key=ffid_at) for ffid in ffids}
    return {
        ffid: trace for ffid, trace in places.items() if trace in traces and ffid_at(trace) == ffid
    }


def _scan(source: Source, ffids: list[int]) -> dict[int, int]:
    reader = source.reader()
    ranges = source.ranges()
    found: dict[int, int] = {}
    for start in ranges:
        column = reader.words(start, min(start + ranges.step, ranges.stop), ("ffid",))["ffid"]
        for ffid, row in zip(*np.unique(column, return_index=True), strict=True):
            if ffid in ffids:
                found.setdefault(int(ffid), start + int(row))
        if len(found) == len(ffids):
            break
    return found


def open_picked(path: Path, table: PickTable) -> Survey:
    """Open a survey as it was read for a table, unless the table's record is of another one."""
    run = recorded_run(table.path)
    other = InputError(
        f"{table.path}: it was picked from {run.get('input')}, which {path} does not match. Give "
        "the survey that was picked."
    )
    try:
        survey = open_survey(path, table.config)
    except InputError:
        if not run:
            raise
        open_survey(path, Config())  # if this fails too, the file itself is at fault
        raise other from None
    if run.get("traces", survey.traces) != survey.traces:
        raise other
    return survey


def check_identity(
    table: PickTable, rows: Mapping[str, Any], headers: Mapping[str, Any], file: str
) -> None:
    """Refuse rows whose FFIDs or channels are not those of their traces."""
    for name in ("ffid", "channel"):
        if np.any(np.abs(np.asarray(rows.get(name), float) - headers[name]) > 0):
            raise InputError(
                f"{table.path}: its FFIDs and channels differ from those of {file} on the same "
                "traces. Give the survey that was picked."
            )


def place_of(survey: Survey, file: str | None, trace: float, table: PickTable) -> Place:
    """Where a table's row is in the survey."""
    places = [0]
    if len(survey.sources) > 1:
        places = FileNames([path_text(source) for source in survey.sources]).find(file or "")
    for place in places:
        source = survey.sources[place]
        if trace is not None and 0 <= trace < source.layout.traces:
            return source, int(trace)
    raise InputError(
        f"{table.path}: its trace {trace} is not in {survey.path}. Give the survey that was picked."
    )


def worst_places(survey: Survey, table: PickTable, count: int) -> list[tuple[Place, str]]:
    """The gathers that most need a look, and why, in the report's order."""
    from fbpick.qc.findings import assess

    table.require(["trace", "ffid", "status"], "--worst")
    if survey.is_folder:
        table.require(["file"], "--worst")
    assessment = assess([table], count)
    shots = assessment.totals.shots
    if not assessment.worst_shots:
        raise InputError(f"{table.path}: all its traces are excluded. Choose gathers with --ffid.")
    return [
        (place_of(survey, shots["file"][shot], shots["trace"][shot], table), remark)
        for shot, remark in assessment.worst_shots[:count]
    ]
