"""Checks a survey's files against each other and against the geometry files beside them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fbpick.config.schema import Input
from fbpick.errors import InputError
from fbpick.io.geometry import trace_geometry
from fbpick.io.geometry.blank_positions import ENDS
from fbpick.io.geometry.side_geometry import side_geometry
from fbpick.io.geometry.sps import KIND_NAMES, read_sps
from fbpick.io.geometry.topography import read_topography
from fbpick.io.source import Source
from fbpick.traces.batch import Columns

# A line whose y changes by more than this share of its x does not run along x.
_MOST_SIDEWAYS = 0.1


def has_holes(sources: list[Source]) -> bool:
    """Whether the survey's table gets the columns of source depth and uphole time."""
    return any(trace_geometry.has_holes(source.settings) for source in sources)


def read_side_files(settings: Input) -> None:
    """Read them before any seismic file, so that a fault in one is not blamed on each of those."""
    if settings.sps:
        read_sps(*settings.sps)
    if settings.geometry_csv:
        side_geometry(settings.geometry_csv)
    if settings.topography_csv:
        read_topography(settings.topography_csv)


def check_geometry(survey: Path, sources: list[Source], settings: Input) -> None:
    """Add what looks suspect to the first file's warnings."""
    warnings = sources[0].findings.warnings
    warnings += _check_units(sources)
    if settings.sps:
        warnings += _check_sps(survey, sources, settings.sps)
    if settings.geometry_csv:
        warnings += _check_side_geometry(survey, sources, settings.geometry_csv)
    if settings.topography_csv:
        warnings += _check_topography(survey, sources, settings.topography_csv)


def first_few(items: Sequence[object]) -> str:
    """The start of a list, for a message."""
    listed = ", ".join(map(str, items[:5]))
    return f"{listed} and more" if len(items) > 5 else listed


@dataclass
class _Misses:
    """Counts the traces that something is missing for, and keeps the first."""

    count: int = 0
    first: str = ""

    def add(self, is_missing: np.ndarray, words: Columns, source: Source) -> None:
        if not self.count and is_missing.any():
            ffid, channel = (words[name][np.argmax(is_missing)] for name in ("ffid", "channel"))
            self.first = f"FFID {ffid}, channel {channel} in {source.layout.path.name}"
        self.count += int(is_missing.sum())


def _identities(source: Source) -> Iterator[Columns]:
    reader = source.reader()
    ranges = source.ranges()
    for start in ranges:
        stop = min(start + ranges.step, ranges.stop)
        words = reader.words(start, stop, ("ffid", "channel", "kind"))
        yield words | {"trace": np.arange(start, stop)}


def _check_units(sources: list[Source]) -> Iterator[str]:
    files = {source.settings.length_unit: source.layout.path.name for source in sources[::-1]}
    if len(files) > 1:
        yield (
            f"the folder mixes feet ({files['ft']}) and metres ({files['m']}), and the table keeps "
            "each file's unit. If one label is wrong, set input.length_unit; otherwise pick the "
            "two sets of files apart."
        )


def _check_sps(survey: Path, sources: list[Source], paths: tuple[str, ...]) -> Iterator[str]:
    """Report the SPS records and the survey's traces that do not match each other."""
    sps = read_sps(*paths)
    misses = {kind: _Misses() for kind in KIND_NAMES}
    is_used = {kind: np.zeros(len(table["key"]), bool) for kind, table in sps.tables.items()}
    first = _Misses()
    for source in sources:
        for words in _identities(source):
            rows = sps.rows_of(words["ffid"], words["channel"])
            first.add(rows["X"] < 0, words, source)
            # Auxiliary traces have no relation record, and need none.
            is_seismic = np.isin(words["kind"], source.settings.trace_kinds)
            for kind, found in rows.items():
                is_used[kind][found[found >= 0]] = True
                is_due = is_seismic if kind == "X" else rows["X"] >= 0
                misses[kind].add(is_due & (found < 0), words, source)
    if not is_used["X"].any():
        raise InputError(
            f"{sps.paths[sps.tables['X']['file'][0]]}: none of its relations matches a trace of "
            f"{survey}, which begins with {first.first}. Give the X file of these records, or set "
            "input.header_bytes."
        )
    for kind, name in KIND_NAMES.items():
        if misses[kind].count:
            yield (
                f"{misses[kind].count:,} traces have no SPS {name} ({kind}) record and keep their "
                f"headers' geometry; the first is {misses[kind].first}."
            )
    for kind, name in KIND_NAMES.items():
        unused = np.flatnonzero(~is_used[kind])
        if len(unused):
            yield (
                f"{len(unused):,} SPS {name} ({kind}) records match no trace, such as "
                f"{sps.place(kind, unused[0])}."
            )


def _check_side_geometry(survey: Path, sources: list[Source], path: str) -> Iterator[str]:
    """Report the table's rows and the survey's traces that do not match each other."""
    table = side_geometry(path)
    misses = _Misses()
    shared = _Misses()
    user = np.full(len(table.lines), -1)
    for number, source in enumerate(sources):
        for words in _identities(source):
            rows = table.rows_of(words, source.layout.path)
            misses.add(rows < 0, words, source)
            shared.add((rows >= 0) & (user[rows] >= 0) & (user[rows] != number), words, source)
            user[rows[rows >= 0]] = number
    if (user < 0).all():
        raise InputError(
            f"{path}: none of its rows matches a trace of {survey}, which begins with "
            f"{misses.first}. Correct the table's ffid and channel or file, or input.header_bytes."
        )
    if misses.count:
        yield (
            f"{misses.count:,} traces have no row in {path} and keep their headers' geometry; the "
            f"first is {misses.first}."
        )
    if shared.count:
        yield (
            f"{shared.count:,} traces take the same row of {path} as a trace of another file; the "
            f"first is {shared.first}. If these are different shots, add a `file` column."
        )
    distinct = table.distinct_rows
    lines = np.sort(table.lines[distinct[user[distinct] < 0]])
    if len(lines):
        listed = first_few(lines.tolist())
        yield f"{len(lines):,} rows of {path} match no trace: lines {listed}."


def _check_topography(survey: Path, sources: list[Source], path: str) -> Iterator[str]:
    """The table's distance stands for x, so the line must run along x and within the table."""
    low = np.full(2, np.nan)
    high = np.full(2, np.nan)
    for source in sources:
        for batch in source.batches():
            places = np.hstack([[batch.headers[f"{end}_{axis}"] for axis in "xy"] for end in ENDS])
            low = np.fmin(low, np.fmin.reduce(places, axis=1))
            high = np.fmax(high, np.fmax.reduce(places, axis=1))
    if np.isnan(low[0]) or high[1] - low[1] > _MOST_SIDEWAYS * (high[0] - low[0]):
        raise InputError(
            f"{path}: its distances stand for x, but {survey} has no positions on a line along x. "
            "Give positions, or positions and elevations, in input.geometry_csv."
        )
    first, last = read_topography(path).distance[[0, -1]]
    spans = f"runs from {first:g} to {last:g}, and the line from x = {low[0]:g} to {high[0]:g}"
    if low[0] > last or high[0] < first:
        raise InputError(f"{path}: it {spans}. Give distances in the line's own x.")
    if low[0] < first or high[0] > last:
        yield f"{path} {spans}. Beyond its ends the ground is taken as level."
