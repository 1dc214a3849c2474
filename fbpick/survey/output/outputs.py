"""The kinds of output. Each turns a range's picks into bytes, and those bytes into its file."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fbpick.config.schema import Config
from fbpick.errors import ConfigError, OutputError
from fbpick.io.atomic import atomic_path, publish
from fbpick.io.container import refuse_rewriting
from fbpick.io.gathers.bundles import BundleBatch
from fbpick.io.headers import in_place
from fbpick.io.headers.header_picks import HeaderPicks
from fbpick.io.layout import Layout
from fbpick.io.readers import DirectReader
from fbpick.io.source import Source
from fbpick.picks import Picks
from fbpick.survey.geometry_checks import has_holes
from fbpick.survey.output.journal import Journal
from fbpick.survey.record import input_digest
from fbpick.survey.survey import Survey
from fbpick.survey.work import Encoder
from fbpick.tables.columns import csv_header, csv_rows, hole_columns, table_columns, table_names
from fbpick.tables.parquet import as_records, write_parquet
from fbpick.tables.record import read_record
from fbpick.traces.batch import Batch

TABLE_SUFFIXES = (".csv", ".parquet")
COPY_SUFFIXES = {".sgy": "segy", ".segy": "segy", ".su": "su"}
_COPY_BYTES = 1 << 20
_HEADER_NAMES = (b"SEG00000", "SEG00000".encode("cp037"))
_CHECKED_FIRST = 256
_LAYOUT_KEYS = ("time_byte", "time_type", "snr_byte", "flags_byte")


class Output:
    """What a run asks of an output, in the order that it asks."""

    encode: Encoder
    changed_bytes: np.ndarray | None = None  # of the input's trace headers

    def __init__(self, survey: Survey, path: Path, config: Config, overwrite: bool) -> None:
        self.survey = survey
        self.path = path
        self.config = config
        self.overwrite = overwrite

    def check(self) -> None:
        """Refuse now what would otherwise be refused after much work."""

    def begin(self, journal: Journal) -> None:
        """Write what comes before the first range."""

    def append(self, journal: Journal, payload: bytes) -> None:
        """Write one range."""
        journal.write(payload)

    def skip(self, journal: Journal) -> None:
        """Pass over a range in which no gather begins."""

    def end(self, journal: Journal) -> None:
        """Write what comes after the last range."""

    def deliver(self, journal: Journal) -> None:
        """Turn the complete working file into the output. Safe to repeat after a crash."""
        journal.file.close()  # Windows renames no open file
        publish(journal.path, self.path)


@dataclass(frozen=True)
class _FileByFile:
    """Encodes a bundle's files in turn, since each row names its own."""

    encode: Encoder

    def __call__(self, source: Source, batch: Batch, picks: Picks) -> bytes:
        if not isinstance(batch, BundleBatch):
            return self.encode(source, batch, picks)
        return b"".join(
            self.encode(each, batch.part(rows), picks._chosen(rows))
            for each, rows in batch.file_rows()
        )


@dataclass(frozen=True)
class _CsvEncoder:
    names_files: bool
    has_holes: bool

    def __call__(self, source: Source, batch: Batch, picks: Picks) -> bytes:
        name = source.layout.path.name if self.names_files else None
        return csv_rows(
            table_columns(batch.headers, picks), name, hole_columns(batch.headers, self.has_holes)
        )


class CsvOutput(Output):
    """The pick table as CSV."""

    def __init__(self, survey: Survey, path: Path, config: Config, overwrite: bool) -> None:
        super().__init__(survey, path, config, overwrite)
        self.encode = _FileByFile(_CsvEncoder(survey.is_folder, has_holes(survey.sources)))
        self.names = table_names(config, survey.is_folder, has_holes(survey.sources))

    def begin(self, journal: Journal) -> None:
        journal.write(csv_header(self.names))


@dataclass(frozen=True)
class _RecordEncoder:
    files: tuple[str, ...]
    has_holes: bool

    def __call__(self, source: Source, batch: Batch, picks: Picks) -> bytes:
        columns = table_columns(batch.headers, picks)
        if self.files:
            columns["file"] = np.full(len(batch), self.files.index(source.layout.path.name))
        return as_records(columns | hole_columns(batch.headers, self.has_holes))


