"""Parses the fixed columns of SPS files (SEG's Shell Processing Support format)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fbpick.config.encoding import detect_encoding
from fbpick.errors import InputError, unreadable
from fbpick.traces.batch import Columns

MOST_BYTES = 400_000_000
MOST_LINE_CHARACTERS = 1000
MOST_POINT_NUMBER = 1e8
_BLOCK_CHARACTERS = 4 << 20
_WIDTH = 80
_RECORD_KINDS = b"SRX"


class _Field(NamedTuple):
    """Its first and last column in each revision, and what a blank stands for, if it may be."""

    original: tuple[int, int]
    revised: tuple[int, int]
    blank: float | None = None


_POINT = {
    "line": _Field((2, 17), (2, 11)),
    "point": _Field((18, 25), (12, 21)),
    "index": _Field((26, 26), (24, 24), 1),
    "depth": _Field((33, 36), (31, 34), np.nan),
    "uphole": _Field((41, 42), (39, 40), np.nan),
    "easting": _Field((47, 55), (47, 55)),
    "northing": _Field((56, 65), (56, 65)),
    "elevation": _Field((66, 71), (66, 71), np.nan),
}
_RELATION = {
    "ffid": _Field((8, 11), (8, 15)),
    "line": _Field((14, 29), (18, 27)),
    "point": _Field((30, 37), (28, 37)),
    "index": _Field((38, 38), (38, 38), 1),
    "first_channel": _Field((39, 42), (39, 43)),
    "last_channel": _Field((43, 46), (44, 48)),
    "channel_step": _Field((47, 47), (49, 49), 1),
    "receiver_line": _Field((48, 63), (50, 59)),
    "first_receiver": _Field((64, 71), (60, 69)),
    "last_receiver": _Field((72, 79), (70, 79)),
    "receiver_index": _Field((80, 80), (80, 80), 1),
}
_WHOLE = ("ffid", "first_channel", "last_channel")


@dataclass
class Records:
    """Blocks of columns for each of S, R and X. `file` and `file_line` say where a row is from."""

    blocks: dict[str, list[Columns]] = field(default_factory=lambda: {"S": [], "R": [], "X": []})
    line_names: dict[float | bytes, int] = field(default_factory=dict)
    length_unit: str | None = None


def read_records(paths: tuple[Path, ...]) -> Records:
    """The records of these files. A file may hold any of the kinds, in either revision."""
    records = Records()
    size = 0
    for path in paths:
        size = size + path.stat().st_size
        if size > MOST_BYTES:
            raise InputError(
                f"{path}: the SPS files are past the limit of {MOST_BYTES // 10**6} MB in all. "
                "Give only those of the swaths that are being picked."
            )
    for number, path in enumerate(paths):
        _read_file(path, number, records)
    return records


def _read_file(path: Path, number: int, records: Records) -> None:
    says_revised = False
    is_revised = {}
    for first_line, lines in _line_blocks(path):
        cells = np.array(lines, f"S{_WIDTH}").view(np.uint8).reshape(-1, _WIDTH)
        for row in np.flatnonzero(~np.isin(cells[:, 0], list(_RECORD_KINDS))):
            line = lines[row].strip()
            if line.startswith(b"H00"):
                says_revised = b"2.1" in line
            elif re.match(rb"H20[ 0].*GRID UNIT.*(FEET|FOOT|\bFT\b)", line):
                records.length_unit = "ft"
            elif re.match(rb"H20[ 0].*GRID UNIT.*(METER|METRE)", line):
                records.length_unit = "m"
            elif line and not line.startswith((b"H", b"C", b"#", b"EOF")):
                raise _malformed(path, first_line + int(row), "does not begin with H, S, R, X or C")
        for kind, blocks in records.blocks.items():
            rows = np.flatnonzero(cells[:, 0] == ord(kind))
            if len(rows):
                fields = _RELATION if kind == "X" else _POINT
                if kind not in is_revised:
                    is_revised[kind] = _is_revised(cells[rows[:99]], fields, says_revised)
                block = _Block(path, cells[rows], first_line + rows, is_revised[kind])
                columns = {
                    name: block.names(place, records.line_names)
                    if name.endswith("line")
                    else block.numbers(name, place)
                    for name, place in fields.items()
                }
                where = {"file": np.full(len(rows), number, np.int32), "file_line": block.lines}
                blocks.append(columns | where)
    if not is_revised:
        raise InputError(f"{path}: it has no S, R or X record. Take it out of input.sps.")


def _line_blocks(path: Path) -> Iterator[tuple[int, list[bytes]]]:
    """The number of a block's first line, and its lines in upper case."""
    try:
        with path.open("rb") as start:
            encoding = detect_encoding(start.read(1 << 16))
        with path.open(encoding=encoding, errors="replace") as file:
            first_line = 1
            while text := file.read(_BLOCK_CHARACTERS):
                text += file.readline(MOST_LINE_CHARACTERS + 1)
                data = text.replace("\xa0", " ").encode("ascii", "replace").upper()
                lines = data.rstrip(b"\x1a\0").removesuffix(b"\n").split(b"\n")
                longest = max(lines, key=len)
                if len(longest) > MOST_LINE_CHARACTERS:
                    cause = f"is past the limit of {MOST_LINE_CHARACTERS:,} characters"
                    raise _malformed(path, first_line + lines.index(longest), cause)
                for at in range(0, len(lines), 1 << 16):
                    yield first_line + at, lines[at : at + (1 << 16)]
                first_line += len(lines)
    except OSError as error:
        raise unreadable(path, error) from None
    except UnicodeError:
        raise InputError(f"{path}: this is not text. Give SPS files in input.sps.") from None


