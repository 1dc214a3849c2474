"""The picture of the statics, with a shot's traces where the survey is at hand."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fbpick.gather import Gather
from fbpick.review.find import check_identity, place_of
from fbpick.statics.plot import draw_statics, example_shot
from fbpick.statics.result import rows_at
from fbpick.statics.solve import Statics
from fbpick.survey.survey import Survey
from fbpick.tables.pick_table import PickTable, stored_name
from fbpick.traces.batch import decoded_rows


def statics_figure(
    statics: Statics,
    summary: dict[str, Any],
    tables: Sequence[PickTable],
    surveys: Sequence[Survey],
) -> Figure:
    """`surveys` has one for each table, or none."""
    shot = example_shot(statics, tables)
    traces = _traces(shot.rows, tables, surveys) if surveys and len(shot.rows) else None
    return draw_statics(statics, summary, tables[0].metres_per_unit, shot, traces)


def _traces(rows: np.ndarray, tables: Sequence[PickTable], surveys: Sequence[Survey]) -> Gather:
    """The traces of some rows. A shot may lie in several gathers or files."""
    traces: list[np.ndarray] = []
    delays_ms = []
    held: dict[tuple[int, str, int], int] = {}
    for row in rows_at(tables, rows, ["file", "trace", "ffid", "channel"]).to_pylist():
        table = tables[row["table"]]
        survey = surveys[row["table"]]
        source, trace = place_of(survey, row["file"], row["trace"], table)
        if (key := (row["table"], stored_name(source.layout.path), trace)) not in held:
            batch, files = survey.gather_at(source, trace)
            owners = zip(files, batch.headers["trace"].tolist(), strict=True)
            held = {(row["table"], *owner): index for index, owner in enumerate(owners)}
        own = held.get(key, 0)
        check_identity(
            table, row, {name: batch.headers[name][own] for name in batch.headers}, key[1]
        )
        samples = decoded_rows(batch, own, own + 1, 1)[0]
        if not traces:
            dt_ms = batch.dt_ms
            time_ms = np.arange(len(samples)) * batch.dt_ms
        traces.append(np.interp(time_ms, np.arange(len(samples)) * batch.dt_ms, samples, 0, 0))
        delays_ms.append(batch.headers["delay_ms"][own])
    return Gather(np.array(traces), dt_ms, delay_ms=np.array(delays_ms))
