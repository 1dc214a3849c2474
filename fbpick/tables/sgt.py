"""Reads pyGIMLi's traveltime format, `.sgt`: a list of positions, then picks that index it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fbpick.config.encoding import detect_encoding
from fbpick.errors import InputError, unreadable

_MOST_BYTES = 64 << 20
_LARGEST_VALUE = 1e100  # beyond it, squared distances and sums could overflow


@dataclass(frozen=True)
class Sgt:
    """`points` has two or three columns, in metres. `source` and `receiver` index it from 0."""

    points: np.ndarray
    source: np.ndarray
    receiver: np.ndarray
    time_ms: np.ndarray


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
    points, _, end = _section(path, lines, 0, "positions", {"x"}, "")
    picks, names, end = _section(path, lines, end, "picks", {"s", "g", "t"}, "s g t")
    # A count that is too low would silently drop picks. Only another section's count may follow.
    following = (line.partition("#")[0].split() for line in lines[end:])
    if len(next(filter(None, following), [])) >= len(names):
        raise InputError(f"{path}: it has more picks than its count, {len(picks):,}. Correct that.")
    if "valid" in names:
        picks = picks[picks[:, names.index("valid")] != 0]
    source, receiver, time_s = (picks[:, names.index(name)] for name in "sgt")
    if not np.isin([source, receiver], np.arange(len(points)) + 1).all():
        raise InputError(
            f"{path}: a pick's s or g is not one of its positions, 1 to {len(points)}. Correct it."
        )
    if points.shape[1] == 1:
        points = np.pad(points, ((0, 0), (0, 1)))
    return Sgt(points[:, :3], source.astype(int) - 1, receiver.astype(int) - 1, time_s * 1e3)


def _section(
    path: Path, lines: list[str], start: int, what: str, needed: set[str], usual: str
) -> tuple[np.ndarray, list[str], int]:
    """A count, a remark that names the columns, and the rows; also the index of the next line."""
    count, names = 0, usual.split()
    rows: list[list[float]] = []
    for index in range(start, len(lines)):
        text, _, remark = lines[index].partition("#")
        if not (cells := text.split()):
            if not rows and needed <= set(remark.split()):
                names = remark.split()
            continue
        try:
            if not count:
                count = int(cells[0])
                is_right = count > 0
            else:
                rows.append([float(cell) for cell in cells])
                is_right = len(names) <= len(cells) == len(rows[0])
                is_right &= all(abs(value) < _LARGEST_VALUE for value in rows[-1])
        except ValueError:
            is_right = False
        if not is_right:
            raise InputError(
                f"{path}: line {index + 1:,} has {text[:40]!r}, which does not belong in a list of "
                f"{what}. Correct it, or save the file again from pyGIMLi."
            )
        if len(rows) == count:
            return np.array(rows), names, index + 1
    raise InputError(f"{path}: it ends before its {what} do. Copy or save it again.")