def _is_revised(cells: np.ndarray, fields: dict[str, _Field], says_revised: bool) -> bool:
    """Revision 2.1 has a right-aligned line number, then a point number. Headers can be stale."""
    line_end = fields["line"].revised[1]
    (first, last) = fields["point"].revised
    votes = [
        np.isfinite(_number(row[first - 1 : last].tobytes()))
        and (says_revised or row[line_end - 1] != ord(" "))
        for row in cells
    ]
    return bool(np.mean(votes) >= 0.5)


@dataclass(frozen=True)
class _Block:
    """Lines of one kind, as rows of characters that end in zeros where a line is short."""

    path: Path
    cells: np.ndarray
    lines: np.ndarray
    is_revised: bool

    def names(self, place: _Field, known: dict[float | bytes, int]) -> np.ndarray:
        """A code for each line name, such that 100 and 100.00 are one line."""
        distinct, inverse = np.unique(self._text(place), return_inverse=True)
        names = [n if np.isfinite(n := _number(text)) else text.strip() for text in distinct]
        return np.array([known.setdefault(name, len(known)) for name in names], np.int32)[inverse]

    def numbers(self, name: str, place: _Field) -> np.ndarray:
        """A field's values."""
        first, last = place.revised if self.is_revised else place.original
        text = self._text(place)
        is_blank = self.cells[:, first - 1 : last].max(axis=1) <= ord(" ")
        values = np.full(len(text), np.nan if place.blank is None else place.blank, float)
        try:
            values[~is_blank] = text[~is_blank].astype(float)
        except ValueError:
            values[~is_blank] = [_number(cell) for cell in text[~is_blank]]
        is_bad = ~(np.abs(values) < MOST_POINT_NUMBER) & ~(is_blank & (place.blank is not None))
        if name in _WHOLE:
            is_bad |= (values < 0) | (values != np.floor(values))
        is_cut = ~is_blank & (self.cells[:, last - 1] == 0)
        if (is_bad | is_cut).any():
            row = int(np.argmax(is_bad | is_cut))
            found = "nothing" if is_blank[row] else repr(text[row].decode().strip())
            where = f"columns {first}-{last}, the {name.replace('_', ' ')}"
            revision = "revision 2.1" if self.is_revised else "the original revision"
            cause = f"has {found} in" if is_bad[row] else "ends within"
            raise _malformed(self.path, self.lines[row], f"{cause} {where} of {revision}")
        return values

    def _text(self, place: _Field) -> np.ndarray:
        first, last = place.revised if self.is_revised else place.original
        part = np.ascontiguousarray(self.cells[:, first - 1 : last])
        return part.view(f"S{last - first + 1}")[:, 0]


def _number(text: bytes) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def _malformed(path: Path, line: int, cause: str) -> InputError:
    return InputError(
        f"{path}: line {line:,} {cause}. Correct it; SPS fields must keep to their columns."
    )
