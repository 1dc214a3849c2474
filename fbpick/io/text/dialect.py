"""Works out how a text table was saved: its encoding, separator, header row and decimal mark."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fbpick.config.encoding import detect_encoding
from fbpick.errors import InputError, unreadable

_HEAD_BYTES = 1 << 18
_MOST_TITLE_LINES = 100
_SEPARATORS = (",", ";", "\t", "|", " ")
_ALIASES = {
    "trace": ("trace_index",),
    "ffid": ("shot", "record", "field_record", "fieldrecord", "fldr"),
    "channel": ("chan", "ch", "tracf"),
    "time_ms": ("pick_ms", "fb_ms", "first_break_ms"),
    "source_x": ("sx", "shot_x", "src_x", "sou_x", "sourcex"),
    "source_y": ("sy", "shot_y", "src_y", "sou_y", "sourcey"),
    "source_z": ("sz", "shot_z", "src_z", "sou_z", "sourcez", "selev", "source_elevation"),
    "receiver_x": ("gx", "rx", "rec_x", "group_x", "groupx", "receiverx"),
    "receiver_y": ("gy", "ry", "rec_y", "group_y", "groupy", "receivery"),
    "receiver_z": ("gz", "rz", "rec_z", "receiverz", "gelev", "receiver_elevation"),
}
_NAMES = {alias: name for name, aliases in _ALIASES.items() for alias in aliases}
_LENGTH_UNITS = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters", "masl"), "m"),
    **dict.fromkeys(("ft", "foot", "feet"), "ft"),
}
_MILLISECONDS = ("ms", "msec", "millisecond", "milliseconds")
_OTHER_TIMES = ("s", "sec", "second", "seconds", "us", "usec", "\u00b5s", "\u03bcs", "samples")
_UNITS = {*_LENGTH_UNITS, *_MILLISECONDS, *_OTHER_TIMES, "db", "deg", "degrees"}
_THOUSANDS = r"[+-]?[1-9]\d{{0,2}}({0}\d{{3}})+"


@dataclass(frozen=True)
class Dialect:
    """`names` are the header's cells in fbpick's spelling; `header_line` counts from 1.

    A row of units under the names is the header's last line, and may give `length_unit`.
    """

    path: Path
    encoding: str
    separator: str
    header_line: int
    names: tuple[str, ...]
    decimal_marks: dict[str, str]  # by column: a sheet filled in by hand may mix them
    length_unit: str = ""

    def rows(self, lines: Sequence[str]) -> list[list[str]]:
        """Lines as lists of cells."""
        return _rows(lines, self.separator)

    def number(self, text: str, name: str) -> float:
        """A cell's value; raises ValueError if it has none, or two readings."""
        decimal_mark = self.decimal_marks[name]
        text = re.sub("(?<=\\d)[\\s'\u2019](?=\\d{3})", "", text).replace("\u2212", "-")
        whole, mark, rest = text.partition(decimal_mark or ".")
        grouping = "." if decimal_mark == "," else ","
        if decimal_mark and re.fullmatch(_THOUSANDS.format(re.escape(grouping)), whole):
            whole = whole.replace(grouping, "")
        if set(whole + rest) & set(".,_"):
            raise ValueError(text)
        return float(f"{whole}.{rest}" if mark else whole)


def sniff(path: Path, needed: Sequence[Sequence[str]], remedy: str) -> Dialect:
    """Find the header row that has all the names of one of the `needed` sets."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise unreadable(path, error) from None
    if head.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a spreadsheet or an archive. Save the table as CSV.")
    encoding = detect_encoding(head)
    lines = re.split("\r\n|\r|\n", head.decode(encoding, errors="replace"))
    if not "".join(lines).strip():
        raise InputError(f"{path}: the file is empty. {remedy}")
    for number, line in enumerate(lines[:_MOST_TITLE_LINES], 1):
        for separator in _SEPARATORS:
            names = tuple(_plain_name(cell) for row in _rows([line], separator) for cell in row)
            if any(set(wanted) <= set(names) for wanted in needed):
                body = _rows(lines[number : -1 if len(head) == _HEAD_BYTES else None], separator)
                columns = {
                    name: [row[i] for row in body if i < len(row)] for i, name in enumerate(names)
                }
                usual = _decimal_mark([cell for row in body for cell in row], separator)
                marks = {name: _evident_mark(cells) or usual for name, cells in columns.items()}
                skipped, unit = _units_row(path, names, body)
                return Dialect(path, encoding, separator, number + skipped, names, marks, unit)
    first = next(line for line in lines if line.strip())[:80]
    sets = ", or ".join(" + ".join(wanted) for wanted in needed)
    raise InputError(f"{path}: no header row has the columns {sets}. It begins {first!r}. {remedy}")


def _units_row(path: Path, names: Sequence[str], body: list[list[str]]) -> tuple[int, str]:
    """How many lines a row of units adds to the header, and the unit that it gives lengths."""
    count, row = next(((n, row) for n, row in enumerate(body, 1) if "".join(row).strip()), (0, []))
    cells = [cell.strip(" \t()[]{}.").lower() for cell in row]
    if _numbers(row) or not _UNITS & set(cells):
        return 0, ""
    units = dict(zip(names, cells, strict=False))
    for name, unit in units.items():
        if name.endswith("_ms") and unit in _OTHER_TIMES:
            raise InputError(
                f"{path}: its row of units gives {name} in {unit}. Convert that column to ms."
            )
    lengths = {_LENGTH_UNITS[unit] for unit in cells if unit in _LENGTH_UNITS}
    if len(lengths) > 1:
        raise InputError(f"{path}: its row of units mixes feet and metres. Convert to one of them.")
    return count, "".join(lengths)


def _rows(lines: Sequence[str], separator: str) -> list[list[str]]:
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    try:
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t"))
    except csv.Error:
        return [line.split(separator) for line in lines]


def _plain_name(cell: str) -> str:
    name = "_".join(re.findall(r"[a-z0-9]+", cell.lower())).removesuffix("_m")
    return _NAMES.get(name, name)


def _numbers(cells: list[str]) -> list[str]:
    return [
        cell.strip()
        for cell in set(cells)
        if re.fullmatch("\\s*[-+\u2212]?[\\d.,'\\s]+([eE].?\\d+)?", cell)
    ]


def _evident_mark(cells: list[str]) -> str:
    """A point or a comma that cannot be one for thousands; or nothing."""
    numbers = _numbers(cells)
    for mark in ".,":
        ends = (cell for cell in numbers if re.search(rf"\{mark}\d*([eE].?\d+)?$", cell))
        if any(not re.fullmatch(_THOUSANDS.format(re.escape(mark)), cell) for cell in ends):
            return mark
    return ""


def _decimal_mark(cells: list[str], separator: str) -> str:
    """The file's usual mark; nothing where it leaves open whether 1,234 is over a thousand."""
    marks = set("".join(_numbers(cells))) & set(".,")
    return _evident_mark(cells) or "," * (marks == {","} and separator != ",")