class ParquetOutput(Output):
    """The pick table as Parquet."""

    def __init__(self, survey: Survey, path: Path, config: Config, overwrite: bool) -> None:
        super().__init__(survey, path, config, overwrite)
        self.files = tuple(source.layout.path.name for source in survey.sources if survey.is_folder)
        self.encode = _FileByFile(_RecordEncoder(self.files, has_holes(survey.sources)))
        self.names = table_names(config, survey.is_folder, has_holes(survey.sources))

    def deliver(self, journal: Journal) -> None:
        with atomic_path(self.path) as working:
            write_parquet(journal.path, self.names, self.files, working)


@dataclass(frozen=True)
class _HeaderEncoder:
    codec: HeaderPicks

    def __call__(self, source: Source, batch: Batch, picks: Picks) -> bytes:
        return self.codec.pack(picks, int(batch.headers["trace"][0])).tobytes()


class HeaderOutput(Output):
    """Picks in trace headers."""

    def __init__(self, survey: Survey, path: Path, config: Config, overwrite: bool) -> None:
        super().__init__(survey, path, config, overwrite)
        source = survey.sources[0]
        if source.layout.container == "segd":
            refuse_rewriting(source.layout)
        if survey.is_folder or source.layout.container == "seg2":
            raise OutputError(
                f"{survey.path}: picks go into the headers of one SEG-Y or SU file, not of a "
                "folder or a SEG-2 file. Write a table, as with -o picks.csv."
            )
        refuse_rewriting(source.layout)
        self.layout = source.layout
        self.reader = DirectReader(source.layout, source.settings)
        self.codec = HeaderPicks(source.layout, config.output)
        self.encode = _HeaderEncoder(self.codec)
        self.columns = self.codec.byte_columns
        # The record of an earlier run vouches for its bytes. Without one, the flags word does, but
        # only in the default layout: elsewhere it may lie beside another program's time word.
        record = read_record(source.layout.path)
        wanted = config.output.words()
        is_current = record.get("run", {}).get("input_digest") == input_digest(survey)
        earlier = record.get("output", {})
        is_same_layout = all(earlier.get(key) == vars(config.output)[key] for key in _LAYOUT_KEYS)
        self.is_recorded = is_same_layout
        self.has_own_picks = is_current and is_same_layout
        self.trusts_flags = wanted == Config().output.words() and (is_same_layout or not is_current)
        for name, word in config.output.words().items():
            for needed in ("samples", "interval", "delay", "time_scalar", "kind"):
                if word.overlaps(source.settings.words()[needed]):
                    raise ConfigError(
                        f"output.{name}_byte = {word.byte} would replace the {needed} word, "
                        "without which the traces cannot be read. Choose other bytes."
                    )

    def check(self) -> None:
        self.holds_foreign_bytes(0, min(_CHECKED_FIRST, self.layout.traces))

    def holds_foreign_bytes(self, start: int, stop: int) -> bool:
        """Whether the target bytes hold another program's values; an error without overwrite."""
        headers = self.reader.headers(start, stop)
        is_foreign = ~self.codec.is_blank(headers)
        if self.trusts_flags and is_foreign.any():
            is_foreign &= ~self.codec.is_own(headers)
        if is_foreign.any() and not (self.overwrite or self.has_own_picks):
            words = self.config.output.words().values()
            places = ", ".join(f"{word.byte}-{word.byte + word.size - 1}" for word in sorted(words))
            name = headers[np.argmax(is_foreign), 232:].tobytes()
            if name in _HEADER_NAMES and self.columns[-1] >= 232:
                raise OutputError(
                    f"{self.layout.path}: header bytes 233-240 hold SEG00000, revision 2's name "
                    f"for the trace header, and picks go into {places}. The name is optional: add "
                    "--overwrite to replace it, or choose free bytes with output.time_byte, "
                    "output.snr_byte and output.flags_byte."
                )
            raise OutputError(
                f"{self.layout.path}: header bytes {places} of trace "
                f"{start + int(np.argmax(is_foreign)):,} hold something other than fbpick's picks. "
                "Choose free bytes with output.time_byte, output.snr_byte and output.flags_byte, "
                "or add --overwrite to replace them."
            )
        return bool(is_foreign.any()) and not self.has_own_picks

    def holds_own_picks(self, headers: np.ndarray) -> np.ndarray:
        """Whether each trace has an earlier pick of fbpick's in the target bytes."""
        if self.config.output.flags_byte == "none":
            return ~self.codec.is_blank(headers) & self.is_recorded
        return self.codec.is_own(headers) & (self.trusts_flags or self.is_recorded)

    def unpacked(self, journal: Journal, payload: bytes) -> tuple[int, np.ndarray]:
        """The range's first trace, and its new bytes with one row a trace."""
        values = np.frombuffer(payload, np.uint8).reshape(-1, len(self.columns))
        return journal.progress.traces, values


