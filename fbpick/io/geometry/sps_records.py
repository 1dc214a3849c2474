"""Parses the fixed columns of SPS files (SEG's Shell Processing Support format)."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fbpick.config.encoding import detect_encoding
from fbpick.errors import InputError, unreadable
from fbpick.io.geometry.sps_header import SpsHeader
from fbpick.traces.batch import Columns

MOST_BYTES = 400_000_000
MOST_LINE_CHARACTERS = 1000
MOST_POINT_NUMBER = 1e8
_BLOCK_CHARACTERS = 4 << 20
_WIDTH = 80
_RECORD_KINDS = b"SRX"


class _Field(NamedTuple):
    """Its first and last column in each revision, and what a blank stands for, if it may be one."""

    original: tuple[int, int]
    revised: tuple[int, int]
    blank: float | None = None

    def columns(self, is_revised: bool) -> tuple[int, int]:
        return self.revised if is_revised else self.original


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
    "ffid": _Field((8, 11), (8, 15), np.nan),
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
_POSITION = ("easting", "northing")
_POINT_CODE = _Field((27, 28), (25, 26))
# Permanent markers are survey monuments, and killed stations recorded nothing.
_SKIPPED_CODES = (b"PM", b"KL")
_SAMPLED_LINES = 99


@dataclass
class Records:
    """Blocks of columns for each of S, R and X. `file` and `file_line` say where a row is from."""

    blocks: dict[str, list[Columns]] = field(default_factory=lambda: {"S": [], "R": [], "X": []})
    line_names: dict[float | bytes, int] = field(default_factory=dict)
    headers: dict[Path, SpsHeader] = field(default_factory=dict)


def read_records(paths: tuple[Path, ...]) -> Records:
    """The records of these files. A file may hold any of the kinds, in either revision."""
    records = Records()
    size = 0
    for path in paths:
        size += path.stat().st_size
        if size > MOST_BYTES:
            raise InputError(
                f"{path}: the SPS files are past the limit of {MOST_BYTES // 10**6} MB in all. "
                "Give only those of the swaths that are being picked."
            )
    for number, path in enumerate(paths):
        _read_file(path, number, records)
    return records


def _read_file(path: Path, number: int, records: Records) -> None:
    header = records.headers[path] = SpsHeader()
    is_revised: dict[str, bool] = {}
    for first_line, lines in _line_blocks(path):
        cells = np.array(lines, f"S{_WIDTH}").view(np.uint8).reshape(-1, _WIDTH)
        for row in np.flatnonzero(~np.isin(cells[:, 0], list(_RECORD_KINDS))):
            line = lines[row].strip()
            if line.startswith(b"H"):
                header.read(line)
            elif line and not line.startswith((b"C", b"#", b"EOF")):
                raise _malformed(path, first_line + int(row), "does not begin with H, S, R, X or C")
        for kind, blocks in records.blocks.items():
            rows = np.flatnonzero(cells[:, 0] == ord(kind))
            if not len(rows):
                continue
            if kind not in is_revised:
                is_revised[kind] = _is_revised(cells[rows[:_SAMPLED_LINES]], kind, header)
            block = _Block(path, cells[rows], first_line + rows, is_revised[kind])
            if kind != "X":
                block = block.stations()
            if len(block.lines):
                columns = block.columns(_RELATION if kind == "X" else _POINT, records.line_names)
                files = np.full(len(block.lines), number, np.int32)
                blocks.append(columns | {"file": files, "file_line": block.lines})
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


def _is_revised(cells: np.ndarray, kind: str, header: SpsHeader) -> bool:
    """H00 is trusted, unless it is stale: only the other revision's columns hold numbers."""
    lines = [row.tobytes().replace(b"\0", b" ") for row in cells]
    fits_revised = np.mean([_fits(line, kind, True) for line in lines]) >= 0.5
    fits_original = np.mean([_fits(line, kind, False) for line in lines]) >= 0.5
    if fits_revised != fits_original:
        return bool(fits_revised)
    if header.is_revised is not None:
        return header.is_revised
    # Revision 2.1 has a line number that ends in its last column.
    last = (_RELATION if kind == "X" else _POINT)["line"].revised[1]
    return bool(np.mean([line[last - 1 : last].isdigit() for line in lines]) >= 0.5)


