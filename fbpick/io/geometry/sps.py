"""Geometry from SPS files, joined to traces by X records or by the stations in their headers."""

from dataclasses import dataclass
from functools import cached_property
from math import isclose
from pathlib import Path

import numpy as np

from fbpick.errors import InputError
from fbpick.io.geometry.read_once import read_once
from fbpick.io.geometry.sps_header import SpsHeader
from fbpick.io.geometry.sps_records import read_records
from fbpick.io.geometry.sps_tables import (
    AXES,
    CHANNELS,
    FIRST_STAND_IN,
    POINT_BITS,
    find_rows,
    overlap,
    place_of,
    point_codes,
    point_keys,
    point_table,
    relation_keys,
    relation_table,
    without_blank_origins,
)
from fbpick.picks import join_columns
from fbpick.traces.batch import Columns
from fbpick.traces.units import METRES_PER_UNIT

KIND_NAMES = {"S": "source", "R": "receiver", "X": "relation"}
# The header words that `Sps.rows_of` takes.
JOINING_WORDS = (
    "ffid",
    "channel",
    "source_line",
    "source_point",
    "source_index",
    "receiver_line",
    "receiver_point",
    "receiver_index",
)
# Units that differ by less than this share, as the surveyors' feet do, count as one.
_SAME_UNIT = 1e-4
_POINT_MASK = (1 << POINT_BITS) - 1


