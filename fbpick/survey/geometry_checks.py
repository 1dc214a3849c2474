"""Checks a survey's files against each other and against the geometry files beside them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fbpick.config.schema import Input
from fbpick.errors import InputError
from fbpick.io.gathers.bundles import Bundle, bundled
from fbpick.io.geometry import trace_geometry
from fbpick.io.geometry.blank_positions import ENDS
from fbpick.io.geometry.side_geometry import side_geometry
from fbpick.io.geometry.sps import JOINING_WORDS, KIND_NAMES, Sps, is_same_unit, read_sps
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
        sps = read_sps(*settings.sps)
        warnings += _check_sps_unit(sps, sources[0].settings.length_unit)
        warnings += _check_sps(survey, sources, sps)
    if settings.geometry_csv:
        warnings += _check_side_geometry(survey, sources, settings.geometry_csv)
    if settings.topography_csv:
        warnings += _check_topography(survey, sources, settings.topography_csv)


def first_few(items: Sequence[object], most: int = 5) -> str:
    """The start of a list, for a message."""
    listed = ", ".join(map(str, items[:most]))
    return f"{listed} and more" if len(items) > most else listed


@dataclass
class _Misses:
    """Counts the traces that something is missing for, and keeps the first."""

    count: int = 0
    first: str = ""

    def add(self, is_missing: np.ndarray, words: Columns, files: Source | Bundle) -> None:
        if not self.count and is_missing.any():
            row = int(np.argmax(is_missing))
            name = _source_at(files, row).layout.path.name
            self.first = f"FFID {words['ffid'][row]}, channel {words['channel'][row]} in {name}"
        self.count += int(is_missing.sum())


def _source_at(files: Source | Bundle, row: int) -> Source:
    return files.sources[files.files[row]] if isinstance(files, Bundle) else files


def _identities(files: Source | Bundle) -> Iterator[Columns]:
    """The words that traces are joined on, a range at a time."""
    names = (*JOINING_WORDS, "kind")
    if isinstance(files, Bundle):
        yield files.words(names) | {"trace": files.traces}
        return
    reader = files.reader()
    ranges = files.ranges()
    for start in ranges:
        stop = min(start + ranges.step, ranges.stop)
        yield reader.words(start, stop, names) | {"trace": np.arange(start, stop)}


def _check_units(sources: list[Source]) -> Iterator[str]:
    files = {source.settings.length_unit: source.layout.path.name for source in sources[::-1]}
    if len(files) > 1:
        yield (
            f"the folder mixes feet ({files['ft']}) and metres ({files['m']}), and the table keeps "
            "each file's unit. If one label is wrong, set input.length_unit; otherwise pick the "
            "two sets of files apart."
        )


def _check_sps_unit(sps: Sps, length_unit: str) -> Iterator[str]:
    name = sps.header.unit_name[:40]
    metres = sps.header.metres
    if metres is None:
        if name:
            yield (
                f"the SPS unit {name} is unknown, so lengths are taken as {length_unit}. Give its "
                "factor to metres in an H201 record."
            )
        return
    if not is_same_unit(metres, sps.header.named_metres or metres):
        yield f"the SPS unit is named {name}, but H201 makes it {metres:g} m. H201 is used."
    if not is_same_unit(metres, 1.0):
        yield (
            f"the SPS grid's unit is {metres:g} m. Elevations and depths are taken to be in that "
            f"unit too, and all are given in {length_unit}."
        )


def _check_sps(survey: Path, sources: list[Source], sps: Sps) -> Iterator[str]:
    """Report the SPS records and the survey's traces that do not match each other."""
    misses = {kind: _Misses() for kind in sps.tables}
    is_used = {kind: np.zeros(len(table["key"]), bool) for kind, table in sps.tables.items()}
    disagreements = _Misses()
    for files in bundled(sources):
        for words in _identities(files):
            rows = sps.rows_of(words)
            disagreements.add(rows["disagrees"], words, files)
            for kind in sps.tables:
                is_found = rows[kind] >= 0
                is_used[kind][rows[kind][is_found]] = True
                if not is_found.all():
                    misses[kind].add(~is_found & _is_due(kind, rows, words, files), words, files)
    if not any(used.any() for kind, used in is_used.items() if kind != "S"):
        raise _nothing_matches(survey, sources[0], sps)
    if disagreements.count:
        yield (
            f"the SPS relations (X) and the trace headers disagree on the source or receiver "
            f"station of {disagreements.count:,} traces; the first is {disagreements.first}. The "
            "relations are used. To use the headers, leave the X file out of input.sps."
        )
    for kind, missed in misses.items():
        if missed.count:
            yield (
                f"{missed.count:,} traces have no SPS {KIND_NAMES[kind]} ({kind}) record and keep "
                f"their headers' geometry; the first is {missed.first}."
            )
    for kind, used in is_used.items():
        unused = np.flatnonzero(~used)
        if len(unused):
            yield (
                f"{len(unused):,} SPS {KIND_NAMES[kind]} ({kind}) records match no trace, such as "
                f"{sps.place(kind, unused[0])}."
            )


def _is_due(kind: str, rows: Columns, words: Columns, files: Source | Bundle) -> np.ndarray:
    """Auxiliary traces need no record. Nor does a trace lack a point that nothing names."""
    source = _source_at(files, 0)
    is_seismic = np.isin(words["kind"], source.settings.trace_kinds)
    if kind == "X":
        return is_seismic
    return (rows["X"] >= 0) | (is_seismic & (source.layout.container == "segd"))


def _nothing_matches(survey: Path, source: Source, sps: Sps) -> InputError:
    first = {name: column[0] for name, column in next(_identities(source)).items()}
    if "X" in sps.tables:
        path = sps.paths[sps.tables["X"]["file"][0]]
        if len(sps.unnumbered):
            return InputError(
                f"{path}: its relations have no FFID, and none matches the source point of a trace "
                f"of {survey}, whose first is {first['source_point']:g}. Fill in the FFIDs, or set "
                "input.header_bytes.source_point."
            )
        return InputError(
            f"{path}: none of its relations matches a trace of {survey}, which begins with FFID "
            f"{first['ffid']}, channel {first['channel']} in {source.layout.path.name}. Give the X "
            "file of these records, or set input.header_bytes."
        )
    files = ", ".join(map(str, sps.paths))
    if not first["receiver_index"]:
        return InputError(
            f"{files}: there is no relation (X) record, and the headers of {survey} name no "
            "receiver stations. Give the S, R and X files together in input.sps."
        )
    return InputError(
        f"{files}: no receiver (R) record matches a trace of {survey}, which begins on line "
        f"{first['receiver_line']:g}, point {first['receiver_point']:g}. Give the SPS files of "
        "these records, or add their X file."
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
    distance = read_topography(path).in_unit(sources[0].settings.length_unit).distance
    first = distance[0]
    last = distance[-1]
    spans = f"runs from {first:g} to {last:g}, and the line from x = {low[0]:g} to {high[0]:g}"
    if low[0] > last or high[0] < first:
        raise InputError(f"{path}: it {spans}. Give distances in the line's own x.")
    if low[0] < first or high[0] > last:
        yield f"{path} {spans}. Beyond its ends the ground is taken as level."
