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
        """The words and the samples of all traces, in one pass over the files."""
        traces = sum(layout.traces for layout in self.layouts)
        headers = []

        def parts() -> Iterator[Samples]:
            for stretch, rows in self._rows(0, traces):
                headers.append(_headers(stretch, rows))
                yield self._samples(stretch, rows)

        samples = Samples.joined(parts(), traces, self.layouts[0].samples)
        return _words(headers, names), samples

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
    words = join_columns(parts)
    zeros = np.zeros(len(words["ffid"]), np.int64)
    return {name: words.get(name, zeros) for name in names}
