"""Streams the columns of a text table, however it was saved, in blocks of bounded size."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from fbpick.errors import InputError, unreadable
from fbpick.gather import IDENTITY_COLUMNS
from fbpick.io.text.dialect import Dialect
from fbpick.io.text.headings import MILLISECONDS

TEXT_COLUMNS = ("status", "flags", "file", "kind")
_BLOCK_CHARACTERS = 16 << 20
_NO_VALUE = ("", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "nan", "null", "none", "\\n")
# A spreadsheet's failed formula, such as #DIV/0!, #NAME? or #N/A, or a number too wide to show.
_ERROR_CELL = re.compile(r"#([A-Z\u00a1\u00bf][^\s,;|a-z]*[!?]|N/[ADB]|NV|GETTING_DATA|##+)")


def text_blocks(dialect: Dialect, wanted: Sequence[str], length_unit: str = "") -> Iterator[Any]:
    """Arrow tables of the wanted columns that the file has, and `line`, with no blank rows.

    Numbers are float64, and null where a cell is empty. Times are in ms. Lengths whose unit the
    table states are converted to `length_unit`, if that is `m` or `ft`.
    """
    names = [name for name in wanted if name in dialect.names]
    for name in names:
        if dialect.names.count(name) > 1:
            raise InputError(f"{dialect.path}: two columns stand for {name}. Delete or rename one.")
    line = dialect.header_line + 1
    for text in _chunks(dialect):
        cells = _cells(text, dialect, names, line)
        columns = {}
        for name in names:
            if name in TEXT_COLUMNS:
                columns[name] = cells[name]
            else:
                numbers = _numbers(cells[name], name, dialect, line)
                to_ms = MILLISECONDS.get(dialect.units.get(name, ""), 1.0)
                columns[name] = _scaled(numbers, to_ms * dialect.length_factor(name, length_unit))
        table = pa.table({**columns, "line": np.arange(line, line + len(cells))})
        line += len(cells)
        yield _without_blank_rows(table, names)


def _scaled(numbers: Any, factor: float) -> Any:
    """Rounding keeps 0.0071 s from becoming 7.1000000000000005 ms."""
    if factor == 1:
        return numbers
    return pa.array((numbers.to_numpy() * factor).round(7), from_pandas=True)


def _without_blank_rows(table: Any, names: Sequence[str]) -> Any:
    is_filled = np.zeros(len(table), bool)
    for name in names:
        column = table[name]
        has_value = pc.not_equal(column, "") if name in TEXT_COLUMNS else pc.is_valid(column)
        is_filled |= has_value.to_numpy()
        if is_filled.all():
            return table
    return table.filter(is_filled)


def _chunks(dialect: Dialect) -> Iterator[str]:
    try:
        with dialect.path.open(encoding=dialect.encoding, errors="replace") as file:
            for _ in range(dialect.header_line):
                file.readline()
            while text := file.read(_BLOCK_CHARACTERS):
                yield (text + file.readline(_BLOCK_CHARACTERS)).rstrip("\x1a\0")
    except OSError as error:
        raise unreadable(dialect.path, error) from None


def _cells(text: str, dialect: Dialect, names: list[str], line: int) -> Any:
    """The chunk as columns of text, one row for each line."""
    labels = [name if name in names else f" {index}" for index, name in enumerate(dialect.names)]

    def parse(text: str) -> Any:
        return pyarrow.csv.read_csv(
            io.BytesIO(text.encode()),
            pyarrow.csv.ReadOptions(column_names=labels),
            pyarrow.csv.ParseOptions(delimiter=dialect.separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                include_columns=names, column_types=dict.fromkeys(names, pa.string())
            ),
        )

    if "#" not in text and dialect.separator != " ":
        with suppress(pa.ArrowInvalid):
            return parse(text)
    # Typed rows may be short, blank, remarks, or end in spare separators.
    tidy = io.StringIO()
    width = len(labels)
    writer = csv.writer(tidy, delimiter=dialect.separator, lineterminator="\n")
    lines = ["" if _is_remark(row, dialect) else row for row in text.split("\n")]
    for number, row in enumerate(dialect.rows(lines), line):
        if "".join(row[width:]).strip():
            raise InputError(
                f"{dialect.path}: line {number:,} has {len(row)} cells under {width} column names. "
                "If it has decimal commas, separate the cells with semicolons."
            )
        writer.writerow(map(_tidy_cell, row + [""] * width, labels))
    return parse(tidy.getvalue())


def _tidy_cell(cell: str, name: str) -> str:
    """A file's name keeps its spaces."""
    cell = cell.replace("\n", " ")
    return cell if name == "file" and cell.strip() else cell.strip()


def _is_remark(line: str, dialect: Dialect) -> bool:
    """Whether a line begins with #, other than as the first cell of a row of data."""
    if not line.lstrip().startswith("#"):
        return False
    first, *others = dialect.rows([line.strip()])[0]
    has_numbers = any(re.fullmatch(r"[-+\d.,eE]*\d", cell.strip()) for cell in others)
    if set(first.strip()) == {"#"}:  # also how a heading or a row is remarked out
        has_numbers &= len(others) + 1 == len(dialect.names)
    return not (has_numbers and _ERROR_CELL.fullmatch(first.strip()))


def _numbers(cells: Any, name: str, dialect: Dialect, line: int) -> Any:
    cells = pc.if_else(pc.equal(cells, ""), None, cells)
    numbers = None
    if dialect.decimal_marks[name] != ",":
        with suppress(pa.ArrowInvalid):
            numbers = pc.cast(cells, pa.float64())
    if numbers is None:
        distinct = pc.unique(cells)
        values = [_number(text, cells, name, dialect, line) for text in distinct.to_pylist()]
        numbers = pa.array(values, pa.float64()).take(pc.index_in(cells, distinct))
    is_odd = pc.is_inf(numbers)
    if name in IDENTITY_COLUMNS:
        is_odd = pc.or_(pc.greater(pc.abs(numbers), 2.0**53), pc.less(pc.floor(numbers), numbers))
    if pc.any(is_odd).as_py():
        row = pc.index(is_odd, True).as_py()
        raise _not_a_number(dialect, line + row, name, cells[row].as_py())
    return pc.if_else(pc.is_nan(numbers), None, numbers)


def _number(text: str | None, cells: Any, name: str, dialect: Dialect, line: int) -> float | None:
    plain = (text or "").strip().strip("'\"\u200b\ufeff")
    try:
        return None if plain.lower() in _NO_VALUE else dialect.number(plain, name)
    except ValueError:
        raise _not_a_number(dialect, line + pc.index(cells, text).as_py(), name, plain) from None


def _not_a_number(dialect: Dialect, line: int, name: str, text: str) -> InputError:
    wanted = "whole number" if name in IDENTITY_COLUMNS else "number"
    return InputError(
        f"{dialect.path}: line {line:,} has {text[:40]!r} under {name}, which is not a plain "
        f"{wanted}. Correct it or leave it empty; use one decimal mark, and none for thousands."
    )
