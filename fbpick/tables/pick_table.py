"""Reads picks from text, Parquet, `.sgt` or trace headers, as one kind of stream."""

import re
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fbpick.config.encoding import detect_encoding
from fbpick.config.schema import Config
from fbpick.errors import InputError, unreadable
from fbpick.gather import HOLE_COLUMNS, IDENTITY_COLUMNS
from fbpick.io.geometry.trace_geometry import has_holes
from fbpick.io.headers.header_picks import HeaderPicks
from fbpick.io.readers import DirectReader
from fbpick.io.source import open_source
from fbpick.io.text.dialect import Dialect, sniff
from fbpick.io.text.text_table import TEXT_COLUMNS, text_blocks
from fbpick.tables.columns import TABLE_COLUMNS, hole_columns, is_optional_column, table_columns
from fbpick.tables.evidence import Evidence
from fbpick.tables.parquet import as_arrow
from fbpick.tables.sgt import read_sgt
from fbpick.tables.statuses import read_statuses, row_name
from fbpick.traces.batch import Columns
from fbpick.traces.units import METRES_PER_UNIT

_NEEDED = (
    ("trace", "time_ms"),
    ("ffid", "channel", "time_ms"),
    ("source_x", "receiver_x", "time_ms"),
)
_REMEDY = (
    "Give a table that `fbpick run` wrote, or one with time_ms and trace, ffid and channel, or "
    "source_x and receiver_x."
)
_TAIL_BYTES = 4096
_FOOTER = re.compile(r"(grand )?(totals?|sum|mean|average):?|```", re.IGNORECASE)


@dataclass(frozen=True)
class PickTable:
    """A file of picks. `config` is what it was made with, as far as that is known."""

    path: Path
    names: tuple[str, ...]
    config: Config
    _read: Callable[[Sequence[str]], Iterator[Any]]
    is_survey: bool = False
    evidence: Evidence = field(default_factory=lambda: Evidence({}, []))  # from its run record
    lobe: str = ""  # what its picks follow, where a run record says

    @property
    def metres_per_unit(self) -> float:
        """The unit of its lengths."""
        return METRES_PER_UNIT.get(self.config.input.length_unit, 1.0)

    def has(self, *names: str) -> bool:
        """Whether it has all these columns."""
        return set(names) <= set(self.names)

    def opens_with_shares(self, name: str) -> bool:
        """Whether a column holds only numbers from 0 to 1, in the first block that fills it."""
        try:
            with closing(self.blocks([name])) as blocks:
                columns = (np.array(block[name]) for block in blocks)
                values = next((each for each in columns if np.isfinite(each).any()), np.empty(0))
        except InputError:
            # A fault of the other columns is the table's own, and is raised here.
            deque(self.without(name).blocks([]), maxlen=0)
            return False
        return not np.any((values < 0) | (values > 1))

    def without(self, name: str) -> "PickTable":
        """The table as if it lacked a column."""

        def read(names: Sequence[str]) -> Iterator[Any]:
            return self._read([each for each in names if each != name])

        return replace(self, names=tuple(each for each in self.names if each != name), _read=read)

    def with_units_of(self, config: Config) -> "PickTable":
        """A table that does not state its units has those of the survey that it is used with."""
        own = self.config.input
        if own.length_unit == "auto":
            own = replace(own, length_unit=config.input.length_unit)
        if own.coordinate_unit == "auto":
            own = replace(own, coordinate_unit=config.input.coordinate_unit)
        return replace(self, config=replace(self.config, input=own))

    def require(self, names: Sequence[str], purpose: str) -> None:
        """Refuse a table that lacks some columns."""
        if missing := [name for name in names if name not in self.names]:
            noun = "columns" if len(missing) > 1 else "column"
            raise InputError(
                f"{self.path}: {purpose} needs the {noun} {', '.join(missing)}. Give a table that "
                "`fbpick run` wrote."
            )

    def blocks(self, names: Sequence[str], is_strict: bool = False) -> Generator[Any, None, None]:
        """Arrow tables with just these columns; those that the file lacks are null.

        `time_ms`, `status` and `stated` are as `Statuses` has them. A time with the status none
        counts as no pick, or is refused if `is_strict`.
        """
        wanted = list(dict.fromkeys([*names, *IDENTITY_COLUMNS, "time_ms", "status"]))
        is_empty = True
        for block in self._read([name for name in wanted if name != "stated"]):
            if not len(block):
                continue
            is_empty = False
            time_ms = self._column(block, "time_ms")
            statuses = read_statuses(self.path, self._column(block, "status"), time_ms)
            if is_strict:
                self._refuse(
                    block, pc.and_(pc.is_valid(time_ms), pc.equal(statuses.stated, "none"))
                )
            columns = statuses._asdict()
            for name in set(names) - set(columns):
                columns[name] = self._column(block, name)
            yield pa.table({name: columns[name] for name in names})
        if is_empty:
            raise InputError(f"{self.path}: it has a header but no rows, so no picks. {_REMEDY}")

    def whole(self) -> Columns:
        """The usual columns and the optional ones that it has. Empty cells are NaN or empty text."""
        optional = [name for name in self.names if is_optional_column(name)]
        rows = pa.concat_tables(self.blocks([*TABLE_COLUMNS, *optional, "confidence"]))
        columns = {}
        for name in rows.column_names:
            if name in TEXT_COLUMNS:
                columns[name] = pc.fill_null(rows[name], "").to_numpy()
            else:
                columns[name] = np.array(rows[name])
        return columns

    def _refuse(self, block: Any, has_time_but_no_pick: Any) -> None:
        if rows := block.filter(has_time_but_no_pick)[:1]:
            row = {name: self._column(rows, name)[0].as_py() for name in IDENTITY_COLUMNS}
            raise InputError(
                f"{self.path}: {row_name(row)} has a time, but the status none. Empty the time, or "
                "change the status to good."
            )

    def _column(self, block: Any, name: str) -> Any:
        kind = _type_of(name)
        if name not in block.column_names:
            return pa.chunked_array([pa.nulls(len(block), kind)])
        try:
            column = pc.cast(block[name], kind)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            raise InputError(
                f"{self.path}: its column {name} is not of type {kind}. {_REMEDY}"
            ) from None
        if kind == pa.float64():
            return pc.if_else(pc.is_finite(column), column, None)
        if name == "file":  # CSV puts ./ before a name that a spreadsheet would run as a formula
            return pc.replace_substring_regex(column, r"^\./", "")
        return pc.ascii_lower(column) if name == "flags" else column


