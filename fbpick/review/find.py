"""Finds chosen gathers in a survey, and their rows in a table, reading as little as it can."""

import bisect
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fbpick.config.schema import Config
from fbpick.errors import InputError
from fbpick.io.source import Source
from fbpick.picks import join_columns
from fbpick.qc.compare import join_keys
from fbpick.survey.record import read_record
from fbpick.survey.survey import Survey, open_survey
from fbpick.tables.database import as_columns
from fbpick.tables.pick_table import PickTable, stored_name
from fbpick.traces.batch import Columns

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
    reader, traces = source.reader(), range(source.layout.traces)

    def ffid_at(trace: int) -> int:
        return int(reader.words(trace, trace + 1, ("ffid",))["ffid"][0])

    places = {ffid: bisect.bisect_left(traces, ffid, key=ffid_at) for ffid in ffids}
    return {
        ffid: trace for ffid, trace in places.items() if trace in traces and ffid_at(trace) == ffid
    }


def _scan(source: Source, ffids: list[int]) -> dict[int, int]:
    reader, ranges = source.reader(), source.ranges()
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
    run = read_record(table.path).get("run", {})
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
    for source in survey.sources:
        is_its_file = not survey.is_folder or stored_name(source.layout.path) == (
            file or ""
        ).removeprefix("./")
        if is_its_file and trace is not None and 0 <= trace < source.layout.traces:
            return source, int(trace)
    raise InputError(
        f"{table.path}: its trace {trace} is not in {survey.path}. Give the survey that was picked."
    )


def worst_places(survey: Survey, table: PickTable, count: int) -> list[tuple[Place, str]]:
    """The gathers that most need a look, and why, in the report's order."""
    from fbpick.qc.findings import assess

    table.require(["trace", "ffid", "status", *["file"] * survey.is_folder], "--worst")
    assessment = assess([table], count)
    shots = assessment.totals.shots
    if not assessment.worst_shots:
        raise InputError(f"{table.path}: all its traces are excluded. Choose gathers with --ffid.")
    return [
        (place_of(survey, shots["file"][shot], shots["trace"][shot], table), remark)
        for shot, remark in assessment.worst_shots[:count]
    ]


def rows_for(
    table: PickTable,
    gathers: Sequence[tuple[np.ndarray, Columns]],
    names: Sequence[str],
    is_folder: bool,
) -> list[Columns]:
    """The table's columns for each gather's file names and headers, empty where it has no row."""
    # Rows that name another file are dropped below, so `trace` holds in any table that has `file`.
    has_file = is_folder or "file" in table.names
    joined = join_keys(["trace", "ffid", "channel", *["file"] * has_file], table, "auto")
    keys = [key for key in joined if key != "file"]
    wanted = np.unique(np.concatenate([headers[keys[0]] for _, headers in gathers]))
    files = {name for own_files, _ in gathers for name in own_files}
    parts, count = [], sum(len(headers["trace"]) for _, headers in gathers)
    for block in table.blocks([*dict.fromkeys([*keys, "ffid", "channel", "file", *names])]):
        part = as_columns(block.filter(np.isin(block[keys[0]].to_numpy(), wanted)))
        is_ours = np.array(
            [file is None or file.removeprefix("./") in files for file in part["file"]], bool
        )
        parts.append({name: column[is_ours] for name, column in part.items()})
        if sum(len(part["file"]) for part in parts) >= count:
            break
    rows = join_columns(parts)
    by_key = {
        (file and file.removeprefix("./"), *key): row
        for row, (file, *key) in enumerate(
            zip(rows["file"], *(rows[key].tolist() for key in keys), strict=True)
        )
    }
    found = []
    for own_files, headers in gathers:
        own_keys = zip(*(headers[key].tolist() for key in keys), strict=True)
        index = np.array(
            [
                by_key.get((file, *key), by_key.get((None, *key), -1))
                for file, key in zip(own_files, own_keys, strict=True)
            ]
        )
        columns = {
            name: np.append(column, np.array([None if column.dtype == object else np.nan]))[index]
            for name, column in rows.items()
        }
        check_identity(table, columns, headers, own_files[0])
        found.append(columns | {"is_listed": index >= 0})
    return found


def headers_at(survey: Survey, place: Place) -> tuple[np.ndarray, Columns]:
    """The file name and headers of each trace of the gather at a place."""
    batch, files = survey.gather_at(*place)
    return files, batch.headers
