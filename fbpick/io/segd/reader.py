"""Reads the seismic traces of SEG-D files as SEG-Y header words, and samples as stored."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from fbpick.io.peek import opened
from fbpick.io.segd.layout import SegdLayout, Stretch
from fbpick.io.segd.samples import segd_samples
from fbpick.io.segd.words import header_shape, trace_words
from fbpick.picks import join_columns
from fbpick.traces.batch import PIECE_BYTES, Columns, Samples, decoded

# Each stretch, with some of its bytes as one row a trace.
_Rows = tuple[Stretch, np.ndarray]


class SegdReader:
    """One thread's access to a SEG-D file, or to several whose traces are counted through.

    The files must have the same sample formats and the same longest trace.
    """

    def __init__(self, layouts: Sequence[SegdLayout]) -> None:
        self.layouts = layouts

    def words(self, start: int, stop: int, names: tuple[str, ...]) -> Columns:
        """The named words of these traces. One that SEG-D does not have is 0."""
        step = max(2 * PIECE_BYTES // self.layouts[0].trace_bytes, 1)
        headers = [
            _headers(stretch, rows)
            for first in range(start, stop, step)
            for stretch, rows in self._rows(first, min(first + step, stop))
        ]
        return _words(headers, names)

    def samples(self, start: int, stop: int) -> Samples:
        """The samples of these traces. Any two reads from one reader are laid out alike."""
        parts = (self._samples(stretch, rows) for stretch, rows in self._rows(start, stop))
        if len(self.layouts) == 1 and len(self.layouts[0].table) == 1:
            (only,) = parts
            return only
        return Samples.joined(parts, stop - start, self.layouts[0].samples)

    def everything(self, names: tuple[str, ...]) -> tuple[Columns, Samples]:
        """The words and the samples of all traces. Those of one size take a single pass."""
        traces = sum(layout.traces for layout in self.layouts)
        of_files = [list(layout.stretches(0, layout.traces)) for layout in self.layouts]
        stretches = [stretch for own in of_files for stretch in own]
        if len({(header_shape(each), each.samples, each.code) for each in stretches}) > 1:
            return self.words(0, traces, names), self.samples(0, traces)
        rows = np.empty((traces, stretches[0].trace_bytes), np.uint8)
        row = 0
        for layout, own in zip(self.layouts, of_files, strict=True):
            with opened(layout.path) as peek:
                for stretch in own:
                    peek.fill(stretch.byte, rows[row : row + stretch.traces])
                    row += stretch.traces
        rows.flags.writeable = False  # as a mapping is, so one compiled signature serves both
        words = trace_words(np.array(rows[:, : stretches[0].header_bytes]), stretches)
        return _named(words, names), self._samples(stretches[0], rows)

    def _samples(self, stretch: Stretch, rows: np.ndarray) -> Samples:
        samples = segd_samples(rows, stretch.header_bytes, stretch.samples, stretch.code)
        return samples if len(self.layouts[0].codes) == 1 else Samples.of(decoded(samples))

    def _rows(self, start: int, stop: int) -> Iterator[_Rows]:
        for layout in self.layouts:
            if start < layout.traces and stop > 0:
                with opened(layout.path) as peek:
                    for stretch in layout.stretches(max(start, 0), min(stop, layout.traces)):
                        yield stretch, peek.rows(stretch.byte, stretch.traces, stretch.trace_bytes)
            start -= layout.traces
            stop -= layout.traces


def _headers(stretch: Stretch, rows: np.ndarray) -> _Rows:
    """A copy, so that the file's mapping can be let go."""
    return stretch, np.array(rows[:, : stretch.header_bytes])


def _words(headers: list[_Rows], names: tuple[str, ...]) -> Columns:
    parts = []
    for _, alike in groupby(headers, lambda pair: header_shape(pair[0])):
        stretches, rows = zip(*alike, strict=True)
        parts.append(trace_words(np.concatenate(rows), list(stretches)))
    return _named(join_columns(parts), names)


def _named(words: Columns, names: tuple[str, ...]) -> Columns:
    zeros = np.zeros(len(words["ffid"]), np.int64)
    return {name: words.get(name, zeros) for name in names}
