"""Elevations along a line, from a small table of distance and elevation."""

from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np

from fbpick.errors import InputError
from fbpick.io.geometry.read_once import read_once
from fbpick.io.geometry.side_geometry import read_columns
from fbpick.io.text.dialect import Dialect, sniff

MOST_BYTES = 16_000_000
_NAMES = tuple(product(("distance", "x"), ("elevation", "z", "height")))
_REMEDY = "Give a header row `distance,elevation`, and two or more points along the line."


@dataclass(frozen=True)
class Topography:
    """Points in order of distance, which is the x of the sources and receivers."""

    distance: np.ndarray
    elevation: np.ndarray
    dialect: Dialect
    names: tuple[str, str]  # of those two columns in the table

    def in_unit(self, length_unit: str) -> "Topography":
        """The points, as they were read, in the survey's unit."""
        return replace(
            self,
            distance=self.distance * self.dialect.length_factor(self.names[0], length_unit),
            elevation=self.elevation * self.dialect.length_factor(self.names[1], length_unit),
        )

    def at(self, x: np.ndarray) -> np.ndarray:
        """Elevations by linear interpolation, level beyond the ends; NaN where x is."""
        return np.asarray(np.interp(x, self.distance, self.elevation))


@read_once
def read_topography(path: Path) -> Topography:
    """The table, whose rows may be in any order."""
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"{path}: it is past the limit of {MOST_BYTES // 10**6} MB. Thin it out.")
    dialect = sniff(path, _NAMES, _REMEDY)
    names = next(pair for pair in _NAMES if set(pair) <= set(dialect.names))
    table = read_columns(dialect, names, _REMEDY)
    order = np.argsort(table[names[0]], kind="stable")
    distance = table[names[0]][order]
    elevation = table[names[1]][order]
    lines = table["line"][order]
    is_short = np.isnan(distance) | np.isnan(elevation)
    if is_short.any():
        line = lines[is_short].min()
        raise InputError(f"{path}: line {line:,} lacks a distance or an elevation. Fill in both.")
    clashes = np.flatnonzero((np.diff(distance) == 0) & (np.diff(elevation) != 0))
    if len(clashes):
        raise InputError(
            f"{path}: lines {lines[clashes[0]]:,} and {lines[clashes[0] + 1]:,} give different "
            "elevations at one distance. Keep one of them."
        )
    if distance[0] == distance[-1]:
        raise InputError(f"{path}: it has only one point. {_REMEDY}")
    return Topography(distance, elevation, dialect, names)
