"""Puts a folder's SEG-D records together, since one record is too little work to pick alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from fbpick.io.segd.layout import SegdLayout
from fbpick.io.segd.reader import SegdReader
from fbpick.io.source import WORD_NAMES, Source
from fbpick.picks import join_columns
from fbpick.traces.batch import Batch, Columns, Samples


@dataclass(frozen=True)
class BundleBatch(Batch):
    """A batch that holds all the traces of each of its `sources` in turn."""

    sources: tuple[Source, ...] = ()

    def file_rows(self) -> Iterator[tuple[Source, slice]]:
        """Each file, and its rows."""
        start = 0
        for source in self.sources:
            yield source, slice(start, start + source.layout.traces)
            start += source.layout.traces


@dataclass(frozen=True)
class Bundle:
    """Whole files with the same settings. It holds nothing open, so workers can share it."""

    sources: tuple[Source, ...]

    @cached_property
    def starts(self) -> np.ndarray:
        """Each file's first row, and then the count of rows."""
        counts = [source.layout.traces for source in self.sources]
        return np.append(0, np.cumsum(counts))

    @property
    def files(self) -> np.ndarray:
        """Each trace's place in `sources`."""
        return np.repeat(np.arange(len(self.sources)), np.diff(self.starts))

    @property
    def traces(self) -> np.ndarray:
        """Each trace's index in its file."""
        return np.arange(self.starts[-1]) - self.starts[self.files]

    def batch(self) -> BundleBatch:
        """The gathers of all the files."""
        first = self.sources[0]
        parts = [each.reader().words(0, each.layout.traces, WORD_NAMES) for each in self.sources]
        words = join_columns(parts)
        count = int(self.starts[-1])
        begins = np.flatnonzero(first.grouping.changes(words, 0, count)) + 1
        bounds = np.union1d(self.starts, begins)

        @lru_cache(maxsize=1)
        def read(start: int, stop: int) -> Samples:
            return Samples.joined(self._samples(start, stop), stop - start, first.layout.samples)

        return BundleBatch(
            self._headers(words, parts, bounds),
            bounds,
            first.layout.dt_ms,
            first.layout.samples,
            read,
            first.metres_per_unit,
            self.sources,
        )

    def _headers(self, words: Columns, parts: list[Columns], bounds: np.ndarray) -> Columns:
        if not self.sources[0].settings.geometry_csv:
            return self.sources[0].headers(words, bounds, self.traces)
        # A table of positions may go by the files' names.
        headers = []
        for source, own, (start, stop) in zip(
            self.sources, parts, pairwise(self.starts), strict=True
        ):
            own_bounds = bounds[(bounds >= start) & (bounds <= stop)] - start
            headers.append(source.headers(own, own_bounds, np.arange(stop - start)))
        return join_columns(headers)

    def _samples(self, start: int, stop: int) -> Iterator[Samples]:
        for source, (first, last) in zip(self.sources, pairwise(self.starts.tolist()), strict=True):
            if first < stop and last > start and isinstance(source.layout, SegdLayout):
                reader = SegdReader(source.layout)
                yield from reader.sample_parts(max(start, first) - first, min(stop, last) - first)


def bundled(sources: list[Source]) -> list[Source | Bundle]:
    """The files in order, with like SEG-D files in bundles no larger than a range of one file."""
    groups: list[list[Source]] = []
    room = 0
    for source in sources:
        room -= source.layout.traces
        if room >= 0 and _go_together(groups[-1][0], source):
            groups[-1].append(source)
        else:
            groups.append([source])
            room = source.ranges().step - source.layout.traces
    return [Bundle(tuple(group)) if len(group) > 1 else group[0] for group in groups]


def _go_together(first: Source, other: Source) -> bool:
    if not (isinstance(first.layout, SegdLayout) and isinstance(other.layout, SegdLayout)):
        return False
    if "block" in first.grouping.keys:  # blocks count from the start of each file
        return False
    is_read_alike = first.settings == other.settings and first.grouping == other.grouping
    return is_read_alike and first.layout.codes == other.layout.codes
