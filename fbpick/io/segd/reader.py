"""Reads the seismic traces of a SEG-D file as SEG-Y header words, and samples as stored."""

from collections.abc import Iterator

import numpy as np

from fbpick.io.peek import opened
from fbpick.io.segd.layout import SegdLayout, Stretch
from fbpick.io.segd.samples import segd_samples
from fbpick.io.segd.words import common_words, own_words
from fbpick.picks import join_columns
from fbpick.traces.batch import PIECE_BYTES, Columns, Samples, decoded


class SegdReader:
    """One thread's access to a SEG-D file."""

    def __init__(self, layout: SegdLayout) -> None:
        self.layout = layout

    def words(self, start: int, stop: int, names: tuple[str, ...]) -> Columns:
        """The named words of these traces. One that SEG-D does not have is 0."""
        own = []
        common = []
        counts = []
        step = max(2 * PIECE_BYTES // self.layout.trace_bytes, 1)
        for first in range(start, stop, step):
            for stretch, rows in self._rows(first, min(first + step, stop)):
                own.append(own_words(np.array(rows[:, : stretch.header_bytes]), stretch))
                common.append(common_words(stretch))
                counts.append(stretch.traces)
        words = join_columns(own)
        for name in common[0].keys() & names:
            words[name] = np.array([each[name] for each in common]).repeat(counts)
        zeros = np.zeros(stop - start, np.int64)
        return {name: words.get(name, zeros) for name in names}

    def samples(self, start: int, stop: int) -> Samples:
        """The samples of these traces. Any two reads of one file are laid out alike."""
        parts = self.sample_parts(start, stop)
        if len(self.layout.table) == 1:
            (only,) = parts
            return only
        return Samples.joined(parts, stop - start, self.layout.samples)

    def sample_parts(self, start: int, stop: int) -> Iterator[Samples]:
        """The samples of each stretch in turn, all stored alike."""
        for stretch, rows in self._rows(start, stop):
            part = segd_samples(rows, stretch.header_bytes, stretch.samples, stretch.code)
            yield part if len(self.layout.codes) == 1 else Samples.of(decoded(part))

    def _rows(self, start: int, stop: int) -> Iterator[tuple[Stretch, np.ndarray]]:
        """Each stretch of these traces, with its bytes as one row a trace."""
        with opened(self.layout.path) as peek:
            for stretch in self.layout.stretches(start, stop):
                yield stretch, peek.rows(stretch.byte, stretch.traces, stretch.trace_bytes)