def _type_of(name: str) -> Any:
    if name in TEXT_COLUMNS:
        return pa.string()
    return pa.int64() if name in IDENTITY_COLUMNS else pa.float64()


def table_of(path: Path, columns: Columns, config: Config) -> PickTable:
    """Columns in memory as a table."""
    rows = pa.table(columns)
    return PickTable(path, tuple(columns), config, lambda _: iter([rows]))


def stored_name(path: Path) -> str:
    """A file's name as the `file` column has it, with ? for bytes that are not UTF-8."""
    return path.name.encode(errors="replace").decode()


def open_picks(path: Path, config: Config) -> PickTable:
    """Read a file with these settings. Commands call `open_table`, which finds the settings."""
    if path.is_dir():
        raise InputError(
            f"{path}: this is a folder. Give the table of picks that `fbpick run` wrote."
        )
    try:
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError as error:
        raise unreadable(path, error) from None
    if path.suffix.lower() == ".sgt":
        in_metres = replace(config.input, length_unit="m", coordinate_unit="length")
        return table_of(path, read_sgt(path).columns(), replace(config, input=in_metres))
    if head.startswith(b"PAR1"):
        return _parquet(path, config)
    is_binary = "\0" in head.decode(detect_encoding(head), errors="replace")
    if is_binary and path.suffix.lower() not in (".csv", ".xlsx", ".xls"):
        return _headers(path, config)
    return _text(path, config)


