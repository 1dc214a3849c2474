"""Reads the rows of a guide table that say something of a trace, and finds their traces."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fbpick.config.schema import Config
from fbpick.errors import InputError, unreadable
from fbpick.gather import IDENTITY_COLUMNS
from fbpick.io.geometry.geometry import delays_ms
from fbpick.io.source import WORD_NAMES, Source
from fbpick.picks import TIME_DECIMALS
from fbpick.tables.match.rule import KEY_COLUMNS, Strictness, Target
from fbpick.tables.match.sources import match_to_sources, with_keys
from fbpick.tables.opening import open_table
from fbpick.tables.pick_table import PickTable
from fbpick.tables.statuses import REJECTED, row_name
from fbpick.traces.batch import Columns

logger = logging.getLogger("fbpick")

MOST_GUIDE_ROWS = 1_000_000


def read_guide(path: Path, config: Config, name: str, sources: Sequence[Source]) -> Columns:
    """The columns source, trace, ffid, channel and time_ms, in order of source and trace.

    `source` is a place in `sources`, which messages call `name`. NaN stands for a rejected trace.
    """
    table = with_keys(open_table(path, otherwise=config), name, sources)
    target = Target.of(name, sources)
    rows, _ = match_to_sources(path, guiding_rows(table), target, Strictness.GUIDING)
    rows["time_ms"] = rows["time_ms"].round(TIME_DECIMALS)
    edges = np.searchsorted(rows["source"], range(len(sources) + 1))
    for source, start, stop in zip(sources, edges, edges[1:], strict=False):
        try:
            _check_times(path, source, {key: column[start:stop] for key, column in rows.items()})
        except OSError as error:
            raise unreadable(source.layout.path, error) from None
    return rows


def guiding_rows(table: PickTable) -> list[Any]:
    """Blocks of the good and the rejected rows. If any row is flagged manual, only such count."""
    marked = []
    plain = []
    has_manual = False
    plain_count = 0
    unsure_count = 0
    unsure_manual_count = 0
    names = [*KEY_COLUMNS, "time_ms", "status", "stated", "flags"]
    for block in table.blocks(names, is_strict=True):
        is_manual = pc.match_substring(pc.fill_null(block["flags"], ""), "manual").to_numpy()
        is_good = pc.equal(block["status"], "good").to_numpy()
        is_unsure = pc.is_in(block["status"], pa.array(["doubtful", "interpolated"])).to_numpy()
        is_marked = is_manual & ~is_unsure | pc.equal(block["stated"], REJECTED).to_numpy()
        has_manual = has_manual or is_manual.any()
        plain_count += is_good.sum()
        unsure_count += is_unsure.sum()
        unsure_manual_count += (is_unsure & is_manual).sum()
        marked.append(block.filter(is_marked))
        # A large table is read to its end, since its manual rows may come last.
        if not has_manual and plain_count <= MOST_GUIDE_ROWS:
            plain.append(block.filter(is_good))
    if has_manual:
        plain = []
        unsure_count = unsure_manual_count
    elif plain_count > MOST_GUIDE_ROWS:
        raise InputError(
            f"{table.path}: it has {plain_count:,} picks, and a guide may have "
            f"{MOST_GUIDE_ROWS:,}. Keep only the rows that you picked or corrected."
        )
    if not any(map(len, plain + marked)):
        raise InputError(
            f"{table.path}: no row has a good pick or the status rejected. Fill in time_ms first."
        )
    if unsure_count:
        logger.warning(
            "%s: %s doubtful or interpolated rows do not guide. Set a row's status to good if you "
            "have checked it.",
            table.path,
            f"{unsure_count:,}",
        )
    return plain + marked


def _check_times(path: Path, source: Source, rows: Columns) -> None:
    """Refuse a time that is off its trace's record. The headers are read a range at a time."""
    traces = rows["trace"]
    if not len(traces):
        return
    reader = source.reader()
    delays = []
    for part in np.split(traces, np.flatnonzero(np.diff(traces // source.ranges().step)) + 1):
        words = reader.words(int(part[0]), int(part[-1]) + 1, WORD_NAMES)
        own = {name: column[part - part[0]] for name, column in words.items()}
        delays.append(delays_ms(own, source.layout, source.settings))
    delay_ms = np.concatenate(delays)
    start_ms = delay_ms.round(TIME_DECIMALS)
    end_ms = delay_ms + source.layout.samples * source.layout.dt_ms
    is_outside = (rows["time_ms"] < start_ms) | (rows["time_ms"] > end_ms)
    if is_outside.any():
        row = np.argmax(is_outside)
        named = row_name({name: rows[name][row] for name in IDENTITY_COLUMNS})
        raise InputError(
            f"{path}: {named} has the time {rows['time_ms'][row]:g} ms, outside the record "
            f"({start_ms[row]:g} to {end_ms[row]:g} ms). Give milliseconds from the shot, or leave "
            "it empty."
        )
