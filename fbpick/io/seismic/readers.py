"""Readers give header words and samples for any run of traces, in bounded memory."""

import mmap
import os
from typing import Protocol

import numpy as np

from fbpick.batch import PIECE_BYTES, Columns, Samples, decoded
from fbpick.config.schema import Input
from fbpick.errors import InputError, unreadable
from fbpick.io.seismic.layout import Layout, word_column
from fbpick.io.seismic.samples import stored_samples
from fbpick.picks import join_columns
from fbpick.segy_fields import TRACE_HEADER_BYTES


class Reader(Protocol):
    """One thread's access to one file."""

    def words(self, start: int, stop: int, names: tuple[str, ...]) -> Columns:
        """The named header words of these traces, as stored."""

    def samples(self, start: int, stop: int) -> Samples:
        """The samples of these traces."""


class DirectReader:
    """Maps one window of a SEG-Y or SU file at a time, so that only what is used is fetched."""

    def __init__(self, layout: Layout, settings: Input) -> None:
        self.layout, self.places = layout, settings.words()
        self._start, self._window = 0, np.empty((0, 0), np.uint8)

    def records(self, start: int, stop: int) -> np.ndarray:
        """The bytes of these traces, one row each. The mapping lasts as long as the array."""
        if start < self._start or stop > self._start + len(self._window):
            self._window = np.empty((0, 0), np.uint8)
            self._start, self._window = start, self._map(start, stop)
        return self._window[start - self._start : stop - self._start]

    def headers(self, start: int, stop: int) -> np.ndarray:
        """A copy of the standard header bytes of these traces."""
        step = max(2 * PIECE_BYTES // self.layout.trace_bytes, 1)
        out = np.empty((stop - start, TRACE_HEADER_BYTES), np.uint8)
        for first in range(start, stop, step):
            last = min(first + step, stop)
            out[first - start : last - start] = self.records(first, last)[:, :TRACE_HEADER_BYTES]
        return out

    def words(self, start: int, stop: int, names: tuple[str, ...]) -> Columns:
        """The named header words of these traces, as stored."""
        parts = []
        for first in range(start, stop, 1 << 16):
            headers = self.headers(first, min(first + (1 << 16), stop))
            parts.append({name: self._word(headers, name) for name in names})
        return join_columns(parts)

    def samples(self, start: int, stop: int) -> Samples:
        """The samples of these traces."""
        return stored_samples(self.records(start, stop), self.layout)

    def _word(self, headers: np.ndarray, name: str) -> np.ndarray:
        word = self.places[name]
        column = word_column(headers, word, self.layout.byte_order)
        if word.type != "float32":
            return column.astype(np.int64)
        return np.where(np.abs(column) < 1e12, column, 0).astype(np.float64)

    def _map(self, start: int, stop: int) -> np.ndarray:
        first, end = self.layout.byte_of(start), self.layout.byte_of(stop)
        lead = first % mmap.ALLOCATIONGRANULARITY
        try:
            with self.layout.path.open("rb", buffering=0) as file:
                if os.fstat(file.fileno()).st_size < end:
                    raise InputError(
                        f"{self.layout.path}: it became shorter while it was being read. "
                        "Run again when nothing else is writing to it."
                    )
                # Populating reads the window in one request, outside the interpreter lock.
                flags = mmap.MAP_SHARED | getattr(mmap, "MAP_POPULATE", 0)
                window = mmap.mmap(
                    file.fileno(), end - first + lead, flags, mmap.PROT_READ, offset=first - lead
                )
        except OSError as error:
            raise unreadable(self.layout.path, error) from None
        return np.frombuffer(window, np.uint8, offset=lead).reshape(stop - start, -1)


class SegyioReader(DirectReader):
    """Streams the samples through segyio."""

    def samples(self, start: int, stop: int) -> Samples:
        """The samples of these traces."""
        import segyio

        layout = self.layout
        opener = segyio.su.open if layout.container == "su" else segyio.open
        cause = "it reads another layout than the headers bear out"
        try:
            if layout.sample_format.endswith("24"):
                raise ValueError("it has no 24-bit formats")
            with opener(str(layout.path), ignore_geometry=True, endian=layout.byte_order) as file:
                if (file.tracecount, len(file.samples)) == (layout.traces, layout.samples):
                    traces = file.trace.raw[start:stop]
                    if self._agrees(traces[0], start):
                        return Samples.of(traces)
                    cause = "it decodes the samples wrongly"
        except (OSError, RuntimeError, ValueError, IndexError) as error:
            cause = str(error)
        raise InputError(
            f'{layout.path}: segyio cannot read this file ({cause}). Set input.reader = "direct".'
        )

    def _agrees(self, trace: np.ndarray, index: int) -> bool:
        """segyio knows nothing of format overrides, and misreads unnormalised IBM words."""
        own = decoded(super().samples(index, index + 1))[0]
        return np.allclose(trace, own, rtol=1e-6, atol=1e-37, equal_nan=True)
