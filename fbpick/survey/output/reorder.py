"""Puts the picks of regrouped gathers back in file order, for any kind of output."""

import io
from collections.abc import Callable, Iterator
from contextlib import closing

import numpy as np

from fbpick.io.gathers.index import GatherIndex
from fbpick.io.source import Source
from fbpick.picks import PICK_FIELDS, Picks
from fbpick.survey.output.journal import Journal, Progress
from fbpick.survey.output.outputs import Output
from fbpick.system import mapped, read_at
from fbpick.traces.batch import Batch, Samples


class ReorderedOutput(Output):
    """The working file holds each trace's headers and picks in the order of the index.

    Once all are picked, the output proper is written from it through a journal of its own.
    """

    def __init__(self, output: Output, index: GatherIndex) -> None:
        super().__init__(output.survey, output.path, output.config, output.overwrite)
        self.output = output
        self.index = index
        self.encode = _as_records
        self.changed_bytes = output.changed_bytes

    def check(self) -> None:
        self.output.check()

    def append(self, journal: Journal, payload: bytes) -> None:
        records = np.load(io.BytesIO(payload))
        fields = journal.progress.notes.setdefault("fields", records.dtype.descr)
        journal.write(records.astype([tuple(field) for field in fields]).tobytes())

    def deliver(self, journal: Journal) -> None:
        with closing(Journal(journal.path)) as ordered:
            # An output that was being delivered goes on, since it may hold the only old headers.
            saved = ordered.saved_progress()
            identity = journal.progress.identity
            if saved and saved.identity == identity and ordered.is_sound(saved):
                ordered.start(saved)
            else:
                ordered.start(Progress(identity, {}))
                self.output.begin(ordered)
                for source, batch, picks in self._in_file_order(journal):
                    self.output.append(ordered, self.output.encode(source, batch, picks))
                    ordered.progress.status_counts[0] += len(batch)
                self.output.end(ordered)
                ordered.progress.tasks = 1
                ordered.complete()
            self.output.deliver(ordered)
            ordered.discard()

    def _in_file_order(self, journal: Journal) -> Iterator[tuple[Source, Batch, Picks]]:
        fields = [tuple(field) for field in journal.progress.notes["fields"]]
        rows_at = _row_reader(journal, np.dtype(fields))
        for source, first in zip(self.index.sources, self.index.file_starts, strict=False):
            ranges = source.ranges()
            layout = source.layout
            for start in ranges:
                stop = min(start + ranges.step, ranges.stop)
                rows = rows_at(self.index.places[first + start : first + stop])
                parts: dict[str, dict[str, np.ndarray]] = {"header": {}, "pick": {}, "extra": {}}
                for field, _ in fields:
                    part, name = field.split(":")
                    parts[part][name] = np.array(rows[field])
                bounds = np.array([0, len(rows)])
                batch = Batch(parts["header"], bounds, layout.dt_ms, layout.samples, _no_samples)
                yield source, batch, Picks(**parts["pick"], extra=parts["extra"])


def _row_reader(journal: Journal, row: np.dtype) -> Callable[[np.ndarray], np.ndarray]:
    """Fetches the working file's rows by number, without holding them all in memory."""
    descriptor = journal.file.fileno()
    size = row.itemsize
    if view := mapped(journal.path, descriptor, 0, journal.progress.size):
        return np.frombuffer(view, row).__getitem__
    return lambda places: np.frombuffer(
        b"".join(read_at(descriptor, size, place * size) for place in places.tolist()), row
    )


def _as_records(source: Source, batch: Batch, picks: Picks) -> bytes:
    columns = {
        **{f"header:{name}": column for name, column in batch.headers.items()},
        **{f"pick:{name}": getattr(picks, name) for name in PICK_FIELDS},
        **{f"extra:{name}": column for name, column in picks.extra.items()},
    }
    buffer = io.BytesIO()
    fields = [(name, column.dtype) for name, column in columns.items()]
    np.save(buffer, np.rec.fromarrays(list(columns.values()), fields))
    return buffer.getvalue()


def _no_samples(start: int, stop: int) -> Samples:
    raise NotImplementedError("outputs are written from headers and picks alone")