@dataclass(frozen=True)
class Sps:
    """The `tables` of S, R and perhaps X records, each in order of its column `key`."""

    paths: tuple[Path, ...]
    tables: dict[str, Columns]
    header: SpsHeader  # that gives the unit
    line_names: dict[float | bytes, int]  # and each one's code in the keys
    unnumbered: np.ndarray  # the source keys of the relations that have no FFID

    @cached_property
    def has_holes(self) -> bool:
        """Whether any source has a depth or an uphole time."""
        return any((self.tables["S"][name] > 0).any() for name in ("depth", "uphole"))

    @property
    def length_unit(self) -> str | None:
        """The unit for a survey that has none of its own: feet stay, and all else is in metres."""
        if self.header.metres is None:
            return None
        return "ft" if is_same_unit(self.header.metres, METRES_PER_UNIT["ft"]) else "m"

    def place(self, kind: str, row: int) -> str:
        """The file and line that a record is from."""
        return place_of(self.paths, self.tables[kind], row)

    def rows_of(self, words: Columns) -> Columns:
        """Join traces to the records.

        `words` has the `JOINING_WORDS`, each of shape (traces,). The result has each trace's row
        under `S`, `R` and `X`, or -1; under `component`, its place among its station's channels,
        or -1; and under `disagrees`, whether its relation and its header name different stations.
        """
        relation, component = self._relations(words)
        rows = {"X": relation, "component": component, "disagrees": np.zeros(len(relation), bool)}
        related = self._related_keys(relation, words["channel"] - np.maximum(component, 0))
        for kind in "SR":
            keys = related[kind]
            is_named = words[f"{KIND_NAMES[kind]}_index"] > 0
            if is_named.any():
                own = self._header_keys(words, KIND_NAMES[kind])
                rows["disagrees"] |= is_named & (relation >= 0) & self._differ(keys, own)
                keys = np.where(is_named & (relation < 0), own, keys)
            rows[kind] = find_rows(self.tables[kind]["key"], keys)
        return rows

    def columns(self, rows: Columns, length_unit: str) -> Columns:
        """What these rows say, in the survey's unit; NaN where they say nothing."""
        metres = METRES_PER_UNIT[length_unit]
        grid_metres = self.header.metres or metres
        scale = 1.0 if is_same_unit(grid_metres, metres) else grid_metres / metres

        def column(kind: str, name: str) -> np.ndarray:
            return np.where(rows[kind] >= 0, self.tables[kind][name][rows[kind]], np.nan)

        depth = scale * column("S", "depth")
        uphole = column("S", "uphole")
        return {
            **{
                f"{KIND_NAMES[kind]}_{axis}": scale * column(kind, name)
                for kind in "SR"
                for axis, name in AXES.items()
            },
            "source_depth": np.where(depth > 0, depth, np.nan),
            "uphole_ms": np.where(uphole > 0, uphole, np.nan),
        }

    @cached_property
    def _channel_steps(self) -> list[int]:
        return np.unique(self.tables["X"]["channel_step"]).tolist() if "X" in self.tables else []

    @cached_property
    def _numbered_lines(self) -> tuple[np.ndarray, np.ndarray]:
        """The line names that are numbers, in order and in hundredths, and their codes."""
        names = self.line_names.items()
        pairs = sorted(
            (name, code) for name, code in names if isinstance(name, float) and abs(name) < 1e12
        )
        table = np.array(pairs).reshape(-1, 2)
        return np.rint(100 * table[:, 0]), table[:, 1].astype(np.int64)

    def _relations(self, words: Columns) -> tuple[np.ndarray, np.ndarray]:
        """Each trace's X row and its component, by FFID or else by source point."""
        relation, component = self._by_channel(words["ffid"], words["channel"])
        if len(self.unnumbered) and (relation < 0).any():
            source = self._unnumbered_sources(words)
            other, other_component = self._by_channel(FIRST_STAND_IN + source, words["channel"])
            is_taken = (relation < 0) & (source >= 0)
            relation = np.where(is_taken, other, relation)
            component = np.where(is_taken, other_component, component)
        return relation, component

    def _by_channel(self, ffid: np.ndarray, channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = np.full(len(ffid), -1)
        component = np.full(len(ffid), -1)
        for step in self._channel_steps:
            found = self._listing(ffid, step, channel)
            twice = (found >= 0) & (rows >= 0)
            if twice.any():
                raise overlap(self.paths, self.tables["X"], rows[twice][0], found[twice][0])
            rows = np.maximum(rows, found)
        for step in self._channel_steps:
            for place in range(step if step > 1 else 0):
                found = self._listing(ffid, step, channel - place)
                is_component = (found >= 0) & self.tables["X"]["has_components"][found]
                if place:
                    is_component &= rows < 0
                rows = np.where(is_component, found, rows)
                component[is_component] = place
        return rows, component

    def _listing(self, ffid: np.ndarray, step: int, channel: np.ndarray) -> np.ndarray:
        """The relation with this step that lists each channel, or -1."""
        relations = self.tables["X"]
        keys = relation_keys(ffid, step, channel)
        found = relations["key"].searchsorted(keys, side="right") - 1
        is_listed = (keys <= relations["last_key"][found]) & (channel >= 0) & (channel < CHANNELS)
        return np.where(is_listed, found, -1)

    def _related_keys(self, relation: np.ndarray, channel: np.ndarray) -> Columns:
        """The keys of the source and the receiver that each trace's relation names, or -1."""
        if "X" not in self.tables:
            return dict.fromkeys("SR", relation)
        table = self.tables["X"]
        is_related = relation >= 0
        steps = (channel - table["first_channel"][relation]) / table["channel_step"][relation]
        points = np.where(is_related, steps * table["point_step"][relation], 0)
        receiver = table["receiver_key"][relation] + np.rint(100 * points).astype(np.int64)
        return {
            "S": np.where(is_related, table["source_key"][relation], -1),
            "R": np.where(is_related, receiver, -1),
        }

    def _header_keys(self, words: Columns, end: str) -> np.ndarray:
        """The keys of the stations in the headers. On an unknown line they are negative."""
        numbers, codes = self._numbered_lines
        line = find_rows(numbers, np.rint(100 * words[f"{end}_line"]))
        index = words[f"{end}_index"]
        code = np.where(index <= 9, np.append(codes, -1)[line], -1)
        return point_keys(code, np.minimum(index, 9), words[f"{end}_point"])

    def _differ(self, related: np.ndarray, own: np.ndarray) -> np.ndarray:
        """A header can hold no line name but a number, so with others only the points compare."""
        if len(self._numbered_lines[0]) < len(self.line_names):
            return np.asarray((related & _POINT_MASK) != (own & _POINT_MASK))
        return np.asarray(related != own)

    def _unnumbered_sources(self, words: Columns) -> np.ndarray:
        """Each trace's place among the sources whose relations have no FFID, or -1."""
        if (words["source_index"] > 0).any():
            return find_rows(self.unnumbered, self._header_keys(words, "source"))
        # SEG-Y has a source point, but no line.
        points = self.unnumbered & _POINT_MASK
        points, first, counts = np.unique(points, return_index=True, return_counts=True)
        found = find_rows(points, point_codes(words["source_point"]))
        is_ambiguous = (found >= 0) & (counts[found] > 1)
        if is_ambiguous.any():
            raise InputError(
                f"{self.paths[self.tables['X']['file'][0]]}: its relations have no FFID, and source "
                f"point {words['source_point'][is_ambiguous][0]:g} is on several lines or was shot "
                "twice, so traces cannot be joined on it. Fill in the FFIDs."
            )
        return np.where(found >= 0, first[found], -1)


def is_same_unit(metres: float, other_metres: float) -> bool:
    """Whether two units of length are one for all purposes of picking."""
    return isclose(metres, other_metres, rel_tol=_SAME_UNIT)


@read_once
def read_sps(*paths: Path) -> Sps:
    """The geometry in these files, which may come in any order. The X records may be missing."""
    records = read_records(paths)
    for kind in "SR":
        if not records.blocks[kind]:
            raise InputError(
                f"{', '.join(map(str, paths))}: there is no {KIND_NAMES[kind]} ({kind}) record. "
                "Give the S, R and X files together in input.sps."
            )
    points = without_blank_origins([join_columns(records.blocks.pop(kind)) for kind in "SR"])
    tables = {kind: point_table(paths, table) for kind, table in zip("SR", points, strict=True)}
    header = _header_of_unit(
        records.headers, {paths[file] for kind in "SR" for file in np.unique(tables[kind]["file"])}
    )
    unnumbered = np.empty(0, np.int64)
    if records.blocks["X"]:
        relations = join_columns(records.blocks.pop("X"))
        tables["X"], unnumbered = relation_table(paths, relations)
    return Sps(paths, tables, header, records.line_names, unnumbered)


def _header_of_unit(headers: dict[Path, SpsHeader], point_files: set[Path]) -> SpsHeader:
    """The files of points must agree. Where they name no unit, that of any other file counts."""
    stated = {path: header for path, header in headers.items() if header.metres}
    of_points = [path for path in stated if path in point_files]
    for path in of_points[1:]:
        if not is_same_unit(stated[path].metres or 0, stated[of_points[0]].metres or 0):
            raise InputError(
                f"{of_points[0]} and {path} give different units of length. Correct the H20 and "
                "H201 records of one, or convert it."
            )
    named = [header for header in headers.values() if header.unit_name]
    candidates = [stated[path] for path in of_points] or list(stated.values()) or named
    return candidates[0] if candidates else SpsHeader()
