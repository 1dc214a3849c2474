"""Readers give header words and samples for any run of traces, in bounded memory."""

from typing import Protocol

import numpy as np

from fbpick.config.schema import Input
from fbpick.errors import InputError
from fbpick.io.layout import Layout, word_column
from fbpick.io.peek import opened
from fbpick.io.samples import stored_samples
from fbpick.io.segy.extension import EXTENDED_BYTES, extension_word, overridden
from fbpick.picks import join_columns
from fbpick.traces.batch import PIECE_BYTES, Columns, Samples, decoded
from fbpick.traces.segy_fields import TRACE_HEADER_BYTES

# What other formats say of a trace, and SEG-Y has no word for. Each is 0 where it is not given.
OTHER_WORDS = (
    "descaling",
    "source_line",
    "source_index",  # from 1 where the line and the point are given
    "receiver_line",
    "receiver_point",
    "receiver_index",
)


class Reader(Protocol):
    """One thread's access to one file."""

    def words(self, start: int, stop: int, names: tuple[str, ...]) -> Columns:
        """The named header words of these traces, as stored."""

    def samples(self, start: int, stop: int) -> Samples:
        """The samples of these traces."""


class DirectReader:
    """Maps one window of a SEG-Y or SU file at a time, so that only what is used is fetched.

    A window is at least `window_traces` long, so that the reads of one range can share it.
    """

    def __init__(self, layout: Layout, settings: Input, window_traces: int = 0) -> None:
        self._window_traces = window_traces
        self.layout = layout
        self.settings = settings
        self.places = settings.words()
        self._start = 0
        self._window = np.empty((0, 0), np.uint8)

    def records(self, start: int, stop: int) -> np.ndarray:
        """The bytes of these traces, one row each. The mapping lasts as long as the array.

        Traces shorter than the longest are padded with zeros.
        """
        if start < self._start or stop > self._start + len(self._window):
            self._window = np.empty((0, 0), np.uint8)
            self._start = start
            self._window = self._fetch(start, stop)
        return self._window[start - self._start : stop - self._start]

    def headers(self, start: int, stop: int, size: int = TRACE_HEADER_BYTES) -> np.ndarray:
        """A copy of the first header bytes of these traces: by default, the standard header."""
        step = max(2 * PIECE_BYTES // self.layout.trace_bytes, 1)
        out = np.empty((stop - start, size), np.uint8)
        for first in range(start, stop, step):
            last = min(first + step, stop)
            out[first - start : last - start] = self.records(first, last)[:, :size]
        return out

    def words(self, start: int, stop: int, names: tuple[str, ...]) -> Columns:
        """The named header words of these traces, as stored."""
        parts = []
        size = min(self.layout.header_bytes, EXTENDED_BYTES)
        for first in range(start, stop, 1 << 16):
            headers = self.headers(first, min(first + (1 << 16), stop), size)
            words = {name: self._word(headers, name) for name in names}
            if size == EXTENDED_BYTES:
                self._check_extensions(headers, first)
                words = overridden(words, headers, self.layout.byte_order, self.settings)
            parts.append(words)
        return join_columns(parts)

    def samples(self, start: int, stop: int) -> Samples:
        """The samples of these traces."""
        return stored_samples(self.records(start, stop), self.layout)

    def _word(self, headers: np.ndarray, name: str) -> np.ndarray:
        if name in OTHER_WORDS:
            return np.zeros(len(headers))
        word = self.places[name]
        column = word_column(headers, word, self.layout.byte_order)
        if word.type != "float32":
            return column.astype(np.int64)
        return np.where(np.abs(column) < 1e12, column, 0).astype(np.float64)

    def _check_extensions(self, headers: np.ndarray, first: int) -> None:
        usual = self.layout.header_bytes // TRACE_HEADER_BYTES - 1
        counts = extension_word(headers, "extensions", self.layout.byte_order)
        odd = np.flatnonzero((counts != 0) & (counts != usual))
        if len(odd):
            raise InputError(
                f"{self.layout.path}: trace {first + odd[0]:,} claims {counts[odd[0]]} header "
                f"extensions, not {usual}. Export the file with the same number on every trace."
            )

    def _fetch(self, start: int, stop: int) -> np.ndarray:
        layout = self.layout
        if not (layout.runs or layout.is_gzipped):
            spare = max(min(start + self._window_traces, layout.traces) - stop, 0)
            with opened(layout.path) as peek:
                return peek.rows(layout.byte_of(start), stop - start, layout.trace_bytes, spare)
        out = np.zeros((stop - start, layout.trace_bytes), np.uint8)
        with opened(layout.path) as peek:
            for first, last in layout.equal_stretches(start, stop):
                size = layout.byte_of(first + 1) - layout.byte_of(first)
                rows = peek.rows(layout.byte_of(first), last - first, size)
                out[first - start : last - start, : rows.shape[1]] = rows
        out.flags.writeable = False  # as a mapping is, so one compiled signature serves both
        return out


class SegyioReader(DirectReader):
    """Streams the samples through segyio."""

    def samples(self, start: int, stop: int) -> Samples:
        """The samples of these traces."""
        import segyio

        layout = self.layout
        opener = segyio.su.open if layout.container == "su" else segyio.open
        cause = "it reads another layout than the headers bear out"
        try:
            if layout.sample_format.endswith("24") or layout.sample_format == "gain32":
                raise ValueError("it has no 24-bit or fixed-point formats")
            if layout.runs or layout.is_gzipped or layout.label_bytes:
                raise ValueError("it reads no gzip, tape labels or traces of varying length")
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
