"""Works out how a text table was saved: its encoding, separator, header row and decimal mark."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fbpick.config.encoding import detect_encoding
from fbpick.errors import InputError, unreadable
from fbpick.io.text.bare import possible_headings
from fbpick.io.text.headings import METRES, Heading, read_headings, unit_named

_HEAD_BYTES = 1 << 18
_MOST_TITLE_LINES = 100
_SEPARATORS = (",", ";", "\t", "|", " ")
_THOUSANDS = r"[+-]?[1-9]\d{{0,2}}({0}\d{{3}})+"
_BARE_NUMBER = re.compile(r"[-+]?(\d{1,15}([.,]\d*)?|[.,]\d+)([eE][-+]?\d\d?)?")


@dataclass(frozen=True)
class Dialect:
    """`names` are the header's cells in fbpick's spelling.

    `header_line` is the header's last line, counted from 1, which may be a row of units. It is 0
    in a table with no header.
    """

    path: Path
    encoding: str
    separator: str
    header_line: int
    names: tuple[str, ...]
    decimal_marks: dict[str, str]  # by column: a sheet filled in by hand may mix them
    units: dict[str, str]  # by column, for the times and lengths whose unit is stated

    @property
    def length_unit(self) -> str:
        """`m` or `ft`, after the first length whose unit is stated; empty if there is none."""
        for unit in self.units.values():
            if unit in METRES:
                return "ft" if unit in ("ft", "yd") else "m"
        return ""

    def length_factor(self, name: str, length_unit: str) -> float:
        """What converts a column to `length_unit`; 1 unless both are known units of length."""
        unit = self.units.get(name, "")
        if unit in METRES and length_unit in METRES:
            return METRES[unit] / METRES[length_unit]
        return 1.0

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


class _Header(NamedTuple):
    separator: str
    last_line: int
    headings: list[Heading]


def sniff(path: Path, needed: Sequence[Sequence[str]], remedy: str) -> Dialect:
    """Find the header row that has all the names of one of the `needed` sets.

    A table of bare numbers needs no header row if they can be read in only one such way. `remedy`
    ends the message of a refusal.
    """
    encoding, lines = _first_lines(path)
    if not "".join(lines).strip():
        raise InputError(f"{path}: the file is empty. {remedy}")
    header = _header_row(lines, needed) or _implied_header(path, lines, needed)
    if header is None:
        first = next(line for line in lines if line.strip())[:80]
        sets = ", or ".join(" + ".join(wanted) for wanted in needed)
        raise InputError(
            f"{path}: no header row has the columns {sets}. It begins {first!r}. {remedy}"
        )
    names = tuple(heading.name for heading in header.headings)
    body = _rows(lines[header.last_line :], header.separator)
    usual_mark = _decimal_mark([cell for row in body for cell in row], header.separator)
    marks = {}
    for column, name in enumerate(names):
        marks[name] = (
            _evident_mark([row[column] for row in body if column < len(row)]) or usual_mark
        )
    units = _stated_units(path, header.headings)
    return Dialect(path, encoding, header.separator, header.last_line, names, marks, units)


def _first_lines(path: Path) -> tuple[str, list[str]]:
    """The file's encoding, and the whole lines at its start."""
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise unreadable(path, error) from None
    if head.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a spreadsheet or an archive. Save the table as CSV.")
    encoding = detect_encoding(head)
    lines = re.split("\r\n|\r|\n", head.decode(encoding, errors="replace").rstrip("\x1a"))
    if len(head) == _HEAD_BYTES and len(lines) > 1:
        lines.pop()
    return encoding, lines


def _has_needed(headings: Sequence[Heading], needed: Sequence[Sequence[str]]) -> bool:
    names = {heading.name for heading in headings}
    return any(set(wanted) <= names for wanted in needed)


def _header_row(lines: list[str], needed: Sequence[Sequence[str]]) -> _Header | None:
    for number, line in enumerate(lines[:_MOST_TITLE_LINES], 1):
        for separator in _SEPARATORS:
            skipped, units_row = _units_row(lines[number : number + _MOST_TITLE_LINES], separator)
            headings = read_headings(_header_cells(line, separator), units_row)
            if _has_needed(headings, needed):
                return _Header(separator, number + skipped, headings)
    return None


def _header_cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        # Neither the mark in `# x z` nor the unit in `x (ft)` is a column.
        line = re.sub(r"^\s*#+", "", line)
        line = re.sub(r"(?<=\w)\s+(?=[(\[]\w+[)\]])", "", line)
    return [cell for row in _rows([line], separator) for cell in row]


def _units_row(lines: list[str], separator: str) -> tuple[int, list[str]]:
    """How many of the lines under a header a row of units takes, and its cells."""
    for count, line in enumerate(lines, 1):
        plain = re.sub(r"^\s*#\s+", "", line)
        cells = [cell for row in _rows([plain], separator) for cell in row]
        if not "".join(cells).strip():
            continue
        is_remark = plain != line and not all(map(unit_named, cells))
        if not is_remark and any(map(unit_named, cells)) and not _numbers(cells):
            return count, cells
        break
    return 0, []


def _implied_header(
    path: Path, lines: list[str], needed: Sequence[Sequence[str]]
) -> _Header | None:
    """The one reading of a table that has only numbers and remarks."""
    remarks = [line for line in lines if line.lstrip().startswith("#")]
    data = [line for line in lines if line.strip() and not line.lstrip().startswith("#")]
    for separator in _SEPARATORS:
        plain = [line.rstrip(f"{separator} ").replace("\u2212", "-") for line in data]
        rows = [[cell.strip() for cell in row] for row in _rows(plain, separator) if row]
        widths = {len(row) for row in rows}
        if len(widths) != 1 or not all(_BARE_NUMBER.fullmatch(c) for row in rows for c in row):
            continue
        # A remark with a word for each column may be a header that says something else.
        if any(len(_header_cells(remark, separator)) in widths for remark in remarks):
            continue
        cells = np.array(rows)
        values = np.char.replace(cells, ",", ".").astype(float)
        is_whole = np.array([all(map(str.isdigit, column)) for column in cells.T])
        possible = possible_headings(values, is_whole)
        readings = [headings for headings in possible if _has_needed(headings, needed)]
        if len(readings) > 1:
            headers = (separator.join(each.name for each in reading) for reading in readings)
            raise InputError(
                f"{path}: it has no header row, and its numbers can be read in two ways. Begin it "
                f"with the line {' or '.join(map(repr, headers))}."
            )
        if readings:
            return _Header(separator, 0, readings[0])
    return None


def _stated_units(path: Path, headings: Sequence[Heading]) -> dict[str, str]:
    units = {}
    for name, unit, row_unit in headings:
        if unit and row_unit and unit != row_unit:
            raise InputError(
                f"{path}: its row of units gives {name} in {row_unit}, but its heading says {unit}. "
                f"Convert that column to {unit}, or correct the heading."
            )
        if unit or row_unit:
            units[name] = unit or row_unit
    return units


def _rows(lines: Sequence[str], separator: str) -> list[list[str]]:
    """Cells keep their spaces, since a file's name may begin with one."""
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    else:
        # A quote opens a cell only at its very start.
        spaced_quote = re.compile(rf'(^|{re.escape(separator)}) +"')
        lines = [spaced_quote.sub(r'\1"', line) if '"' in line else line for line in lines]
    try:
        return list(csv.reader(lines, delimiter=separator))
    except csv.Error:
        return [line.split(separator) for line in lines]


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
    has_only_commas = marks == {","} and separator != ","
    return _evident_mark(cells) or ("," if has_only_commas else "")