class CopyOutput(HeaderOutput):
    """A copy of the input that differs from it only in the pick bytes."""

    def check(self) -> None:
        refuse_other_container(self.path, self.layout)
        super().check()

    def begin(self, journal: Journal) -> None:
        copy_bytes(self.layout.path, 0, self.layout.data_start, journal.write)

    def append(self, journal: Journal, payload: bytes) -> None:
        start, values = self.unpacked(journal, payload)
        self.holds_foreign_bytes(start, start + len(values))
        step = max(_COPY_BYTES // self.layout.trace_bytes, 1)
        columns = self.columns
        for first in range(0, len(values), step):
            part = values[first : first + step]
            records = self.reader.records(start + first, start + first + len(part)).copy()
            records[:, columns] = part
            journal.write(records)

    def end(self, journal: Journal) -> None:
        path = self.layout.path
        copy_bytes(
            path, self.layout.byte_of(self.layout.traces), path.stat().st_size, journal.write
        )


def refuse_other_container(path: Path, layout: Layout) -> None:
    """Refuse a name for a copy that is not of its input's format."""
    if COPY_SUFFIXES.get(path.suffix.lower()) != layout.container:
        suffixes = (suffix for suffix, kind in COPY_SUFFIXES.items() if kind == layout.container)
        raise OutputError(
            f"{path}: a copy keeps its input's format, and {layout.path} is "
            f"{layout.container.upper()}. End the output's name in {' or '.join(suffixes)}."
        )


def copy_bytes(path: Path, start: int, stop: int, write: Callable[[bytes], object]) -> None:
    """Pass on a stretch of a file, a block at a time."""
    with path.open("rb") as file:
        file.seek(start)
        for at in range(start, stop, _COPY_BYTES):
            write(file.read(min(_COPY_BYTES, stop - at)))


class InPlaceOutput(HeaderOutput):
    """Picks in the input's own headers, which are left alone until every trace is picked.

    The working file holds a row for each trace: whether its old bytes are foreign, the old bytes,
    and the new ones.
    """

    def __init__(self, survey: Survey, path: Path, config: Config, overwrite: bool) -> None:
        super().__init__(survey, path, config, overwrite)
        self.changed_bytes = self.columns

    def append(self, journal: Journal, payload: bytes) -> None:
        start, values = self.unpacked(journal, payload)
        stop = start + len(values)
        is_foreign = np.full((len(values), 1), self.holds_foreign_bytes(start, stop), np.uint8)
        old = self.reader.headers(start, stop)[:, self.columns]
        journal.write(np.ascontiguousarray(np.hstack([is_foreign, old, values])))

    def deliver(self, journal: Journal) -> None:
        columns = self.columns
        shape = (self.layout.traces, 1 + 2 * len(columns))

        def rows(part: slice) -> in_place.Rows:
            return (block[:, part] for block in in_place.read_rows(journal.path, 0, shape))

        if "undo" not in journal.progress.notes:
            is_needed = any(block.any() for block in rows(slice(0, 1)))
            name = in_place.next_undo_path(self.layout.path).name if is_needed else ""
            journal.progress.notes["undo"] = name
            journal.checkpoint()
        if name := journal.progress.notes["undo"]:
            old = rows(slice(1, 1 + len(columns)))
            in_place.save_undo(self.layout.path.with_name(name), self.layout, columns, old)
        in_place.patch_headers(self.layout, columns, rows(slice(1 + len(columns), None)))


def output_class(path: Path | None) -> type[Output]:
    """The kind of output that a path asks for; None stands for in-place."""
    if path is None:
        return InPlaceOutput
    suffix = path.suffix.lower()
    if suffix in COPY_SUFFIXES:
        return CopyOutput
    if suffix in TABLE_SUFFIXES:
        return CsvOutput if suffix == ".csv" else ParquetOutput
    raise ConfigError(
        f"{path}: cannot tell what to write from this name. End it in "
        f"{', '.join((*TABLE_SUFFIXES, *COPY_SUFFIXES))}, or in / for a folder."
    )
