"""Reads pyGIMLi's traveltime format, `.sgt`: a list of positions, then picks that index it."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fbpick.config.encoding import detect_encoding
from fbpick.errors import InputError, unreadable
from fbpick.io.text.headings import METRES, MILLISECONDS, unit_named
from fbpick.traces.batch import Columns

_MOST_BYTES = 64 << 20
_LARGEST_VALUE = 1e100  # beyond it, squared distances and sums could overflow


@dataclass(frozen=True)
class Sgt:
    """`points` has x and elevation, or x, y and z, in metres. `source` and `receiver` index it."""

    points: np.ndarray
    source: np.ndarray
    receiver: np.ndarray
    time_ms: np.ndarray
    uncertainty_ms: np.ndarray

    def columns(self) -> Columns:
        """The picks as the columns of a pick table."""
        axes = "xz" if self.points.shape[1] == 2 else "xyz"
        columns = {}
        for end, index in (("source", self.source), ("receiver", self.receiver)):
            for axis, values in zip(axes, self.points[index].T, strict=True):
                columns[f"{end}_{axis}"] = values
        return columns | {"time_ms": self.time_ms, "uncertainty_ms": self.uncertainty_ms}


class _Section(NamedTuple):
    """A list of positions or of picks. A column headed `t/ms` has the name t and the unit ms."""

    path: Path
    rows: np.ndarray
    names: list[str]
    units: list[str]
    end: int  # the index of the line after it

    def column(self, name: str) -> np.ndarray:
        return self.rows[:, self.names.index(name)]

    def factor(self, column: int, factors: dict[str, float], usual_unit: str) -> float:
        """What converts a column from the unit in its heading, or else from the usual one."""
        stated = self.units[column] if column < len(self.units) else ""
        unit = unit_named(stated or usual_unit)
        if unit not in factors:
            raise InputError(
                f"{self.path}: its column {self.names[column]} is in {stated[:20]!r}. Give it in "
                f"one of {', '.join(factors)}."
            )
        return factors[unit]


def read_sgt(path: Path) -> Sgt:
    """The valid picks of a file."""
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(data) > _MOST_BYTES:
        raise InputError(f"{path}: a .sgt file may have {_MOST_BYTES >> 20} MB. Give a CSV table.")
    lines = data.decode(detect_encoding(data[:4096]), errors="replace").lower().splitlines()
    positions = _section(path, lines, 0, "positions", {"x"}, "")
    picks = _section(path, lines, positions.end, "picks", {"s", "g", "t"}, "s g t")
    # A count that is too low would silently drop picks. Only another section's count may follow.
    following = (line.partition("#")[0].split() for line in lines[picks.end :])
    if len(next(filter(None, following), [])) >= len(picks.names):
        raise InputError(
            f"{path}: it has more picks than its count, {len(picks.rows):,}. Correct that."
        )
    if "valid" in picks.names:
        picks = picks._replace(rows=picks.rows[picks.column("valid") != 0])
    points = _points(positions)
    source = picks.column("s")
    receiver = picks.column("g")
    if not np.isin([source, receiver], np.arange(len(points)) + 1).all():
        raise InputError(
            f"{path}: a pick's s or g is not one of its positions, 1 to {len(points)}. Correct it."
        )
    time_ms = _in_ms(picks, "t")
    if "err" not in picks.names:
        uncertainty_ms = np.full(len(time_ms), np.nan)
    elif picks.units[picks.names.index("err")] == "%":
        uncertainty_ms = time_ms * picks.column("err") / 100
    else:
        uncertainty_ms = _in_ms(picks, "err")
    return Sgt(points, source.astype(int) - 1, receiver.astype(int) - 1, time_ms, uncertainty_ms)


def _in_ms(picks: _Section, name: str) -> np.ndarray:
    factor = picks.factor(picks.names.index(name), MILLISECONDS, "s")
    return (picks.column(name) * factor).round(7)


def _points(positions: _Section) -> np.ndarray:
    order = [positions.names.index(axis) for axis in "xyz" if axis in positions.names]
    if len(order) < 2:
        order = list(range(min(positions.rows.shape[1], 3)))
    factors = [positions.factor(column, METRES, "m") for column in order]
    points = positions.rows[:, order] * factors
    if len(order) == 1:
        return np.pad(points, ((0, 0), (0, 1)))
    # pyGIMLi saves a line as x, its elevation as y, and a third column of zeros.
    return points if points[:, 2:].any() else points[:, :2]


def _section(
    path: Path, lines: list[str], start: int, what: str, needed: set[str], usual: str
) -> _Section:
    """A count, a remark that names the columns, and the rows."""
    count = 0
    headings = usual.split()
    rows: list[list[float]] = []
    for index in range(start, len(lines)):
        text, _, remark = lines[index].partition("#")
        if not (cells := text.split()):
            if not rows and needed <= {_name_and_unit(word)[0] for word in remark.split()}:
                headings = remark.split()
            continue
        try:
            if not count:
                count = int(cells[0])
                is_right = count > 0
            else:
                rows.append([float(cell) for cell in cells])
                is_right = len(headings) <= len(cells) == len(rows[0])
                is_right &= all(abs(value) < _LARGEST_VALUE for value in rows[-1])
        except ValueError:
            is_right = False
        if not is_right:
            raise InputError(
                f"{path}: line {index + 1:,} has {text[:40]!r}, which does not belong in a list of "
                f"{what}. Correct it, or save the file again from pyGIMLi."
            )
        if len(rows) == count:
            names = [_name_and_unit(heading)[0] for heading in headings]
            units = [_name_and_unit(heading)[1] for heading in headings]
            return _Section(path, np.array(rows), names, units, index + 1)
    raise InputError(f"{path}: it ends before its {what} do. Copy or save it again.")


def _name_and_unit(heading: str) -> tuple[str, str]:
    """The parts of `t/ms`, `t(ms)` or `t[ms]`."""
    name, _, unit = heading.replace("(", "/").replace("[", "/").partition("/")
    return name, unit.rstrip(")]")
