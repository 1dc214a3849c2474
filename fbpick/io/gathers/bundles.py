"""Puts a folder's SEG-D records together, since one record is too little work to pick alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import cast

import numpy as np

from fbpick.io.segd.layout import SegdLayout
from fbpick.io.segd.reader import SegdReader
from fbpick.io.source import WORD_NAMES, Source
from fbpick.picks import join_columns
from fbpick.traces.batch import Batch, Columns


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
    """Whole SEG-D files with the same settings. It holds nothing open, so workers can share it."""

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

    def words(self, names: tuple[str, ...]) -> Columns:
        """The named header words of all the files' traces."""
        return self._renumbered(self._reader().words(0, int(self.starts[-1]), names))

    def batch(self) -> BundleBatch:
        """The gathers of all the files, with their samples in memory."""
        first = self.sources[0]
        words, samples = self._reader().everything(WORD_NAMES)
        words = self._renumbered(words)
        begins = np.flatnonzero(first.grouping.changes(words, 0, len(samples.words))) + 1
        bounds = np.union1d(self.starts, begins)
        return BundleBatch(
            self._headers(words, bounds),
            bounds,
            first.layout.dt_ms,
            first.layout.samples,
            lambda start, stop: replace(samples, words=samples.words[start:stop]),
            first.metres_per_unit,
            self.sources,
        )

    def _reader(self) -> SegdReader:
        return SegdReader([cast(SegdLayout, source.layout) for source in self.sources])

    def _renumbered(self, words: Columns) -> Columns:
        for source, (start, stop) in zip(self.sources, pairwise(self.starts), strict=True):
            if source.ffid is not None:
                words["ffid"][start:stop] = source.ffid
        return words

    def _headers(self, words: Columns, bounds: np.ndarray) -> Columns:
        if not self.sources[0].settings.geometry_csv:
            return self.sources[0].headers(words, bounds, self.traces)
        # A table of positions may go by the files' names.
        headers = []
        for source, (start, stop) in zip(self.sources, pairwise(self.starts), strict=True):
            own = {name: column[start:stop] for name, column in words.items()}
            own_bounds = bounds[(bounds >= start) & (bounds <= stop)] - start
            headers.append(source.headers(own, own_bounds, np.arange(stop - start)))
        return join_columns(headers)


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
