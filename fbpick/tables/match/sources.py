"""Matches a table's rows to the traces of seismic files, reading no more headers than it must."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fbpick.config.schema import Config
from fbpick.errors import unreadable
from fbpick.io.source import Source
from fbpick.tables.database import Database, scratch_database
from fbpick.tables.match.files import path_text
from fbpick.tables.match.positions import is_by_position, keyed_by_position
from fbpick.tables.match.rule import Match, Strictness, Target, match_rows
from fbpick.tables.pick_table import PickTable
from fbpick.traces.batch import Columns


def with_keys(table: PickTable, name: str | Path, sources: Sequence[Source]) -> PickTable:
    """The table itself, or for one that goes by position, its picks under the traces' keys."""
    if not is_by_position(table):
        return table
    return keyed_by_position(table, [_header_table(source) for source in sources], str(name))


def match_to_sources(
    table: Path, rows: Iterable[Any], target: Target, strictness: Strictness
) -> tuple[Columns, Match]:
    """The columns source, trace, ffid, channel and time_ms, in order of source and trace.

    `rows` are Arrow blocks with `KEY_COLUMNS` and `time_ms`. `source` is a place in the target.
    """
    with scratch_database() as database:
        database.load("given", rows)
        database.load("traces", _candidates(database, target.sources))
        match = match_rows(database, table, target, strictness)
        columns = database.columns("""
            SELECT source::BIGINT AS source, traces.trace, traces.ffid, traces.channel, time_ms
            FROM matched JOIN traces USING (source, trace) JOIN given ON row = given.rowid
            ORDER BY source, traces.trace""")
    return columns, match


def _header_table(source: Source) -> PickTable:
    """A file's trace headers as a table without picks."""

    def read(names: Sequence[str]) -> Iterator[Any]:
        for batch in source.batches():
            columns = {name: batch.headers[name] for name in names if name in batch.headers}
            yield pa.table(columns | {"file": pa.repeat(path_text(source), len(batch))})

    return PickTable(source.layout.path, (), Config(input=source.settings), read)


def _candidates(database: Database, sources: Sequence[Source]) -> Iterator[Any]:
    """The traces that have the number or the FFID of a row of `given`."""
    numbers = database.columns("SELECT DISTINCT trace FROM given WHERE trace >= 0 ORDER BY 1")
    traces = numbers["trace"]
    ffids = database.columns("SELECT DISTINCT ffid FROM given WHERE ffid IS NOT NULL")["ffid"]
    # Finding an FFID takes a pass over all headers, which one file's trace numbers do not need.
    has_unnumbered, files = database.row(
        "SELECT bool_or(trace IS NULL), count(DISTINCT file) FROM given"
    )
    reads_all = len(ffids) > 0 and (has_unnumbered or files > 1 or len(sources) > 1)
    nothing = np.empty(0, np.int64)
    yield pa.table(dict.fromkeys(("source", "trace", "ffid", "channel"), nothing))
    for number, source in enumerate(sources):
        try:
            for columns in _numbers_of(source, traces, ffids if reads_all else nothing):
                yield pa.table({"source": np.full(len(columns["trace"]), number), **columns})
        except OSError as error:
            raise unreadable(source.layout.path, error) from None


def _numbers_of(source: Source, traces: np.ndarray, ffids: np.ndarray) -> Iterator[Columns]:
    """The trace, FFID and channel of a file's traces that have one of some numbers or FFIDs."""
    reader = source.reader()
    ranges = source.ranges()
    for start in ranges:
        stop = min(start + ranges.step, ranges.stop)
        own = traces[np.searchsorted(traces, start) : np.searchsorted(traces, stop)]
        if not len(own) and not len(ffids):
            continue
        words = reader.words(start, stop, ("ffid", "channel"))
        is_wanted = np.isin(words["ffid"], ffids)
        is_wanted[own - start] = True
        if is_wanted.any():
            yield {
                "trace": start + np.flatnonzero(is_wanted),
                "ffid": words["ffid"][is_wanted],
                "channel": words["channel"][is_wanted],
            }
