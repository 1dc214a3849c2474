"""Writes a statics table into trace headers."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from fbpick.config.schema import Config
from fbpick.errors import ConfigError, InputError, OutputError
from fbpick.io.headers.header_statics import STATIC_COLUMNS, STATIC_WORDS, static_counts, steps_ms
from fbpick.io.layout import word_column
from fbpick.survey import record
from fbpick.survey.apply.pick_match import GEOMETRY_REMEDY, place_tolerance
from fbpick.survey.apply.station_match import StationFinder
from fbpick.survey.apply.write import Request, in_file_order, locked, open_target
from fbpick.survey.output import resume
from fbpick.survey.output.outputs import CopyOutput, HeaderOutput, InPlaceOutput
from fbpick.survey.survey import Survey
from fbpick.tables.database import Database, scratch_database
from fbpick.tables.statics_table import KINDS, read_statics

logger = logging.getLogger("fbpick")


@dataclass
class AppliedStatics:
    """Of all `traces`, how many got no static of each kind; and the largest rounding error."""

    traces: int
    without_static: dict[str, int]
    rounding_ms: float = 0.0


class _StaticsOutput(HeaderOutput):
    """Statics in trace headers."""

    def __init__(self, survey: Survey, path: Path, config: Config, overwrite: bool) -> None:
        super().__init__(survey, path, config, overwrite)
        self.columns = STATIC_COLUMNS
        for name, word in self.reader.places.items():
            if any(map(word.overlaps, STATIC_WORDS.values())):
                raise ConfigError(
                    f"{survey.path}: input.header_bytes reads {name} at byte {word.byte}, where "
                    "statics go. Move that word to other bytes first."
                )

    def holds_foreign_bytes(self, start: int, stop: int) -> bool:
        """Nothing marks a static as fbpick's, so the old bytes always go to the undo file."""
        return True


class _StaticsCopy(CopyOutput, _StaticsOutput):
    """A copy that differs from the input only in its statics."""


class _StaticsInPlace(InPlaceOutput, _StaticsOutput):
    """Statics in the input's own headers."""


def apply_statics(request: Request) -> AppliedStatics:
    """Write each trace's source and receiver static. A word with no known static is left alone."""
    stations = read_statics(request.table)
    survey = open_target(request)
    tolerance = place_tolerance(survey)
    finders = [StationFinder(request.table, kind, stations[kind], tolerance) for kind in KINDS]
    output_kind = _StaticsInPlace if request.output is None else _StaticsCopy
    output = output_kind(survey, request.target, request.config, request.overwrite)
    result = AppliedStatics(survey.traces, {})
    with locked(request, output) as writer, scratch_database() as database:
        database.load("statics", _trace_statics(survey, finders))
        for finder in finders:
            result.without_static[finder.kind] = _count_unknown(database, finder, survey, request)
        if min(result.without_static.values()) == survey.traces:
            raise InputError(
                f"{request.table}: it has no static for any trace of {survey.path}. Fill in "
                "static_ms, or give another table."
            )
        earlier = record.read_record(request.survey)
        writer.write(_header_bytes(database, output, result), keeps_record=request.output is None)
        # The picks in the headers are as they were, so the survey's record still describes them.
        if run := earlier.get("run"):
            if request.output is not None:
                run.pop("config_digest", None)  # or `run --resume` would take the copy for its own
                record.save_record(request.output, earlier)
            elif run.get("input_digest") == writer.identity["input_digest"]:
                run.update(resume.seal(output))
                record.save_record(request.survey, earlier)
    return result


def _trace_statics(survey: Survey, finders: list[StationFinder]) -> Iterator[pa.Table]:
    for batch in survey.batches():
        columns = {
            each.kind: pa.array(each.statics_ms(batch.headers), from_pandas=True)
            for each in finders
        }
        yield pa.table({"trace": batch.headers["trace"], **columns})


def _count_unknown(
    database: Database, finder: StationFinder, survey: Survey, request: Request
) -> int:
    """Refuse a table whose stations are elsewhere, and warn of traces that get no static."""
    kind = finder.kind
    word = STATIC_WORDS[finder.kind]
    if not finder.fits(survey.traces):
        raise request.other_survey(
            f"the survey has only {finder.is_used.sum():,} of its {finder.count:,} {kind}s",
            GEOMETRY_REMEDY,
        )
    count, first = database.row(f"SELECT count(*), min(trace) FROM statics WHERE {kind} IS NULL")
    if count:
        logger.warning(
            f"{request.table}: it has no {kind} static for {count:,} of the {survey.traces:,} "
            f"traces, the first being trace {first:,}. Their bytes {word.byte}-{word.byte + 1} are "
            "left as they are."
        )
    return int(count)


def _header_bytes(
    database: Database, output: HeaderOutput, result: AppliedStatics
) -> Iterator[np.ndarray]:
    layout = output.layout
    for start, stop, rows in in_file_order(database, "FROM statics"):
        headers = output.reader.headers(start, stop)
        step_ms = steps_ms(headers, layout, output.reader.settings)
        for kind, word in STATIC_WORDS.items():
            stored = word_column(headers, word, layout.byte_order)
            counts = static_counts(rows[kind], step_ms, layout, start)
            is_known = np.isfinite(counts)
            is_in_use = is_known & (stored != 0) & (stored != counts)
            if is_in_use.any() and not output.overwrite:
                row = int(is_in_use.argmax())
                raise OutputError(
                    f"{layout.path}: header bytes {word.byte}-{word.byte + 1} of trace "
                    f"{start + row:,} already hold a {kind} static of "
                    f"{stored[row] * step_ms[row]:g} ms. Add --overwrite to replace the statics."
                )
            stored[is_known] = counts[is_known]
            error_ms = np.abs(counts * step_ms - rows[kind])[is_known].max(initial=0)
            result.rounding_ms = max(result.rounding_ms, round(float(error_ms), 3))
        yield headers[:, STATIC_COLUMNS]
