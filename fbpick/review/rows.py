"""A table's rows for the gathers that are drawn, reading as little of it as it can."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fbpick.picks import join_columns
from fbpick.review.find import Place
from fbpick.survey.survey import Survey
from fbpick.tables.database import scratch_database
from fbpick.tables.match.rule import KEY_COLUMNS, Strictness, Target, match_rows
from fbpick.tables.match.sources import with_keys
from fbpick.tables.pick_table import PickTable, stored_name
from fbpick.traces.batch import Columns


def rows_for(
    table: PickTable, survey: Survey, places: Sequence[Place], names: Sequence[str]
) -> list[Columns]:
    """For the gather at each place: `time_ms`, the named columns and `is_listed`, by trace.

    They are empty for a trace that has no row.
    """
    gathers = [_traces_at(survey, place) for place in places]
    drawn = join_columns(gathers)
    names = ["time_ms", *names]
    table = with_keys(table, survey.path, survey.sources)
    with scratch_database() as database:
        database.load("given", _likely_rows(table, drawn, names, len(survey.sources) == 1))
        database.load("drawn", [pa.table(drawn)])
        database.execute("CREATE VIEW traces AS SELECT DISTINCT * FROM drawn")
        match_rows(database, table.path, Target.of(survey.path, survey.sources), Strictness.DRAWING)
        listed = ", ".join(f'"{name}"' for name in names)
        rows = database.columns(f"""
            SELECT {listed}, row IS NOT NULL AS is_listed
            FROM drawn LEFT JOIN matched USING (source, trace) LEFT JOIN given ON row = given.rowid
            ORDER BY drawn.rowid""")
    found = []
    start = 0
    for gather in gathers:
        stop = start + len(gather["trace"])
        found.append({name: column[start:stop] for name, column in rows.items()})
        start = stop
    return found


def _traces_at(survey: Survey, place: Place) -> Columns:
    numbers = {stored_name(each.layout.path): number for number, each in enumerate(survey.sources)}
    batch, files = survey.gather_at(*place)
    columns = {name: batch.headers[name] for name in ("trace", "ffid", "channel")}
    return columns | {"source": np.array([numbers[name] for name in files])}


def _likely_rows(
    table: PickTable, drawn: Columns, names: Sequence[str], is_one_file: bool
) -> Iterator[Any]:
    """The rows with the number or the FFID of a drawn trace, and one row of each file."""
    missing = np.unique(drawn["trace"])
    for block in table.blocks([*KEY_COLUMNS, *names]):
        traces = block["trace"].to_numpy()
        is_likely = np.isin(traces, drawn["trace"]) | np.isin(block["ffid"], drawn["ffid"])
        # The rule needs to know which files the table names.
        is_likely[pc.index_in(pc.unique(block["file"]), block["file"]).to_numpy()] = True
        yield block.filter(is_likely)
        missing = missing[~np.isin(missing, traces[is_likely])]
        if is_one_file and not table.has("file") and not len(missing):
            return
