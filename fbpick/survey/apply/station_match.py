"""Finds each trace's source and receiver in a statics table."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fbpick.errors import InputError
from fbpick.tables.statics_table import Stations
from fbpick.traces.batch import Columns

# Rows are points (x, y, FFID) in units of the tolerance, so this keeps any two FFIDs apart.
_FFID_SPACING = 4.0


class _Uses(NamedTuple):
    """What some rows are known by."""

    place: bool
    ffid: bool


class StationFinder:
    """Looks up the stations of one kind, and counts how well the table and the survey agree.

    A source is known by its FFID and position together, since a point may be shot twice and an
    FFID used on two days. A row that has only one of the two is known by that one.
    """

    def __init__(self, path: Path, kind: str, stations: Stations, tolerance: float) -> None:
        self.kind = kind
        self.stations = stations
        self._tolerance = tolerance
        self.is_used = np.zeros(len(stations.x), bool)
        self.traces_found = 0
        has_place = np.isfinite(stations.x)
        has_ffid = np.isfinite(stations.ffid) & (kind == "source")
        self._searches = []
        for uses in (_Uses(True, True), _Uses(True, False), _Uses(False, True)):
            rows = np.flatnonzero((has_place == uses.place) & (has_ffid == uses.ffid))
            if len(rows):
                points = self._points(stations.x, stations.y, stations.ffid, uses)[rows]
                # A table may repeat a station on every trace, and only its first row is searched.
                _, first, station = np.unique(
                    points.round(6) + 0.0, axis=0, return_index=True, return_inverse=True
                )
                self._refuse_doubles(path, rows, rows[first[station.ravel()]])
                self._searches.append((uses, rows[first], KDTree(points[first])))
        self.count = sum(len(rows) for _, rows, _ in self._searches)  # of distinct stations

    def statics_ms(self, headers: Columns) -> np.ndarray:
        """Each trace's static; NaN where the table has none."""
        x = headers[f"{self.kind}_x"]
        y = headers[f"{self.kind}_y"]
        found = np.full(len(x), -1)
        for uses, rows, tree in self._searches:
            points = self._points(x, y, headers["ffid"], uses)
            traces = np.flatnonzero((found < 0) & np.isfinite(points).all(axis=1))
            nearest = tree.query(points[traces], p=np.inf, distance_upper_bound=1.0)[1]
            found[traces] = np.append(rows, -1)[nearest]
        self.is_used[found[found >= 0]] = True
        self.traces_found += int(np.count_nonzero(found >= 0))
        return np.append(self.stations.static_ms, np.nan)[found]

    def fits(self, traces: int) -> bool:
        """A table may cover part of the survey, or more than it, but must share half of one."""
        return 2 * self.traces_found >= traces or 2 * int(self.is_used.sum()) >= self.count

    def _points(self, x: np.ndarray, y: np.ndarray, ffid: np.ndarray, uses: _Uses) -> np.ndarray:
        columns = []
        if uses.place:
            columns += [
                x / self._tolerance,
                np.nan_to_num(y) / self._tolerance,
            ]  # a line needs no y
        if uses.ffid:
            columns.append(ffid * _FFID_SPACING)
        return np.column_stack(columns)

    def _refuse_doubles(self, path: Path, rows: np.ndarray, first_rows: np.ndarray) -> None:
        """`first_rows` has, for each row, the first that names the same station."""
        static_ms = self.stations.static_ms
        if (differs := ~np.isclose(static_ms[rows], static_ms[first_rows], equal_nan=True)).any():
            lines = self.stations.line[[first_rows[differs.argmax()], rows[differs.argmax()]]]
            raise InputError(
                f"{path}: lines {lines[0]:,} and {lines[1]:,} give one {self.kind} two different "
                "statics. Delete one."
            )