def _text(path: Path, config: Config) -> PickTable:
    dialect = sniff(path, _NEEDED, _REMEDY)
    _refuse_if_cut(dialect)
    if config.input.length_unit == "auto" and dialect.length_unit:
        config = replace(config, input=replace(config.input, length_unit=dialect.length_unit))

    def read(names: Sequence[str]) -> Iterator[Any]:
        for block in text_blocks(dialect, names, config.input.length_unit):
            if "file" in block.column_names:
                _refuse_footer(path, block)
            yield block

    return PickTable(path, dialect.names, config, read)


def _refuse_footer(path: Path, block: Any) -> None:
    """A row of totals, or the end of pasted text, would pass for a pick on another file."""
    for name in pc.unique(block["file"]).to_pylist():
        if _FOOTER.fullmatch(name.strip()):
            line = block["line"][pc.index(block["file"], name).as_py()].as_py()
            raise InputError(f"{path}: line {line:,} has {name!r} under file. Delete that line.")


def _refuse_if_cut(dialect: Dialect) -> None:
    """A run's table that ends within a row could give a part of a time, as a good pick."""
    if dialect.names[: len(TABLE_COLUMNS)] != TABLE_COLUMNS or dialect.encoding != "utf-8-sig":
        return
    with dialect.path.open("rb") as file:
        file.seek(max(dialect.path.stat().st_size - _TAIL_BYTES, 0))
        last_line = file.read().replace(b"\r", b"\n").rpartition(b"\n")[2]
    cells = last_line.split(dialect.separator.encode())
    if cells[0].isdigit() and len(cells) < len(TABLE_COLUMNS) and not cells[-1].isalpha():
        raise InputError(
            f"{dialect.path}: the file is cut within its last row. Copy or pick again."
        )


def _parquet(path: Path, config: Config) -> PickTable:
    import pyarrow.parquet

    def damaged(error: Exception) -> InputError:
        return InputError(f"{path}: a damaged Parquet file ({error}). Copy it or pick again.")

    try:
        # Arrow cannot open a path that is not UTF-8, but takes an open file.
        with path.open("rb") as raw:
            stored = {name.lower(): name for name in pyarrow.parquet.read_schema(raw).names}
    except (OSError, pa.ArrowException) as error:
        raise damaged(error) from None
    if not any(set(needed) <= set(stored) for needed in _NEEDED):
        raise InputError(f"{path}: it has no picks among its columns. {_REMEDY}")

    def read(names: Sequence[str]) -> Iterator[Any]:
        names = [name for name in names if name in stored]
        try:
            with path.open("rb") as raw, pyarrow.parquet.ParquetFile(raw, pre_buffer=False) as file:
                for batch in file.iter_batches(1 << 18, columns=[stored[name] for name in names]):
                    yield pa.table({name: batch[stored[name]] for name in names})
        except (OSError, pa.ArrowException) as error:
            raise damaged(error) from None

    return PickTable(path, tuple(stored), config, read)


def _headers(path: Path, config: Config) -> PickTable:
    source = open_source(path, config.input)
    codec = HeaderPicks(source.layout, config.output)
    reader = DirectReader(source.layout, source.settings)

    def check(start: int, stop: int) -> Any:
        if source.layout.container in ("segy", "su"):
            headers = reader.headers(start, stop)
            has_flags = config.output.flags_byte != "none"
            if codec.is_own(headers).all() if has_flags else not codec.is_blank(headers).all():
                return headers
        raise InputError(
            f"{path}: the headers of traces {start:,} to {stop - 1:,} do not all hold picks at byte "
            f"{config.output.time_byte}. Pick it with --in-place, or set output.time_byte and its "
            "kin to where the picks are. For another program's times, add --set "
            "output.flags_byte=none --set output.snr_byte=none."
        )

    def read(names: Sequence[str]) -> Iterator[Any]:
        for batch in source.batches():
            first = int(batch.headers["trace"][0])
            picks = codec.unpack(check(first, first + len(batch)))
            yield as_arrow(table_columns(batch.headers, picks) | hole_columns(batch.headers, True))

    check(0, min(source.layout.traces, 1000))
    names: tuple[str, ...] = TABLE_COLUMNS
    if has_holes(source.settings):
        names += HOLE_COLUMNS
    return PickTable(path, names, replace(config, input=source.settings), read, True)
