"""Reads picks from CSV, Parquet or trace headers, as one kind of stream."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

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
from fbpick.io.text.dialect import sniff
from fbpick.io.text.text_table import TEXT_COLUMNS, text_blocks
from fbpick.picks import STATUS_NAMES
from fbpick.tables.columns import TABLE_COLUMNS, hole_columns, table_columns
from fbpick.tables.evidence import Evidence
from fbpick.tables.parquet import as_arrow
from fbpick.traces.units import METRES_PER_UNIT

_NEEDED = (("trace", "time_ms"), ("ffid", "channel", "time_ms"))
_REMEDY = (
    "Give a table that `fbpick run` wrote, or one with time_ms and trace, or ffid and channel."
)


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

    def require(self, names: Sequence[str], purpose: str) -> None:
        """Refuse a table that lacks some columns."""
        if missing := [name for name in names if name not in self.names]:
            raise InputError(
                f"{self.path}: {purpose} needs the column{'s' * (len(missing) > 1)} "
                f"{', '.join(missing)}. Give a table that `fbpick run` wrote."
            )

    def blocks(self, names: Sequence[str]) -> Iterator[Any]:
        """Arrow tables with just these columns; those that the file lacks are null.

        Without a status column, each time counts as good. A rejected row has no pick.
        """
        rows = 0
        for block in self._read([*dict.fromkeys([*names, *IDENTITY_COLUMNS, "time_ms", "status"])]):
            if len(block):
                rows += len(block)
                block = self._without_rejected_picks(block)
                yield pa.table({name: self._column(block, name) for name in names})
        if not rows:
            raise InputError(f"{self.path}: it has a header but no rows. {_REMEDY}")

    def blocks_as_stated(self, names: Sequence[str]) -> Iterator[Any]:
        """As `blocks`, with a last column `status` that is the file's own text, unchecked."""
        for block in self._read([*dict.fromkeys([*names, "status"])]):
            columns = {name: self._column(block, name) for name in names}
            stated = block["status"] if "status" in block.column_names else pa.nulls(len(block))
            yield pa.table({**columns, "status": pc.cast(stated, pa.string())})

    def _without_rejected_picks(self, block: Any) -> Any:
        """Give the rows that a person rejected no time, and the status none."""
        if not {"status", "time_ms"} <= set(block.column_names):
            return block
        stated = pc.unique(block["status"]).to_pylist()
        spellings = [text for text in stated if str(text).strip().lower() == "rejected"]
        if not spellings:
            return block
        status = pc.cast(block["status"], pa.string())
        is_rejected = pc.is_in(status, pa.array(spellings))
        time_ms = pc.if_else(is_rejected, None, self._column(block, "time_ms"))
        block = block.drop_columns(["status", "time_ms"]).append_column("time_ms", time_ms)
        return block.append_column("status", pc.if_else(is_rejected, "none", status))

    def _column(self, block: Any, name: str) -> Any:
        kind = (
            pa.string()
            if name in TEXT_COLUMNS
            else pa.int64()
            if name in IDENTITY_COLUMNS
            else pa.float64()
        )
        if name not in block.column_names:
            if name == "status":
                return pc.if_else(pc.is_valid(self._column(block, "time_ms")), "good", "none")
            return pa.nulls(len(block), kind)
        try:
            column = pc.cast(block[name], kind)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            raise InputError(
                f"{self.path}: its column {name} is not of type {kind}. {_REMEDY}"
            ) from None
        if kind == pa.float64():
            return pc.if_else(pc.is_finite(column), column, None)
        if name == "status" and not set(pc.unique(column).to_pylist()) <= set(STATUS_NAMES):
            column = pc.utf8_lower(pc.utf8_trim_whitespace(column))
            if odd := set(pc.unique(column).to_pylist()) - set(STATUS_NAMES):
                raise InputError(
                    f"{self.path}: a row has the status {odd.pop()!r}, not one of "
                    f"{', '.join(STATUS_NAMES)}. Correct it, or pick again if the file is cut."
                )
        if name == "file":  # CSV puts ./ before a name that a spreadsheet would run as a formula
            return pc.replace_substring_regex(column, r"^\./", "")
        return pc.ascii_lower(column) if name == "flags" else column


def stored_name(path: Path) -> str:
    """A file's name as the `file` column has it, with ? for bytes that are not UTF-8."""
    return path.name.encode(errors="replace").decode()


def open_picks(path: Path, config: Config) -> PickTable:
    """Tell the file's kind by its content."""
    if path.is_dir():
        raise InputError(
            f"{path}: this is a folder. Give the table of picks that `fbpick run` wrote."
        )
    try:
        with path.open("rb") as file:
            head = file.read(4096)
    except OSError as error:
        raise unreadable(path, error) from None
    if head.startswith(b"PAR1"):
        return _parquet(path, config)
    is_binary = "\0" in head.decode(detect_encoding(head), errors="replace")
    if is_binary and path.suffix.lower() not in (".csv", ".xlsx", ".xls"):
        return _headers(path, config)
    dialect = sniff(path, _NEEDED, _REMEDY)
    if config.input.length_unit == "auto" and dialect.length_unit:
        config = replace(config, input=replace(config.input, length_unit=dialect.length_unit))
    return PickTable(path, dialect.names, config, lambda names: text_blocks(dialect, names))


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
    codec, reader = (
        HeaderPicks(source.layout, config.output),
        DirectReader(source.layout, source.settings),
    )

    def check(start: int, stop: int) -> Any:
        if source.layout.container != "seg2":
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
            yield as_arrow(
                table_columns(batch.headers, codec.unpack(check(first, first + len(batch))))
                | hole_columns(batch.headers, True)
            )

    check(0, min(source.layout.traces, 1000))
    names = TABLE_COLUMNS + HOLE_COLUMNS * has_holes(source.settings)
    return PickTable(path, names, replace(config, input=source.settings), read, True)