def _fits(line: bytes, kind: str, is_revised: bool) -> bool:
    """Whether a line has its point numbers and channels in one revision's columns."""
    if kind == "X":
        names = ("point", "first_channel", "last_channel", "first_receiver", "last_receiver")
        places = [_RELATION[name].columns(is_revised) for name in names]
        return all(np.isfinite(_number(line[first - 1 : last])) for first, last in places)
    first, last = _POINT["point"].columns(is_revised)
    # Revision 2.1 leaves columns 22 and 23 blank. The original's point number ends after them.
    is_aligned = line[21:23] == b"  " if is_revised else line[last - 1 : last].isdigit()
    return is_aligned and bool(np.isfinite(_number(line[first - 1 : last])))


@dataclass(frozen=True)
class _Block:
    """Lines of one kind, as rows of characters that end in zeros where a line is short."""

    path: Path
    cells: np.ndarray
    lines: np.ndarray
    is_revised: bool

    def stations(self) -> "_Block":
        """The point records without markers, killed stations and those of undefined position."""
        is_kept = ~np.isin(self._text(_POINT_CODE), _SKIPPED_CODES)
        for name in _POSITION:
            is_kept &= ~self._is_undefined(_POINT[name])
        return replace(self, cells=self.cells[is_kept], lines=self.lines[is_kept])

    def columns(self, fields: dict[str, _Field], line_names: dict[float | bytes, int]) -> Columns:
        """The values of these fields."""
        return {
            name: self.names(place, line_names)
            if name.endswith("line")
            else self.numbers(name, place)
            for name, place in fields.items()
        }

    def names(self, place: _Field, known: dict[float | bytes, int]) -> np.ndarray:
        """A code for each line name, such that 100 and 100.00 are one line."""
        distinct, inverse = np.unique(self._text(place), return_inverse=True)
        names = [_line_name(text) for text in distinct]
        return np.array([known.setdefault(name, len(known)) for name in names], np.int32)[inverse]

    def numbers(self, name: str, place: _Field) -> np.ndarray:
        """A field's values."""
        first, last = place.columns(self.is_revised)
        text = self._text(place)
        is_blank = self.cells[:, first - 1 : last].max(axis=1) <= ord(" ")
        if place.blank is not None:
            is_blank |= self._is_undefined(place)
        values = np.full(len(text), np.nan if place.blank is None else place.blank, float)
        try:
            values[~is_blank] = text[~is_blank].astype(float)
        except ValueError:
            values[~is_blank] = [_number(cell) for cell in text[~is_blank]]
        is_bad = ~(np.abs(values) < MOST_POINT_NUMBER) & ~(is_blank & (place.blank is not None))
        if name in _WHOLE:
            is_bad |= (values < 0) | (values > np.floor(values))
        is_cut = ~is_blank & (self.cells[:, last - 1] == 0)
        if (is_bad | is_cut).any():
            row = int(np.argmax(is_bad | is_cut))
            found = "nothing" if is_blank[row] else repr(text[row].decode().strip())
            where = f"columns {first}-{last}, the {name.replace('_', ' ')}"
            revision = "revision 2.1" if self.is_revised else "the original revision"
            cause = f"has {found} in" if is_bad[row] else "ends within"
            raise _malformed(self.path, self.lines[row], f"{cause} {where} of {revision}")
        return values

    def _is_undefined(self, place: _Field) -> np.ndarray:
        """The standard writes an undefined value as dashes."""
        first, last = place.columns(self.is_revised)
        part = self.cells[:, first - 1 : last]
        is_dash = part == ord("-")
        return np.asarray(is_dash.any(axis=1) & (is_dash | (part <= ord(" "))).all(axis=1))

    def _text(self, place: _Field) -> np.ndarray:
        first, last = place.columns(self.is_revised)
        part = np.ascontiguousarray(self.cells[:, first - 1 : last])
        return part.view(f"S{last - first + 1}")[:, 0]


def _line_name(text: bytes) -> float | bytes:
    number = _number(text)
    return number if np.isfinite(number) else text.strip()


def _number(text: bytes) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def _malformed(path: Path, line: int, cause: str) -> InputError:
    return InputError(
        f"{path}: line {line:,} {cause}. Correct it; SPS fields must keep to their columns."
    )
