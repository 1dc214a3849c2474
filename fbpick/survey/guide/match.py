"""Finds the one trace that each row of a guide table names, among the files of a run."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fbpick.errors import InputError, unreadable
from fbpick.gather import IDENTITY_COLUMNS
from fbpick.io.geometry.geometry import delays_ms
from fbpick.io.source import WORD_NAMES, Source
from fbpick.picks import TIME_DECIMALS, join_columns
from fbpick.tables.pick_table import stored_name
from fbpick.traces.batch import Columns


def match_rows(path: Path, rows: Columns, sources: Sequence[Source]) -> Columns:
    """The columns source, trace, ffid, channel and time_ms, in order of source and trace.

    `source` is a place in `sources`. Rows that say the same of one trace count once.
    """
    has_channel = np.isfinite(rows["ffid"] + rows["channel"])
    _refuse(
        *(path, rows, np.isnan(rows["trace"]) & ~has_channel),
        "names no trace. Give it a trace, or both an ffid and a channel",
    )
    # A trace number counts within its file, so alone it says little where there are several.
    by_channel = np.isnan(rows["trace"]) | has_channel & (rows["file"] == "") & (len(sources) > 1)
    names, file = np.unique(rows["file"], return_inverse=True)
    known = np.array([stored_name(source.layout.path) for source in sources], object)
    folded = np.array([name.casefold() for name in known], object)
    is_in = np.array(
        [known == name if name in known else (folded == name.casefold()) for name in names]
    )
    is_in[names == ""] = True
    _refuse(
        *(path, rows, ~np.asarray(is_in.any(axis=1))[file]),
        "names a file that is not among the inputs. Add that file, or delete the column file if "
        "it was renamed. To pick another survey the same way, use --like",
    )
    parts = []
    for number, source in enumerate(sources):
        try:
            for part in _found(source, rows, is_in[file, number], by_channel):
                parts.append(part | {"source": np.full(len(part["row"]), number)})
        except OSError as error:
            raise unreadable(source.layout.path, error) from None
    found = join_columns(parts) if parts else {"row": np.empty(0, int)}
    counts = np.bincount(found["row"], minlength=len(file))
    _refuse(
        *(path, rows, counts == 0),
        "matches no trace. Check that the guide is of this survey; trace counts from 0, and must "
        "agree with any ffid and channel",
    )
    _refuse(
        *(path, rows, counts > 1),
        "matches several traces. Give the columns file and trace, or pick the inputs one by one",
    )
    return _checked(path, rows, _taken(found, np.argsort(found["row"])))


def _checked(path: Path, rows: Columns, found: Columns) -> Columns:
    """Refuse times that are off the record or in conflict. `found` has an entry for each row."""
    time_ms = rows["time_ms"].round(TIME_DECIMALS)
    is_outside = (time_ms < found["start_ms"]) | (time_ms > found["end_ms"])
    first = np.argmax(is_outside)
    _refuse(
        *(path, rows, is_outside),
        f"has the time {time_ms[first]:g} ms, outside the record ({found['start_ms'][first]:g} to "
        f"{found['end_ms'][first]:g} ms). Give milliseconds from the shot, or leave it empty",
    )
    found = {name: found[name] for name in ("row", "source", *IDENTITY_COLUMNS)}
    found = _taken(found | {"time_ms": time_ms}, np.lexsort((found["trace"], found["source"])))
    is_again = np.append(False, (np.diff(found["trace"]) == 0) & (np.diff(found["source"]) == 0))
    said = np.nan_to_num(found["time_ms"], nan=np.inf)
    _refuse(
        *(path, _taken(rows, found.pop("row")), is_again & (said != np.roll(said, 1))),
        "conflicts with another row for the same trace. Keep one of them",
    )
    return _taken(found, ~is_again)


def _found(
    source: Source, rows: Columns, is_here: np.ndarray, by_channel: np.ndarray
) -> Iterator[Columns]:
    """The traces of a file that fit the rows, with the headers read a range at a time."""
    numbered = np.flatnonzero(
        is_here & ~by_channel & (rows["trace"] >= 0) & (rows["trace"] < source.layout.traces)
    )
    pairs = [*zip(rows["trace"][numbered].astype(int).tolist(), numbered.tolist(), strict=True)]
    pairs += _by_channel(source, rows, np.flatnonzero(is_here & by_channel))
    if not pairs:
        return
    reader, layout, ordered = source.reader(), source.layout, np.array(sorted(pairs))
    cuts = np.flatnonzero(np.diff(ordered[:, 0] // source.ranges().step)) + 1
    for trace, row in (part.T for part in np.split(ordered, cuts)):
        words = _taken(
            reader.words(int(trace[0]), int(trace[-1]) + 1, WORD_NAMES), trace - trace[0]
        )
        delay_ms = delays_ms(words, layout, source.settings)
        part = {name: words[name].astype(np.int64) for name in ("ffid", "channel")}
        fits = [np.isnan(rows[name][row]) | (rows[name][row] == part[name]) for name in part]
        part |= {"row": row, "trace": trace, "start_ms": delay_ms.round(TIME_DECIMALS)}
        part["end_ms"] = delay_ms + layout.samples * layout.dt_ms
        yield _taken(part, fits[0] & fits[1])


def _by_channel(source: Source, rows: Columns, wanted: np.ndarray) -> Iterator[tuple[int, int]]:
    """Pairs of trace and row with the same FFID and channel. It takes a pass over the headers."""
    if not len(wanted):
        return
    rows_of: dict[tuple[int, int], list[int]] = {}
    for row in wanted.tolist():
        rows_of.setdefault((int(rows["ffid"][row]), int(rows["channel"][row])), []).append(row)
    ffids, channels = (np.unique(column) for column in zip(*rows_of, strict=True))
    reader, ranges = source.reader(), source.ranges()
    for start in ranges:
        words = reader.words(start, min(start + ranges.step, ranges.stop), ("ffid", "channel"))
        ffid, channel = words["ffid"], words["channel"]
        for at in np.flatnonzero(np.isin(ffid, ffids) & np.isin(channel, channels)).tolist():
            yield from ((start + at, row) for row in rows_of.get((ffid[at], channel[at]), ()))


def _taken(columns: Columns, rows: np.ndarray) -> Columns:
    return {name: column[rows] for name, column in columns.items()}


def _refuse(path: Path, rows: Columns, is_wrong: np.ndarray, fault: str) -> None:
    if not is_wrong.any():
        return
    row, others = np.argmax(is_wrong), int(is_wrong.sum()) - 1
    keys = [f"file {rows['file'][row]}"] * bool(rows["file"][row])
    keys += (
        f"{key} {rows[key][row]:.0f}" for key in IDENTITY_COLUMNS if np.isfinite(rows[key][row])
    )
    named = ", ".join(keys) or f"time_ms {rows['time_ms'][row]:g}"
    more = f" Rows with this fault: {others + 1:,}." if others else ""
    raise InputError(f"{path}: the row with {named} {fault}.{more}")
